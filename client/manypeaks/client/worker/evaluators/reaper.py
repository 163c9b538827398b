"""Ends simulators with all that they started, so that none keeps a licence, a rig or a core.

A worker that is killed cannot do this itself. So `Reaper` runs this file as a script in a separate
process, which learns of the worker's death when its standard input closes. The script imports only
the standard library.

A leader, here, is a simulator's first process. Its id is also that of its session and its process
group.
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
"""The time between SIGTERM and SIGKILL."""
MARK = "MANYPEAKS_PROCESS_MARK"
"""An environment variable that has a different random value for each leader.

Descendants inherit it, so it identifies one that has left both its parent and its session.
"""


def family_of(marks: Mapping[int, str]) -> set[int]:
    """Find the processes that some leaders started outside their own process groups.

    `mpirun` and `timeout` start such processes, which a signal to the group would miss. `marks`
    gives each leader's value of `MARK` by its process id. The search reads Linux's /proc, and finds
    nothing on other systems.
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
    """Send SIGTERM, or with `force` SIGKILL, to a leader's process group and to `family`.

    Processes that have already ended are ignored. On Windows only the leader is ended.
    """
    if sys.platform == "win32":
        targets, number = [leader], signal.SIGTERM
    else:
        targets, number = [-leader, *family], signal.SIGKILL if force else signal.SIGTERM
    for target in targets:
        with suppress(OSError):
            os.kill(target, number)


class Reaper:
    """A separate process that ends the watched simulators if the worker dies before they do."""

    def __init__(self) -> None:
        command = [sys.executable, "-I", "-S", __file__]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True
        )

    def watch(self, leader: int, mark: str) -> None:
        """Register a simulator by its process id and its value of `MARK`."""
        assert self._process.stdin is not None
        with suppress(OSError, ValueError):  # Trials can go on if the reaper has died.
            self._process.stdin.write(f"{leader} {mark}\n".encode())

    def forget(self, leader: int) -> None:
        """Stop watching a simulator that has ended, since its process id may be used again."""
        self.watch(leader, "")

    def close(self) -> None:
        """End any simulators that are still watched, and wait for the reaper's process to exit."""
        self._process.communicate()


def _reap() -> None:
    """Track the leaders that the worker reports, and end those that remain when its pipe closes."""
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
