"""Ends a worker's simulators if the worker is killed, so none keeps a licence, a rig or a core.

This file is also the script of the process that does it, which learns of the worker's end when its
standard input closes. It imports only the standard library.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

GRACE_SECONDS = 1
"""Between asking a process group to end and insisting."""


def signal_group(leader: int, force: bool) -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            os.kill(leader, signal.SIGTERM)
        else:
            os.killpg(leader, signal.SIGKILL if force else signal.SIGTERM)


class Reaper:
    def __init__(self) -> None:
        command = [sys.executable, "-I", "-S", __file__]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True
        )

    def watch(self, leader: int) -> None:
        self._send(leader)

    def forget(self, leader: int) -> None:
        self._send(-leader)

    def close(self) -> None:
        self._process.communicate()

    def _send(self, number: int) -> None:
        assert self._process.stdin is not None
        with suppress(OSError, ValueError):  # Trials can go on without it.
            self._process.stdin.write(b"%d\n" % number)


def _reap() -> None:
    leaders = set()
    for number in map(int, sys.stdin):
        if number > 0:
            leaders.add(number)
        else:
            leaders.discard(-number)
    if leaders:
        for leader in leaders:
            signal_group(leader, force=False)
        time.sleep(GRACE_SECONDS)
        for leader in leaders:
            signal_group(leader, force=True)


if __name__ == "__main__":
    _reap()
