"""Drives a search as the service does, with workers on a simulated clock."""

import heapq
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from manypeaks.engine.algorithms.peaks.algorithm import Peaks
from manypeaks.engine.algorithms.peaks.settings import Feature
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import Problem
from manypeaks.engine.driver.search import Search

TIME_SPREAD = 1.0
"""The standard deviation of log evaluation time. The slowest tenth take 13 times the fastest."""


class Workers:
    """`count` workers that evaluate `f` for a new search, until the budget is spent.

    `without` switches off one part of `peaks`, to measure what that part contributes.
    """

    def __init__(
        self,
        problem: Problem,
        f: Callable[[Vector], float],
        budget: int,
        count: int = 1,
        without: Feature | None = None,
    ) -> None:
        self.search, self.f, self.budget, self.count = Search.start(problem), f, budget, count
        if without:
            assert isinstance(self.search.algorithm, Peaks)
            self.search.algorithm.settings.off.append(without)
        self.begun = 0
        self.engine_seconds = 0.0
        rng = np.random.default_rng(problem.seed)
        self._durations = rng.lognormal(0, TIME_SPREAD, budget).tolist()
        self._ready: deque[tuple[int, Vector]] = deque()
        self._running: list[tuple[float, int, float]] = []
        self._now = self._worked = 0.0

    @property
    def busy(self) -> float:
        """The share of the workers' time so far that went into evaluations."""
        return self._worked / (self.count * self._now) if self._now else 1.0

    def advance(self, trials: int) -> None:
        """Go on until this many trials have begun in all."""
        ready, running = self._ready, self._running
        while self.begun < trials:
            if not ready:
                before, idle = time.perf_counter(), self.count - len(running)
                ready += self.search.propose(idle, self.budget - self.begun).items()
                self.engine_seconds += time.perf_counter() - before
            starved = not ready
            if ready:
                number, x = ready.popleft()
                heapq.heappush(
                    running, (self._now + self._durations[self.begun], number, self.f(x))
                )
                self.begun += 1
            if starved or len(running) == self.count:
                self._worked += len(running) * (running[0][0] - self._now)
                self._now, number, value = heapq.heappop(running)
                before = time.perf_counter()
                self.search.observe(number, Outcome(value))
                self.engine_seconds += time.perf_counter() - before
