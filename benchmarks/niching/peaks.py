"""Runs `peaks` on a problem, and scores it along the way."""

from collections.abc import Iterator, Sequence

from benchmarks.niching.scoring import Case, Snapshot, score
from benchmarks.workers import Workers
from manypeaks.engine.algorithms.peaks.settings import Feature
from manypeaks.engine.core import codec
from manypeaks.engine.core.problem import Kind, Parameter, Problem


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
    problem = Problem(parameters, case.maximize, seed, case.tolerance, "peaks", options)
    pool = Workers(problem, case.f, checks[-1], workers, without)
    for check in checks:
        pool.advance(check)
        size = sum(map(len, codec.encode(pool.search).values()))
        found = score(case, pool.search.report().optima)
        yield Snapshot(found, pool.engine_seconds, size, pool.busy)
