"""A search that a host drives, which is what the adapters have in common.

A host names no budget, expects as many points as it asks for, and brings results of its own.
"""

import math
import secrets
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.errors import OutputError, UnusableOutputError
from manypeaks.engine.core.goal import Outputs
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import Problem, whole_number
from manypeaks.engine.driver.report import Optimum, Report
from manypeaks.engine.driver.search import Search

SEEDS = 2**63
"""A seed is a whole number below this."""

Record = TypeVar("Record")
Listing = Literal["optima", "local_optima", "candidates"]


def seed_from(given: int | None) -> int:
    """Return the user's seed, or a random one for None. Raises `ValueError` for a wrong one."""
    return secrets.randbelow(SEEDS) if given is None else whole_number("seed", given, 0, SEEDS - 1)


class Asked(NamedTuple):
    """A point that has been handed to the host."""

    values: Vector
    number: int | None
    """The number of the search's trial, or None for a point that only fills up a request."""


class AskTell(Generic[Record]):
    """Hands out points, takes results, and finds the host's `Record` of each optimum.

    The outputs of a failed evaluation are given as None.
    """

    def __init__(self, problem: Problem) -> None:
        self.search = Search.start(problem)
        self._goal = problem.goal
        self._rng = np.random.default_rng(problem.seed)
        self._feasible: list[tuple[Vector, Record]] = []

    def ask(self, count: int) -> list[Asked]:
        """Return exactly `count` points.

        A host cannot wait, so random points stand in for any that the search does not have. That
        happens once every point of a discrete space has been handed out.
        """
        asked: list[Asked] = []
        while (left := count - len(asked)) and (trials := self.search.propose(left, left)):
            asked += [Asked(values, number) for number, values in trials.items()]
        space = self.search.space
        spare = space.values_at(space.uniform(left, self._rng)) if left else ()
        return asked + [Asked(values, None) for values in spare]

    def tell(self, asked: Asked, outputs: Outputs | None, record: Record) -> None:
        """Take the result of a point from `ask`. Each point may be told only once."""
        if asked.number is None:
            self.adopt([(asked.values, outputs, record)])
        else:
            self.search.observe(asked.number, self._outcome(asked.values, outputs, record))

    def adopt(self, results: Sequence[tuple[Vector, Outputs | None, Record]]) -> None:
        """Take results at points that the host chose itself. They must lie within the bounds."""
        self.search.adopt([(each[0], self._outcome(*each)) for each in results])

    def report(self) -> Report:
        """Return what has been found. Unlike the search's own report, it has no nearest misses."""
        report = self.search.report()
        return report if report.best else replace(report, candidates=[])

    def records_of(self, listed: Sequence[Optimum]) -> list[Record]:
        """Return the record of each of these points from the `report`."""
        if not listed:
            return []
        space = self.search.space
        points = space.point_at(np.array([values for values, _ in self._feasible]))
        # The nearest is taken, because scaling can change an adopted point's last bits.
        gaps = (space.distances_to(points, space.point_at(each.x)) for each in listed)
        return [self._feasible[int(each.argmin())][1] for each in gaps]

    def _outcome(self, values: Vector, outputs: Outputs | None, record: Record) -> Outcome:
        if outputs is None:
            return Outcome(math.nan)
        try:
            outcome = self._goal.assess(outputs)
        except OutputError as error:
            if isinstance(error, UnusableOutputError):
                warnings.warn(f"manypeaks counts a result as failed: {error}", stacklevel=1)
            return Outcome(math.nan)
        if outcome.feasible:
            self._feasible.append((values, record))
        return outcome
