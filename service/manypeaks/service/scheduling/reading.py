"""Reads what a study's search has found, from a copy that has been given every result so far."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from cachetools import LRUCache

from manypeaks.engine.core import codec
from manypeaks.engine.driver.details import detailed_report
from manypeaks.engine.driver.report import Optimum, Report
from manypeaks.engine.driver.search import Search
from manypeaks.service.errors import BreakdownError
from manypeaks.service.scheduling.inbox import feed
from manypeaks.service.scheduling.stepper import Stepper, describe_error, verdict_of
from manypeaks.service.storage import records
from manypeaks.service.storage.locating import Locator
from manypeaks.service.storage.replies import Verdict
from manypeaks.service.storage.store import STORE_ERRORS, Store
from manypeaks.service.studies import stopping
from manypeaks.service.studies.definition import Definition
from manypeaks.service.studies.thresholds import Thresholds
from manypeaks.v1 import study_service_pb2 as pb

log = logging.getLogger("manypeaks.service.stepper")

CACHED_BESTS = 1024
"""The most studies whose best mean a replica remembers, so that watching one costs no report while
it has no new result."""
CACHED_REPORTS = 8
"""The same for whole reports, which are read a page at a time and are polled by dashboards."""


class Reader:
    """Reads the studies of a store. Threads may share it."""

    def __init__(self, store: Store, stepper: Stepper, locator: Locator) -> None:
        self._store = store
        self._stepper = stepper
        self._locator = locator
        self._bests: LRUCache[str, tuple[object, Optimum | None]] = LRUCache(CACHED_BESTS)
        self._reports: LRUCache[str, tuple[object, Report]] = LRUCache(CACHED_REPORTS)
        self._lock = threading.Lock()

    def study(self, definition: Definition) -> pb.Study:
        """Return the study's message. If it is noisy, `best` is the search's, which is a mean.

        A noisy study whose search is damaged has no `best`, since its best trial was only lucky.
        """
        study, noisy, revision, _ = self._stepper.settle(definition)
        if noisy is False or not study.progress.HasField("best"):
            return study
        with self._lock:
            seen, mean = self._bests.get(definition.uid, (None, None))
        if seen != revision:
            mean = None
            with suppress(BreakdownError, codec.FormatError), self._copy(definition) as search:
                report = search.report()
                mean = report.best if noisy or report.noise else None
            with self._lock:
                self._bests[definition.uid] = revision, mean
        if mean:
            with_outputs = study.progress.best.outputs
            [one] = self._locator.trials_at(definition, [mean]) if with_outputs else [None]
            study.progress.best.CopyFrom(records.to_estimate(definition, mean, one))
        elif noisy:
            study.progress.ClearField("best")
        return study

    def verdict(
        self, definition: Definition, stop: pb.Stop, thresholds: Thresholds | None = None
    ) -> Verdict:
        """Return what has been found under these rules. A damaged search has found nothing."""
        rules = stop.SerializeToString()
        if stopping.verdict_needs_search(stop):
            with suppress(BreakdownError), self._copy(definition, thresholds) as search:
                return verdict_of(definition, rules, search)
        return Verdict(rules)

    def report(self, definition: Definition) -> Report:
        """Return the optima that follow from every result told so far, with their margins.

        Raises `BreakdownError` if the search is damaged, and `FormatError` if a newer version saved
        it.
        """
        standing = self._stepper.settle(definition)
        revision = standing.revision, standing.study.progress.state
        with self._lock:
            cached = self._reports.get(definition.uid)
        if cached and cached[0] == revision:
            return cached[1]
        with self._copy(definition) as search:
            report = detailed_report(search)
        with self._lock:
            self._reports[definition.uid] = revision, report
        return report

    def held(self, definition: Definition, report: Report) -> list[str]:
        """Return the ids of the trials in a report, and of those that may yet be listed."""
        points = report.optima + report.local_optima + report.candidates
        with self._copy(definition) as search:
            points += [Optimum(values, math.nan) for values in search.held()]
        found = self._locator.locate(definition, points)
        return list(dict.fromkeys(records.to_trial(definition, *each).id for each in found if each))

    @contextmanager
    def _copy(
        self, definition: Definition, thresholds: Thresholds | None = None
    ) -> Iterator[Search]:
        """Give a `with` block a search that has seen every result, and any new `thresholds`.

        It is a copy, so that looking at a study cannot change its course. An exception in the block
        becomes a `BreakdownError`.
        """
        snapshot = self._stepper.snapshot(definition)
        try:
            with self._stepper.room_for(snapshot.saved):
                search = codec.decode(snapshot.saved.parts, Search)
                news = snapshot._replace(thresholds=thresholds or snapshot.thresholds)
                feed(self._store, definition, search, news)
                yield search
        except (codec.FormatError, *STORE_ERRORS):
            raise
        except Exception as error:
            log.exception("the optima of study %r cannot be read", definition.study_id)
            raise BreakdownError(
                f"the search cannot report its optima ({describe_error(error)}). "
                "The trials can still be listed"
            ) from None
