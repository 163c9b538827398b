"""Evaluates a search's trials on an executor, and gives each free worker a trial at once."""

import math
import signal
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.errors import SpecError
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import whole_number
from manypeaks.engine.driver.outputs import Reader
from manypeaks.engine.driver.search import Search

MAX_WORKERS = 10_000
USUAL_WORKERS = 8
"""The workers that an executor of an unknown kind is taken to have. Too low a guess leaves workers
idle, and too high a guess chooses trials sooner than is needed, from fewer results."""
MOST_ERRORS = 2
"""A trial fails once it has ended in an error this many times, so that a point which always crashes
its worker cannot hold up a resumed search."""


def check_executor(executor: object, workers: object) -> None:
    """Raise `SpecError` unless these are an executor and a count of its workers or None."""
    if not isinstance(executor, Executor):
        hint = ": pass client.get_executor()" if hasattr(executor, "get_executor") else ""
        kind = type(executor).__name__
        raise SpecError("executor", f"must be a concurrent.futures.Executor, not a {kind}{hint}")
    if workers is not None:
        whole_number("workers", workers, 1, MAX_WORKERS)


@dataclass
class ParallelRun:
    """A search with its trials in progress. After an exception, `spend` can be called again."""

    search: Search
    reader: Reader
    budget: int
    unfinished: dict[int, Vector] = field(default_factory=dict)
    """The trials that the search has proposed and that have no outcome, by number."""
    errors: Counter[int] = field(default_factory=Counter)

    @property
    def evaluations(self) -> int:
        """The number of trials that have an outcome."""
        return self.search.proposed - len(self.unfinished)

    def spend(self, f: Callable[[Vector], Any], executor: Executor, workers: int | None) -> None:
        """Evaluate trials until the budget is spent.

        An exception from `f` or from the executor is raised once the other trials in progress have
        been recorded. Ctrl-C does not wait for them.
        """
        running: dict[Future[Any], int] = {}
        try:
            try:
                while self._submit(f, executor, int(workers or _workers_of(executor)), running):
                    self._collect(running)
            except Exception:
                while running:
                    with suppress(Exception):
                        self._collect(running)
                raise
        finally:
            # Only Ctrl-C or the like leaves any here.
            for future, number in running.items():
                if not future.cancel() and future.done() and not future.exception():
                    with suppress(TypeError, ValueError), _holding_interrupts():
                        self._record(number, future)

    def _submit(
        self,
        f: Callable[[Vector], Any],
        executor: Executor,
        workers: int,
        running: dict[Future[Any], int],
    ) -> bool:
        """Give each idle worker a trial, and say whether any trial is in progress."""
        if (lacking := workers - len(self.unfinished)) > 0:
            with _holding_interrupts():
                self.unfinished |= self.search.propose(lacking, self.budget - self.search.proposed)
        busy = set(running.values())
        ready = (number for number in self.unfinished if number not in busy)
        # Dask would otherwise take a repeat for a task that it has done, and so hide any noise.
        options = {"pure": False} if _dask_client(executor) else {}
        for number in islice(ready, max(0, workers - len(running))):
            running[executor.submit(f, self.unfinished[number].copy(), **options)] = number
        return bool(running)

    def _collect(self, running: dict[Future[Any], int]) -> None:
        """Wait for one trial to end, and record all that have."""
        done, _ = wait(running, return_when=FIRST_COMPLETED)
        with _holding_interrupts():
            for future in sorted(done, key=running.__getitem__):
                self._record(running.pop(future), future)
            self.reader.tidy()

    def _record(self, number: int, future: Future[Any]) -> None:
        try:
            outcome = self.reader.evaluate(lambda _: future.result(), self.unfinished[number])
        except Exception:
            self.errors[number] += 1
            if self.errors[number] >= MOST_ERRORS:
                self._finish(number, Outcome(math.nan))
            raise
        self._finish(number, outcome)

    def _finish(self, number: int, outcome: Outcome) -> None:
        self.search.observe(number, outcome)
        del self.unfinished[number]


def _dask_client(executor: Executor) -> Any:
    """Return the client behind Dask's executor, or None for any other executor."""
    client = getattr(executor, "_client", None)
    return client if hasattr(client, "nthreads") else None


def _workers_of(executor: Executor) -> int:
    """Return how many trials an executor can run at once, which no public attribute says."""
    if client := _dask_client(executor):
        # A Dask cluster may grow or shrink, and may have no worker until it has a task.
        return max(1, sum(client.nthreads().values()))
    return getattr(executor, "_max_workers", None) or USUAL_WORKERS


@contextmanager
def _holding_interrupts() -> Iterator[None]:
    """Put off Ctrl-C until the block ends, so that it cannot leave the search half changed."""
    held: list[tuple[Any, ...]] = []
    with ExitStack() as stack:
        if callable(handler := signal.getsignal(signal.SIGINT)):
            stack.callback(lambda: held and handler(*held[0]))
            with suppress(ValueError):  # Only the main thread handles signals.
                signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
                stack.callback(signal.signal, signal.SIGINT, handler)
        yield
