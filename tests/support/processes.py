"""Starts real servers and commands on loopback, and ends them with the test."""

import errno
import json
import os
import random
import re
import signal
import socket
import subprocess
import sys
import time
from collections import deque
from contextlib import ExitStack, contextmanager
from pathlib import Path

import redis

from manypeaks.client import Client
from manypeaks.service.server import serving
from manypeaks.service.storage.connection import connect
from manypeaks.service.storage.embedded.store import valkey_binary

ROOT = Path(__file__).parents[2]
PORTS = range(10_000, 32_000)
"""These lie below the ports that the system hands out for port 0 and for outgoing connections."""
RESERVED_PORTS = 64
"""How many of its latest ports a process keeps reserved. No test needs this many."""

_reservations = deque()


def wait_until(condition, seconds=60):
    """Poll `condition` until it gives a true value, and return that value.

    The polls slow down in a long wait, so that they leave the processor to what is awaited.
    """
    began = time.monotonic()
    while not (result := condition()):
        waited = time.monotonic() - began
        assert waited < seconds, "the condition never held"
        time.sleep(min(0.02 + waited / 20, 0.1))
    return result


def free_port():
    """Return a TCP port that stays free before its server starts, and while that server is down.

    Tests run in several processes, and two of them could find the same port unused. So a process
    reserves a port by binding the UDP port of the same number, which no other process can then do.
    """
    while True:
        port = random.SystemRandom().choice(PORTS)
        reservation = socket.socket(type=socket.SOCK_DGRAM)
        try:
            reservation.bind(("127.0.0.1", port))
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError as error:
            reservation.close()
            if error.errno != errno.EADDRINUSE:
                raise
        else:
            _reservations.append(reservation)
            if len(_reservations) > RESERVED_PORTS:
                _reservations.popleft().close()
            return port


def is_running(pid):
    """Whether the process is alive. One that has exited and awaits its parent is not."""
    try:
        os.kill(pid, 0)
        return ") Z" not in Path(f"/proc/{pid}/stat").read_text()
    except ProcessLookupError:
        return False
    except FileNotFoundError:
        return not Path("/proc").exists()


@contextmanager
def client_of(database):
    """Start a replica in this process on an open database, and give a client of it."""
    with serving(database, "127.0.0.1:0") as address, Client(address) as client:
        yield client


@contextmanager
def replica_of(url, copies=None):
    """Like `client_of`, for a URL. `copies` is the value of `--wait-for-replicas`."""
    with connect(url, copies) as database, client_of(database) as client:
        yield client


class RedisServer:
    """A Redis or Valkey process, which runs within a `with` block. `binary` defaults to Valkey.

    It keeps its port and its folder, so a test can kill it and start it again with its data.
    `redis` is a direct connection, through which a test can inspect or damage what is stored.
    """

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

    def kill(self, number=signal.SIGKILL):
        self._process.send_signal(number)
        self._process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def _answers(self):
        assert self._process.poll() is None, "the store exited"
        try:
            return self.redis.ping()
        except redis.ConnectionError:
            return False


class Command:
    """A process that has been started. Its output goes to files that can be read at any time."""

    def __init__(self, folder, number, command, env, popen):
        self._paths = folder / f"{number}.stdout", folder / f"{number}.stderr"
        with self._paths[0].open("w") as out, self._paths[1].open("w") as err:
            self.process = popen(
                list(map(str, command)),
                cwd=folder,
                stdout=out,
                stderr=err,
                env=os.environ | {"TMPDIR": str(folder)} | env,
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
        """Send a signal to the whole process group, as a terminal does."""
        os.killpg(self.process.pid, number)

    def exits(self, status=0):
        """Wait for the process to end, and check that it gave this status and no traceback."""
        assert self.process.wait(500) == status, self.stderr
        assert "Traceback" not in self.stderr
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()


class Commands(ExitStack):
    """Starts processes in one folder, and kills those that outlast the `with` block.

    With a `ForkServer`, Python modules are started through that.
    """

    def __init__(self, folder, fork_server=None):
        super().__init__()
        self._folder, self._count = folder, 0
        self._popen = fork_server.popen if fork_server else subprocess.Popen

    def start(self, *arguments, env=None, module="manypeaks.cli"):
        """Start `manypeaks`, or another Python module, and do not wait for it."""
        return self.spawn([sys.executable, "-m", module, *arguments], env or {}, self._popen)

    def spawn(self, words, env, popen=subprocess.Popen):
        """Start any program, with `env` added to its environment."""
        self._count += 1
        command = Command(self._folder, self._count, words, env, popen)
        self.callback(command.kill)
        return command

    def __call__(self, *arguments, status=0, env=None):
        """Run `manypeaks` to its end, and check its exit status."""
        return self.start(*arguments, env=env).exits(status)

    def serve(self, *arguments, listen=None):
        """Start `manypeaks serve`, and wait until it listens. The result has its `address`.

        The default is not port 0, because many tests kill the server and go on using its address.
        By then the system could have given such a port to another test.
        """
        listen = listen or f"127.0.0.1:{free_port()}"
        server = self.start("serve", "--listen", listen, *arguments)
        line = wait_until(lambda: re.search(r'Listening on (\S+?)[\n"]', server.stderr))
        server.address = line[1]
        return server
