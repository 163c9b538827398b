"""`find_optima`: a whole search in this process."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from manypeaks.engine.arrays import Vector
from manypeaks.engine.problem import Parameter, Problem, SpecError, check_budget
from manypeaks.engine.search import Report, Search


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
) -> Result:
    """Search for every optimum of `f` within `bounds`, a `(low, high)` for each parameter.

    `f` takes one array and returns a number, and is called `budget` times. A NaN or infinite
    value is a failed trial. An exception from `f` is not caught. A wrong argument raises
    `ValueError` before `f` is called.
    """
    parameters = [_parameter(f"bounds[{index}]", pair) for index, pair in enumerate(bounds)]
    budget = check_budget(budget)
    search = Search.start(Problem(parameters, maximize, seed, tolerance, algorithm, options or {}))
    while trials := search.propose(1, budget - search.proposed):
        for number, x in trials.items():
            search.observe(number, _number(f(x)))
    return Result(**vars(search.report()), evaluations=search.proposed)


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
