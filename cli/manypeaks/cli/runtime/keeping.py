"""Implements `keep`: removes the folders that no optimum will need, and says where the others are.

A trial is often listed as an optimum long after it ran, once others around it have shown that it is
one. So each trial's folder is kept at first, and stays for as long as the search holds its point.
Of the rest, `pruning.py` decides which can go.
"""

import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from manypeaks.cli.output.logs import note
from manypeaks.client import ManypeaksError, Optimum, Study
from manypeaks.client.worker.evaluators.command import kept_folder
from manypeaks.common.wire import optional
from manypeaks.v1 import study_service_pb2 as pb

NEW_FOLDERS = 10
"""Folders are pruned whenever there are this many more than the last pruning left."""
POLL_SECONDS = 0.1
REST = 5
"""Pruning reads every trial, so the workers of a study rest this many times as long in between."""
LONGEST_REST_SECONDS = 600
"""Without this limit, a pruning that waited out an outage would put the next off for hours."""


class _Pruner:
    """Prunes the trials' folders under `scratch`, including those that earlier runs left."""

    def __init__(self, study: Study, scratch: Path, workers: int) -> None:
        self._study, self._scratch, self._workers = study, scratch, workers
        self.stopped = threading.Event()

    def follow(self) -> None:
        """Prune from time to time until `stopped` is set."""
        left = 0
        while not self.stopped.wait(POLL_SECONDS):
            if self._count() < left + NEW_FOLDERS:
                continue
            began = time.monotonic()
            try:
                processes = max(1, self._study.status().pending / self._workers)
                left = self._count() - self.prune()
            except ManypeaksError:
                processes = 1  # The workers meet the same error, and report it.
            rest = REST * processes * (time.monotonic() - began)
            self.stopped.wait(min(rest, LONGEST_REST_SECONDS))

    def prune(self) -> int:
        """Remove the folders that are not needed, and return how many that was."""
        from manypeaks.cli.runtime.pruning import dispensable

        # The trials are read first, so that what the search holds takes account of all of them.
        study, trials = self._study, list(self._study.list_trials())
        request = pb.ListOptimaRequest(parent=study._parent, page_size=1, with_held=True)
        reply = study._transport.call(study._stub.ListOptima, request)
        if not (held := set(reply.held_trial_ids)):
            return 0  # Nothing has succeeded, or the server is too old to say what it holds.
        names = {each.name for each in self._scratch.glob("trial-*")}
        folders = {each.id: kept_folder(self._scratch, each.id) for each in trials}
        present = {key for key, folder in folders.items() if folder.name in names}
        exact = optional(reply, "noise") == 0
        removed = set(dispensable(study._definition, trials, present, exact)) - held
        for trial_id in removed:
            shutil.rmtree(folders[trial_id], ignore_errors=True)
        return len(removed)

    def _count(self) -> int:
        return sum(1 for _ in self._scratch.glob("trial-*"))


@contextmanager
def pruning(study: Study, scratch: Path, workers: int) -> Iterator[None]:
    """Prune a study's folders during a `with` block, and once more if it ends with no error."""
    pruner = _Pruner(study, scratch, workers)
    threading.Thread(target=pruner.follow, name="pruning", daemon=True).start()
    try:
        yield
    finally:
        pruner.stopped.set()
    pruner.prune()


def _folder_of(study: Study, point: Optimum, scratch: Path) -> Path | None:
    """Find the folder of the point's trial, or failing that, of a repeat if the point has any."""
    trials = study.list_trials("completed") if point.error is not None else []
    repeats = (each.id for each in trials if each.params == point.params and not each.infeasible)
    folders = (kept_folder(scratch, each) for each in chain([point.trial_id], repeats) if each)
    return next(filter(Path.is_dir, folders), None)


def note_folders(study: Study, scratch: Path) -> None:
    """Tell the user where the files of each optimum are, or of the best point if there is none."""
    findings = study.findings()
    points: dict[str, Optimum] = {
        f"optimum {rank}": each for rank, each in enumerate(findings.optima, 1)
    }
    if not points and findings.candidates:
        points = {"candidate 1": findings.candidates[0]}
    for label, point in points.items():
        if folder := _folder_of(study, point, scratch):
            note(f"The files of {label} are in {folder}")
        else:
            choice = label.split()[1] if findings.optima else point.trial_id
            note(f"The files of {label} are not here. `manypeaks rerun FILE {choice}` makes them.")
