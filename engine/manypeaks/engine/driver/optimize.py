"""`find_optima`: a whole search in this process."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import Parameter, Problem, SpecError, check_budget
from manypeaks.engine.driver.search import Report, Search


@dataclass(frozen=True)
class Result(Report):
    evaluations: int
    """Failed ones included."""


def find_optima(
    f: Callable[[Vector], Any],
    bounds: Iterable[Sequence[float]],
    budget: int = 2000,
    seed: int | None = None,
    maximize: bool = False,
    tolerance: float | None = None,
    algorithm: str = "peaks",
    options: Mapping[str, object] | None = None,
    vectorized: bool = False,
) -> Result:
    """Search for every optimum of `f` within `bounds`, a `(low, high)` for each parameter.

    `f` takes one array and returns a number, and is called `budget` times. A NaN or infinite
    value is a failed trial. An exception from `f` is not caught. A wrong argument raises
    `ValueError` before `f` is called.

    If `vectorized`, `f` takes a matrix with one point a row, and returns a number for each row.
    The search visits the same points, with fewer calls.
    """
    parameters = [_parameter(f"bounds[{index}]", pair) for index, pair in enumerate(bounds)]
    budget = check_budget(budget)
    search = Search.start(Problem(parameters, maximize, seed, tolerance, algorithm, options or {}))
    spend(search, f, budget, vectorized)
    return Result(**vars(search.report()), evaluations=search.proposed)


def spend(search: Search, f: Callable[[Vector], Any], budget: int, vectorized: bool) -> None:
    """Be the search's one worker, until it has made `budget` trials in all."""
    while trials := search.propose(1, budget - search.proposed):
        points = list(trials.values())
        values = _numbers(f, np.array(points)) if vectorized else [_number(f(x)) for x in points]
        for number, value in zip(trials, values, strict=True):
            search.observe(number, Outcome(value))


def _parameter(key: str, pair: Sequence[float]) -> Parameter:
    try:
        low, high = map(float, pair)
    except (TypeError, ValueError):
        raise SpecError(key, f"must be a pair of numbers (low, high), not {pair!r}") from None
    return Parameter(key, low, high)


def _number(value: Any) -> float:
    try:
        return float(np.asarray(value).item())
    except (TypeError, ValueError):
        raise TypeError(f"f must return one real number, not {value!r}") from None


def _numbers(f: Callable[[Matrix], Any], points: Matrix) -> list[float]:
    values, count = np.asarray(f(points)), len(points)
    if values.shape not in ((count,), (count, 1)):
        raise TypeError(
            f"a vectorized f must return one number for each row: given shape {points.shape}, "
            f"it returned shape {values.shape}"
        )
    if values.dtype.kind == "f":
        return list(values.ravel().tolist())
    return [_number(value) for value in values.ravel().tolist()]
