"""Keeps a copy of one study up to date, and reads from the service only what the copy lacks."""

import secrets
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from manypeaks.cli.dashboard import basins
from manypeaks.cli.dashboard.finding import Finder
from manypeaks.cli.dashboard.trials import Trials
from manypeaks.cli.report.failures import Failures, Group
from manypeaks.client import Findings, ManypeaksError, Optimum, Status, Study, TrialRecord
from manypeaks.client.views import to_status
from manypeaks.common.wire import MAX_COLUMN_ROWS
from manypeaks.engine.core.arrays import Indices
from manypeaks.v1 import study_service_pb2 as pb


@dataclass(frozen=True)
class Results:
    """What a study had found at one moment. A new `revision` tells the page to draw it again."""

    study: pb.Study
    findings: Findings
    trials: Trials
    failures: list[Group]
    revision: str = field(default_factory=lambda: secrets.token_hex(8))

    @property
    def designs(self) -> list[Optimum]:
        """The points that the page features: the optima, or with none yet, the candidates."""
        return self.findings.optima or self.findings.candidates

    @cached_property
    def groups(self) -> Indices:
        """Each trial's basin, or that it failed or is infeasible, as `basins.py` numbers those."""
        return basins.groups_of(self.study, self.trials, self.designs, self.findings.local_optima)


class Snapshot(NamedTuple):
    """All that the page shows of a study. `running` holds the pending trials."""

    status: Status
    running: list[TrialRecord]
    results: Results
    delay: str
    """Why the findings in `results` are missing or out of date, if they are."""


class _Counts(NamedTuple):
    completed: int
    failed: int
    imported: int


class Follower:
    """The copy of one study. Only one thread may update it at a time."""

    def __init__(self) -> None:
        self._uid = ""
        self._results: Results | None = None

    def update(self, study: Study) -> Snapshot:
        """Bring the copy up to the state in which `study` was just opened, and return it."""
        definition = study._definition
        status = to_status(definition)
        counts = _Counts(status.completed, status.failed, status.imported)
        # Trials only ever add up, unless one is withdrawn or Redis has lost its last writes.
        if (
            definition.uid != self._uid
            or status.withdrawn != self._withdrawn
            or any(np.greater(self._held(), counts))
        ):
            self._forget(definition, status)
        self._finder.start(study, status)
        if counts != self._held():
            self._read(study)
        if any(np.less(self._held(), counts)):
            # A value has come for a trial that was given up as failed.
            self._forget(definition, status)
            self._finder.start(study, status)
            self._read(study)
        delay = self._finder.wait()
        findings, last = self._finder.findings, self._results
        if not last or last.trials is not self._trials or last.findings is not findings:
            last = Results(definition, findings, self._trials, self._failures.commonest())
            self._results = last
        running = list(study.list_trials("pending")) if status.pending else []
        return Snapshot(status, running, last, delay)

    def _forget(self, study: pb.Study, status: Status) -> None:
        self._uid, self._withdrawn = study.uid, status.withdrawn
        self._trials, self._failures = Trials.none_of(study), Failures()
        self._lowest = self._highest = 0
        """The range of the trial numbers that have been asked for."""
        self._unfinished: list[int] = []
        self._finder = Finder()

    def _held(self) -> _Counts:
        own, failed = ~self._trials.facts["imported"], self._trials.failed
        return _Counts(int((own & ~failed).sum()), int((own & failed).sum()), int((~own).sum()))

    def _read(self, study: Study) -> None:
        """Add the trials that have finished. If a call fails, the copy stays as it was."""
        try:
            [ends] = study._read_columns([])
        except ManypeaksError as error:
            if "Method not found" in str(error):
                raise ManypeaksError(
                    "the server is too old for the dashboard: upgrade it"
                ) from None
            raise
        numbers = [
            *self._unfinished,
            *range(self._lowest - 1, ends.lowest - 1, -1),
            *range(self._highest + 1, ends.highest + 1),
        ]
        pages = _read_pages(study, numbers)
        self._lowest, self._highest = ends.lowest, ends.highest
        self._unfinished = [number for page in pages for number in page.unfinished]
        self._trials = self._trials.extended(study._definition, pages)
        for page in pages:
            failed = np.flatnonzero(np.isnan(np.frombuffer(page.values, "<f8")))
            for row, reason in zip(failed.tolist(), page.failure_reasons, strict=True):
                self._failures.add(page.ids[row], reason)


def _read_pages(study: Study, numbers: list[int]) -> list[pb.ReadColumnsResponse]:
    """Read many trials in two halves at once, so that Redis and the server work side by side."""
    if len(numbers) <= MAX_COLUMN_ROWS:
        return list(study._read_columns(numbers))
    half = len(numbers) // 2
    with ThreadPoolExecutor(1) as pool:
        rest = pool.submit(lambda: list(study._read_columns(numbers[half:])))
        return [*study._read_columns(numbers[:half]), *rest.result()]
