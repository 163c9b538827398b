"""Starts Python modules by forking a process that has already imported manypeaks and SciPy.

Those imports take most of a short command's time, and the fault tests start hundreds of commands.
Each is still a process of its own, which takes signals and exits as any other does. A test of what
a command imports, or of its start-up, must not use this.
"""

import gc
import importlib
import json
import os
import runpy
import signal
import subprocess
import sys
import threading
import time

PRELOADED = [
    *("manypeaks.cli.commands", "manypeaks.service.server"),
    *("scipy.linalg", "scipy.optimize", "scipy.spatial", "scipy.stats.qmc"),
]
"""None of these starts a thread or initialises gRPC when it is imported, so a fork is safe."""
IMPORT_SETTINGS = {"GRPC_VERBOSITY": "NONE", "GRPC_ENABLE_FORK_SUPPORT": "0"}
"""What the `manypeaks` command sets before it imports gRPC."""


class ForkServer:
    """The process that forks, for a `with` block. `folders` come first on its module path."""

    def __init__(self, *folders):
        self.path = os.pathsep.join(filter(None, [*map(str, folders), os.getenv("PYTHONPATH")]))
        self._lock = threading.Lock()

    def __enter__(self):
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | IMPORT_SETTINGS | {"PYTHONPATH": self.path},
            text=True,
        )
        return self

    def __exit__(self, *_):
        self._process.communicate()

    def popen(self, command, cwd, stdout, stderr, env, start_new_session):
        """Like `subprocess.Popen`, for `python -m MODULE ...` with its output going to files."""
        assert (command[:2], start_new_session) == ([sys.executable, "-m"], True)
        env = IMPORT_SETTINGS | env | {"PYTHONPATH": self.path}
        return Forked(self, self.request([command[2:], str(cwd), stdout.name, stderr.name, env]))

    def request(self, message):
        with self._lock:
            print(json.dumps(message), file=self._process.stdin, flush=True)
            return json.loads(self._process.stdout.readline())


class Forked:
    """The part of `subprocess.Popen` that the tests use."""

    def __init__(self, server, pid):
        self._server, self.pid, self.returncode = server, pid, None

    def poll(self):
        if self.returncode is None:
            self.returncode = self._server.request(self.pid)
        return self.returncode

    def wait(self, timeout=500):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            assert time.monotonic() < deadline, "the process did not exit"
            time.sleep(0.02)
        return self.returncode

    def kill(self):
        if self.poll() is None:
            os.kill(self.pid, signal.SIGKILL)


def _serve():
    """Answer a pid with its exit status, if any, and any other request with a new child's pid.

    In that child this returns the request. In the server it returns None, once its input ends.
    """
    for line in sys.stdin:
        if isinstance(request := json.loads(line), int):
            ended, status = os.waitpid(request, os.WNOHANG)
            reply = os.waitstatus_to_exitcode(status) if ended else None
        elif (reply := os.fork()) == 0:
            return request
        print(json.dumps(reply), flush=True)
    return None


def _become(words, folder, stdout, stderr, env):
    os.setsid()
    for number, path in enumerate([os.devnull, stdout, stderr]):
        os.dup2(opened := os.open(path, os.O_RDWR), number)
        os.close(opened)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    sys.argv, sys.path[0] = words, folder
    runpy.run_module(words[0], run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    for name in PRELOADED:
        importlib.import_module(name)
    gc.freeze()  # Otherwise each child's collector would touch, and so copy, all of those objects.
    if job := _serve():
        _become(*job)
