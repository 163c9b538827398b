"""Real servers and commands, on loopback, that end with the test."""

import itertools
import json
import os
import random
import re
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import redis

from manypeaks.client import Client
from manypeaks.service.server import serving
from manypeaks.service.storage.connection import connect
from manypeaks.service.storage.embedded.store import valkey_binary

ROOT = Path(__file__).parents[2]
_PORTS = itertools.cycle(random.SystemRandom().sample(range(10_000, 32_000), 2000))


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result


def free_port():
    """Below the ports that the system hands out, so that it stays free while a server restarts."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port := next(_PORTS)))
            return port


def is_running(pid):
    try:
        os.kill(pid, 0)
        return ") Z" not in Path(f"/proc/{pid}/stat").read_text()
    except ProcessLookupError:
        return False
    except FileNotFoundError:
        return not Path("/proc").exists()


@contextmanager
def client_of(database):
    """A client of a new replica in this process."""
    with serving(database, "127.0.0.1:0") as address, Client(address) as client:
        yield client


@contextmanager
def replica_of(url, copies=0):
    with connect(url, copies) as database, client_of(database) as client:
        yield client


class RedisServer:
    def __init__(self, folder, binary=None, fsync="no", flags=(), password=None):
        folder.mkdir(exist_ok=True)
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"redis://{self.address}"
        self.redis = redis.Redis.from_url(self.url, retry=None, password=password)
        self._command = [binary or valkey_binary(), *flags, "--bind", "127.0.0.1"]
        self._command += ["--port", self.port, "--dir", folder]
        if password:
            self._command += ["--requirepass", password]
        if "--sentinel" not in flags:
            self._command += ["--save", "", "--appendonly", "yes", "--appendfsync", fsync]
            self._command += ["--repl-diskless-sync-delay", 0, "--masterauth", password or ""]

    def start(self, *flags):
        command = list(map(str, [*self._command, *flags]))
        self._process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        wait_until(self._answers)
        return self

    def kill(self, *_):
        self._process.kill()
        self._process.wait()

    __enter__, __exit__ = start, kill

    def _answers(self):
        assert self._process.poll() is None, "the store exited"
        try:
            return self.redis.ping()
        except redis.ConnectionError:
            return False


class Command:
    def __init__(self, folder, number, command, env):
        self._paths = folder / f"{number}.stdout", folder / f"{number}.stderr"
        clean = {k: v for k, v in os.environ.items() if not k.startswith("MANYPEAKS_")}
        with self._paths[0].open("w") as out, self._paths[1].open("w") as err:
            self.process = subprocess.Popen(
                list(map(str, command)),
                cwd=folder,
                stdout=out,
                stderr=err,
                env=clean | {"TMPDIR": str(folder)} | env,
                start_new_session=True,
            )

    @property
    def stdout(self):
        return self._paths[0].read_text()

    @property
    def stderr(self):
        return self._paths[1].read_text()

    @property
    def json(self):
        return json.loads(self.stdout)

    def signal(self, number):
        """To the whole process group, as a terminal sends it."""
        os.killpg(self.process.pid, number)

    def exits(self, status=0):
        assert self.process.wait(200) == status, self.stderr
        assert "Traceback" not in self.stderr
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()


class Commands(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder, self._count = folder, 0

    def start(self, *arguments, env=None, module="manypeaks.cli"):
        env = (env or {}) | ({"PYTHONPATH": str(ROOT)} if module.startswith("tests.") else {})
        return self.spawn([sys.executable, "-m", module, *arguments], env)

    def spawn(self, words, env):
        self._count += 1
        command = Command(self._folder, self._count, words, env)
        self.callback(command.kill)
        return command

    def __call__(self, *arguments, status=0, env=None):
        return self.start(*arguments, env=env).exits(status)

    def serve(self, *arguments, listen="127.0.0.1:0"):
        server = self.start("serve", "--listen", listen, *arguments)
        line = wait_until(lambda: re.search(r'Listening on (\S+?)[\n"]', server.stderr))
        server.address = line[1]
        return server
