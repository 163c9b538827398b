"""Learns a study's parameters and constraints from its trials.

An Optuna objective declares them as it runs, so they are unknown at first, and may change.
"""

from dataclasses import dataclass, field

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial, TrialState

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.goal import Limit
from manypeaks.engine.core.problem import Kind, Parameter

STEADY_TRIALS = 5
"""If a range changes after this many trials that agree on it, the user has edited it, and the new
range replaces it. If it changes sooner, it depends on other parameters, and the search covers every
range that it takes. A wrong guess costs trials, but no result is misread."""

Point = dict[str, float]
"""A value for each parameter in Optuna's internal form, in which a choice is its position."""


@dataclass
class Range:
    """The distribution over which one parameter is searched."""

    distribution: BaseDistribution
    agreeing: int = 0
    varies: bool = False

    def learn(self, seen: BaseDistribution) -> bool:
        """Take the distribution that one trial used, and say whether that changes the range."""
        before = self.distribution
        if seen == before:
            self.agreeing += 1
            return False
        self.varies |= self.agreeing < STEADY_TRIALS
        self.distribution, self.agreeing = _covering(before, seen) if self.varies else seen, 0
        return self.distribution != before


@dataclass
class Definition:
    """What complete trials with the same parameter names have shown, in the engine's terms."""

    ranges: dict[str, Range] = field(default_factory=dict)
    """In the order in which the objective asks for them."""
    constraints: dict[str, int] = field(default_factory=dict)
    """The number of the first trial that set each. Earlier ones may break it without saying so."""

    def learn(self, trial: FrozenTrial) -> bool:
        """Take a complete trial, and say whether it calls for a new search."""
        new = {name: trial.number for name in trial.constraints if name not in self.constraints}
        changed = bool(new) or not self.ranges
        self.constraints |= new
        for name, seen in trial.distributions.items():
            changed |= self.ranges.setdefault(name, Range(seen)).learn(seen)
        return changed

    def parameters(self) -> list[Parameter]:
        """Return the parameters to search. Raises `ValueError` for one past the engine's limits."""
        return [_parameter(name, each.distribution) for name, each in self.ranges.items()]

    def limits(self) -> list[Limit]:
        """Return the limits on the `outputs_of` a trial."""
        return [Limit(f"constraint {name}", high=0.0) for name in self.constraints]

    def is_discrete(self, name: str) -> bool:
        """Say whether a parameter is a choice or an integer, or has a step."""
        return getattr(self.ranges[name].distribution, "step", 1) is not None

    def point_at(self, values: Vector) -> Point:
        """Return the engine's values of the parameters as Optuna takes them."""
        return dict(zip(self.ranges, values.tolist(), strict=True))

    def values_of(self, trial: FrozenTrial) -> Vector | None:
        """Return the engine's values for a trial, or None if its result is of no use."""
        point, given = point_of(trial), trial.constraints
        if trial.state == TrialState.COMPLETE and any(
            name not in given and trial.number < first for name, first in self.constraints.items()
        ):
            return None
        if not all(each.distribution._contains(point[name]) for name, each in self.ranges.items()):
            return None
        return np.array([point[name] for name in self.ranges])

    def outputs_of(self, trial: FrozenTrial) -> dict[str, float] | None:
        """Return a trial's objective and constraints, or None if it failed or was pruned.

        A pruned trial's value is only an intermediate one. A constraint that is not set holds.
        """
        if trial.state != TrialState.COMPLETE or trial.value is None:
            return None
        given = trial.constraints
        limited = {f"constraint {name}": given.get(name, 0.0) for name in self.constraints}
        return {"value": trial.value} | limited


def point_of(trial: FrozenTrial) -> Point:
    """Return the parameters that a trial used."""
    return {
        name: float(each.to_internal_repr(trial.params[name]))
        for name, each in trial.distributions.items()
    }


def _parameter(name: str, given: BaseDistribution) -> Parameter:
    if isinstance(given, CategoricalDistribution):
        return Parameter(name, 0, len(given.choices) - 1, Kind.CHOICE)
    if isinstance(given, FloatDistribution):
        kind = Kind.LOG if given.log else Kind.REAL
        return Parameter(name, given.low, given.high, kind, step=given.step)
    assert isinstance(given, IntDistribution)
    # The engine's integers have no log scale. A rounded real would have one, but each of its
    # plateaus can pass for an optimum.
    step = None if given.step == 1 else given.step
    return Parameter(name, given.low, given.high, Kind.INTEGER, step=step)


def _covering(old: BaseDistribution, new: BaseDistribution) -> BaseDistribution:
    """Return a distribution with the values of both, or the new one if they are of unlike kinds."""
    if isinstance(old, FloatDistribution) and isinstance(new, FloatDistribution):
        step = new.step if _same_steps(old, new) else None
        return FloatDistribution(min(old.low, new.low), max(old.high, new.high), new.log, step)
    if isinstance(old, IntDistribution) and isinstance(new, IntDistribution):
        stride = new.step if _same_steps(old, new) else 1
        return IntDistribution(min(old.low, new.low), max(old.high, new.high), new.log, stride)
    return new


def _same_steps(
    old: FloatDistribution | IntDistribution, new: FloatDistribution | IntDistribution
) -> bool:
    return old.step == new.step and (old._contains(new.low) or new._contains(old.low))
