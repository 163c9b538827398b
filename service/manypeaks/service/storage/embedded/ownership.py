"""Keeps a data folder on a shared disk to one machine at a time, with no help from file locks.

NFS and Lustre can be mounted so that a lock is seen only on the node that took it. But creating a
file that must not exist yet is atomic on both. So each start of the store creates a *claim*: the
next numbered file in `claims/`, which names the machine. The keeper renews the claim's time while
the store runs, and marks it when the store has stopped.

A claim that is neither marked nor renewed was left by a crash, or copied with the folder, and may
be replaced. No two clocks are ever compared.
"""

import logging
import os
import shutil
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from manypeaks.service.errors import StartupError
from manypeaks.service.storage.embedded.keeper import RENEW_SECONDS, STOPPED, renew

log = logging.getLogger("manypeaks.service.ownership")

CLAIMS = "claims"
SILENT_SECONDS = 10
"""How long another machine's claim must go unrenewed before it is replaced. A longer time would
spare a machine that has only stalled, but is also the wait after a crash or a reboot."""
OWN_SILENT_SECONDS = 1.5
"""The same for a claim of this machine, whose locks have already shown that its store is gone. The
wait is only for a clone of this machine, which would have the same name."""
POLL_SECONDS = 0.1
SERVE_ADVICE = (
    "To work from several machines or containers, run `manypeaks serve` on one of them, and use "
    "`manypeaks work` and the other commands with --server"
)


class Claim(NamedTuple):
    """A claim as it was when it was read."""

    number: int
    text: str
    """The host's name, and a line that tells its boot and its mount from any other."""
    renewed: int

    @property
    def path(self) -> str:
        """The claim's path within the data folder."""
        return f"{CLAIMS}/{self.number}"

    @property
    def stopped(self) -> bool:
        """Whether its store has stopped cleanly."""
        return self.text.endswith(STOPPED)

    @property
    def host(self) -> str:
        """The name of the machine that made it."""
        return self.text.partition("\n")[0] or "another machine"


def latest_claim(folder: Path) -> Claim | None:
    """Return the claim with the highest number, or None if the folder has none."""
    for number in sorted(_numbers(folder), reverse=True):
        # NFS answers `stat` from a cache, but asks its server when a file is opened.
        with suppress(FileNotFoundError), (folder / CLAIMS / str(number)).open("rb") as file:
            text = file.read().decode(errors="replace")
            return Claim(number, text, os.fstat(file.fileno()).st_mtime_ns)
    return None


def claim_folder(folder: Path) -> Claim:
    """Claim a folder on which this machine runs no store. Raises `StartupError` if another does."""
    (folder / CLAIMS).mkdir(exist_ok=True)
    last, identity = latest_claim(folder), _identity(folder)
    abandoned = last is not None and not last.stopped
    if last and abandoned:
        _await_silence(
            folder, last, OWN_SILENT_SECONDS if last.text == identity else SILENT_SECONDS
        )
    ours = Claim(last.number + 1 if last else 1, identity, 0)
    try:
        with (folder / ours.path).open("x", encoding="utf-8", errors="replace") as file:
            file.write(identity)
    except FileExistsError:
        raise in_use(folder) from None
    numbers = _numbers(folder)
    if max(numbers) > ours.number:
        raise in_use(folder)
    for number in numbers - {ours.number}:
        (folder / CLAIMS / str(number)).unlink(missing_ok=True)
    if last and abandoned and last.text != identity:
        _fence(folder, ours)
    return ours


def in_use(folder: Path) -> StartupError:
    """Return the error for a folder whose store runs where this process cannot reach it."""
    claim = latest_claim(folder)
    elsewhere = claim and not claim.stopped and claim.host != socket.gethostname()
    where = f"on {claim.host}" if claim and elsewhere else "by another machine, container or user"
    return StartupError(f"the data folder {folder} is in use {where}. {SERVE_ADVICE}")


def _numbers(folder: Path) -> set[int]:
    return {int(each.name) for each in folder.glob(f"{CLAIMS}/*") if each.name.isdecimal()}


def _identity(folder: Path) -> str:
    """Return a text that is the same for two processes only if they see each other's locks."""
    boot = ""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return f"{socket.gethostname()}\n{boot} {folder.stat().st_dev}\n"


def _await_silence(folder: Path, claim: Claim, seconds: float) -> None:
    """Raise `StartupError` if the claim changes within `seconds`.

    Polls are counted and not timed, since a disk that stalls them stalls the renewals too.
    """
    for poll in range(round(seconds / POLL_SECONDS)):
        if poll == round(OWN_SILENT_SECONDS / POLL_SECONDS):
            log.warning("Making sure that %s is no longer using %s.", claim.host, folder)
        time.sleep(POLL_SECONDS)
        if (now := latest_claim(folder)) != claim:
            if now and now.number == claim.number and now.stopped:
                return
            raise in_use(folder)


def _fence(folder: Path, ours: Claim) -> None:
    """Put the data out of reach of a store that was only suspended, and may yet wake up.

    That store appends to files that it has open, so they are replaced by copies. Its users check
    their claim, which is now gone, within `RENEW_SECONDS` of each write. The pause lets the copies
    include every write that they acknowledged before they noticed.
    """
    time.sleep(2 * RENEW_SECONDS)
    for path in folder.glob("appendonlydir/*.incr.aof"):
        shutil.copy(path, copy := folder / f"fenced-{ours.number}.tmp")
        _sync(copy)
        if not renew(folder / ours.path):
            copy.unlink()
            raise in_use(folder)
        copy.replace(path)
        _sync(path.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
