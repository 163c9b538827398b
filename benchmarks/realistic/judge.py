"""Decides whether each listed point is a true and distinct optimum, without asking the engine.

A point is polished to the minimum of its basin. It is *true* if that gains at most `GAIN` natural
heights, and moves it by at most `MOVE` natural lengths. Where the search cannot see so finely, the
gain may also include what is hidden from it: `NOISE_SHARE` of the noise's standard deviation, or
the resolution of rounded or meshed output. The point may then move by `BLURRED_MOVE`.

A point is *distinct* unless a better true point polishes to the same place. A point among `optima`
that is only a local minimum is false. A global minimum is *found* only if a true point among
`optima` polishes to it, so one that is listed as local is true, but missed.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from benchmarks.realistic.case import Case
from benchmarks.realistic.polish import polish
from manypeaks.engine import Optimum
from manypeaks.engine.core.arrays import Vector

MOVE = 0.01
"""A true point has each parameter right to a hundredth of the size of its basin."""
GAIN = MOVE**2
"""This is what such a move gains in a bowl that rises by one height over one length."""
NOISE_SHARE = 0.5
"""To show a loss of half a deviation, at two standard errors, takes 32 repeats of each point."""
BLURRED_MOVE = 1.0
"""Under noise, a point on a gentle slope must still be within the basin's natural length."""
SAME_PLACE = 2 * MOVE
"""Polished points that are within this many natural lengths of each other are one minimum."""
REPEATS = 400
"""The number of trials that measure the noise at a minimum, to about 4%."""


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the judge makes of one listed point."""

    point: Optimum
    as_global: bool
    """Whether it was listed among `optima`."""
    minimum: Vector
    """Where it polishes to."""
    fault: str | None
    """Why it is not true and distinct, or None if it is."""


@dataclass(frozen=True)
class Judgement:
    """What the judge makes of one run."""

    verdicts: list[Verdict]
    missed: list[Vector]
    """The global minima that were not found."""
    each_once: bool
    """Whether none was missed, and no two listed points, true or not, share a minimum."""
    biases: list[float]
    """If noisy, the listed value less the clean one for each of `optima`, in deviations."""


def judge(case: Case, optima: Sequence[Optimum], local_optima: Sequence[Optimum] = ()) -> Judgement:
    """Judge the lists of a run, which have the best first."""
    verdicts: list[Verdict] = []
    for rank, point in enumerate([*optima, *local_optima]):
        as_global, minimum = rank < len(optima), _polished(case, tuple(point.x))
        fault = _fault(case, point.x, minimum, as_global)
        if not fault and _among(case, minimum, [v.minimum for v in verdicts if not v.fault]):
            fault = "it is a duplicate"
        verdicts.append(Verdict(point, as_global, minimum, fault))
    claimed = [each for each in verdicts if each.as_global]
    found = [each.minimum for each in claimed if not each.fault]
    missed = [each for each in global_minima(case) if not _among(case, each, found)]
    shared = any(_among(case, a.minimum, [b.minimum]) for a, b in combinations(verdicts, 2))
    biases = [
        (each.point.value - case.clean(each.point.x)) / deviation(case, each.minimum)
        for each in claimed
        if case.noisy
    ]
    return Judgement(verdicts, missed, not missed and not shared, biases)


def finds_all(case: Case, optima: Sequence[Optimum]) -> bool:
    """Say whether no global minimum is missed. It polishes nothing if one has no point near it."""
    reach = _allowed_move(case) + SAME_PLACE
    near = all(
        any(case.distance(each.x, minimum) <= reach for each in optima)
        for minimum in global_minima(case)
    )
    return near and not judge(case, optima).missed


def global_minima(case: Case) -> list[Vector]:
    """Return the problem's known optima, polished to full precision."""
    return [_polished(case, tuple(each)) for each in case.optima]


def deviation(case: Case, x: Vector) -> float:
    """Return the standard deviation of repeats at a minimum, or 0 if the problem is not noisy."""
    if not case.noisy:
        return 0.0
    known = next((each for each in global_minima(case) if _among(case, x, [each])), x)
    return _measured_deviation(case, tuple(known))


def _fault(case: Case, x: Vector, minimum: Vector, as_global: bool) -> str | None:
    gain = case.clean(x) + case.penalty_at(x) - case.clean(minimum)
    allowed = GAIN * case.height + case.resolution + NOISE_SHARE * deviation(case, minimum)
    if np.isnan(gain):
        return "the objective fails there"
    if gain > allowed:
        return f"polishing gains {gain:.2g}, and {allowed:.2g} is allowed"
    if (move := case.distance(x, minimum)) > _allowed_move(case):
        return f"polishing moves it {move:.2g} lengths, and {_allowed_move(case):g} is allowed"
    if _among(case, minimum, global_minima(case)):
        return None
    if not case.has_local:
        # A valley can be too narrow for SciPy too, and that must not pass for a minimum.
        return "the problem has no minimum there"
    return "it is only a local minimum" if as_global else None


def _allowed_move(case: Case) -> float:
    return BLURRED_MOVE if case.noisy or case.resolution else MOVE


def _among(case: Case, x: Vector, others: Sequence[Vector]) -> bool:
    return any(case.distance(x, other) <= SAME_PLACE for other in others)


@functools.lru_cache(maxsize=4096)
def _polished(case: Case, x: tuple[float, ...]) -> Vector:
    return polish(case, np.array(x, dtype=float))


@functools.lru_cache(maxsize=4096)
def _measured_deviation(case: Case, x: tuple[float, ...]) -> float:
    rng = np.random.default_rng(0)
    return float(np.nanstd([case.observe(np.array(x), rng) for _ in range(REPEATS)], ddof=1))
