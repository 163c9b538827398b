"""Runs an algorithm as its publication did, with nothing between it and the objective.

A `Search` answers a repeated point from memory, at no cost to the budget. Here every proposal is
evaluated and counted. That also takes much less CPU for each trial.
"""

from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.contract import Algorithm
from manypeaks.engine.core.problem import Options, Problem
from manypeaks.engine.core.space import Space

Method = TypeVar("Method", bound=Algorithm, covariant=True)


class Starts(Protocol[Method]):
    """The class of an algorithm, which need not be a registered one."""

    def start(
        self, space: Space, rng: np.random.Generator, tolerance: float | None, options: Options
    ) -> Method:
        """Begin a search."""


class BareRun(Generic[Method]):
    """One run of `method` on a problem, whose objective `f` takes a matrix of points."""

    def __init__(
        self, method: Starts[Method], problem: Problem, f: Callable[[Matrix], Vector]
    ) -> None:
        self.space = Space.of(problem.parameters)
        # This is the generator that a `Search` with the same seed gives its algorithm.
        rng = np.random.default_rng(problem.seed).spawn(2)[0]
        self.method = method.start(self.space, rng, problem.tolerance, problem.options)
        self.sign = -1.0 if problem.maximize else 1.0
        self.trials = 0
        self._f = f

    def step(self, limit: int | None = None) -> None:
        """Evaluate the next batch of proposals. If `limit` cuts it short, the run must end."""
        space, method = self.space, self.method
        proposals = method.propose(space, 1)[:limit]
        values = self._f(space.values_at(np.array([each.point for each in proposals])))
        for proposal, loss in zip(proposals, (self.sign * values).tolist(), strict=True):
            method.observe(space, proposal.key, loss, False)
        self.trials += len(proposals)
