"""The measures of the niching competitions (Li, Engelbrecht and Epitropakis, 2013)."""

import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from manypeaks.engine import Optimum
from manypeaks.engine.core.arrays import Vector


@dataclass(frozen=True)
class Case:
    """A problem. A method may use only `f`, the parameters, the direction and the tolerance."""

    f: Callable[[Vector], float]
    bounds: Sequence[tuple[float, float]]
    maximize: bool
    tolerance: float | None
    budget: int
    optima: int
    best_value: float
    radius: float
    """Points nearer than this, in `units`, are at one optimum."""
    accuracies: Sequence[float]
    """Scores are averaged over these distances from the best value."""
    units: Vector | float = 1.0
    integers: int = 0
    """How many of the last parameters are whole numbers."""
    published: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Score:
    """The share of the optima that were found, and its harmonic mean with the precision."""

    peak_ratio: float
    f1: float


@dataclass(frozen=True)
class Snapshot:
    """A run, part of the way through."""

    score: Score
    cpu: float
    """The seconds used so far, without those of the objective."""
    state_bytes: int = 0
    busy: float = 1.0
    """The share of the workers' time so far that went into evaluations."""


def thin(case: Case, reported: Sequence[Optimum]) -> list[Optimum]:
    """Return the points that lie outside the radius of every better one kept, best first."""
    kept: list[Optimum] = []
    places = np.empty((len(reported), len(case.bounds)))
    for each in sorted(reported, key=lambda each: each.value, reverse=case.maximize):
        places[len(kept)] = place = each.x / case.units
        if (np.linalg.norm(places[: len(kept)] - place, axis=1) > case.radius).all():
            kept.append(each)
    return kept


def score(case: Case, reported: Sequence[Optimum]) -> Score:
    """Score the reported points. Duplicates and wrong points count against F1 only."""
    errors = [abs(each.value - case.best_value) for each in thin(case, reported)]
    found = statistics.fmean(
        min(case.optima, sum(error <= accuracy for error in errors)) for accuracy in case.accuracies
    )
    return Score(found / case.optima, 2 * found / (case.optima + len(reported)))


def dynamic_f1(f1_after: Mapping[int, float]) -> float:
    """The mean of F1 over a run, given F1 after rising numbers of evaluations.

    Each value stands until the next is taken, so a find counts from the check after it.
    """
    area = sum(f1_after[start] * (end - start) for start, end in pairwise(f1_after))
    return area / max(f1_after)
