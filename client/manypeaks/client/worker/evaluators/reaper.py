"""Ends simulators with all that they started, so that none keeps a licence, a rig or a core.

This file is also the script of the process that does so if the worker is killed. That learns of the
worker's end when its standard input closes. It imports only the standard library.
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

GRACE_SECONDS = 1
"""Between asking processes to end and insisting."""
MARK = "MANYPEAKS_PROCESS_MARK"
"""An environment variable by which a child is known once it has left its parent and its session."""


def family_of(marks: Mapping[int, str]) -> set[int]:
    """What these leaders started outside their process groups, as `mpirun` and `timeout` do.

    Only Linux has the files that say so.
    """
    wanted = {f"{MARK}={mark}".encode() for mark in marks.values()}
    family, parents, groups = set(), {}, {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, ValueError):
            pid, fields = int(folder.name), (folder / "stat").read_bytes().rpartition(b")")[2]
            parents[pid], groups[pid], session = map(int, fields.split()[1:4])
            if session in marks or wanted & set((folder / "environ").read_bytes().split(b"\0")):
                family.add(pid)
    while children := {pid for pid, parent in parents.items() if parent in family} - family:
        family |= children
    return {pid for pid in family if groups[pid] not in marks}


def signal_all(leader: int, family: Iterable[int], force: bool) -> None:
    if sys.platform == "win32":
        targets, number = [leader], signal.SIGTERM
    else:
        targets, number = [-leader, *family], signal.SIGKILL if force else signal.SIGTERM
    for target in targets:
        with suppress(OSError):
            os.kill(target, number)


class Reaper:
    def __init__(self) -> None:
        command = [sys.executable, "-I", "-S", __file__]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True
        )

    def watch(self, leader: int, mark: str) -> None:
        assert self._process.stdin is not None
        with suppress(OSError, ValueError):  # Trials can go on without it.
            self._process.stdin.write(f"{leader} {mark}\n".encode())

    def forget(self, leader: int) -> None:
        self.watch(leader, "")

    def close(self) -> None:
        self._process.communicate()


def _reap() -> None:
    marks: dict[int, str] = {}
    for leader, *mark in map(str.split, sys.stdin):
        if mark:
            marks[int(leader)] = mark[0]
        else:
            marks.pop(int(leader), None)
    if not marks:
        return
    family = family_of(marks)
    for force in (False, True):
        for index, each in enumerate(marks):
            signal_all(each, () if index else family, force)
        if not force:
            time.sleep(GRACE_SECONDS)
            family |= family_of(marks)


if __name__ == "__main__":
    _reap()
