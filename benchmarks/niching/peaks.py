"""Runs `peaks` as the service does, with workers on a simulated clock."""

import heapq
import time
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.niching.scoring import Case, Snapshot, score
from manypeaks.engine.algorithms.peaks.algorithm import Peaks
from manypeaks.engine.algorithms.peaks.settings import Feature
from manypeaks.engine.core import codec
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import Kind, Parameter, Problem
from manypeaks.engine.driver.search import Search

TIME_SPREAD = 1.0
"""The standard deviation of log evaluation time. The slowest tenth take 13 times the fastest."""


def run(
    case: Case,
    seed: int,
    checks: Sequence[int],
    workers: int = 1,
    without: Feature | None = None,
    preselection: str | None = None,
) -> Iterator[Snapshot]:
    """Run `peaks`, and yield a snapshot as each number of evaluations in `checks` has begun.

    `without` switches off one part of the method, to measure what that part contributes.
    """
    kinds = [Kind.REAL] * (len(case.bounds) - case.integers) + [Kind.INTEGER] * case.integers
    parameters = [Parameter("", *pair, kind) for pair, kind in zip(case.bounds, kinds, strict=True)]
    options = {"preselection": preselection} if preselection else {}
    search = Search.start(
        Problem(parameters, case.maximize, seed, case.tolerance, "peaks", options)
    )
    if without:
        assert isinstance(search.algorithm, Peaks)
        search.algorithm.settings.off.append(without)
    durations = np.random.default_rng(seed).lognormal(0, TIME_SPREAD, checks[-1]).tolist()
    ready: deque[tuple[int, Vector]] = deque()
    running: list[tuple[float, int, float]] = []
    begun, now, worked, engine = 0, 0.0, 0.0, 0.0
    for check in checks:
        while begun < check:
            if not ready:
                before = time.process_time()
                ready += search.propose(workers - len(running), checks[-1] - begun).items()
                engine += time.process_time() - before
            starved = not ready
            if ready:
                number, x = ready.popleft()
                heapq.heappush(running, (now + durations[begun], number, case.f(x)))
                begun += 1
            if starved or len(running) == workers:
                worked += len(running) * (running[0][0] - now)
                now, number, value = heapq.heappop(running)
                before = time.process_time()
                search.observe(number, Outcome(value))
                engine += time.process_time() - before
        size = sum(map(len, codec.encode(search).values()))
        busy = worked / (workers * now) if now else 1.0
        yield Snapshot(score(case, search.report().optima), engine, size, busy)
