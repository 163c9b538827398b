"""The rule that admits a point to the archive only if no archived optimum shares its basin.

A point is compared with its nearest archived optima, one hill-valley test at a time. Where two
share a basin, the better one stays. `peaks` applies this rule to its niches, and `ArchiveUpdate`
applies it for every other algorithm.
"""

from enum import Enum, auto

import numpy as np

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.hill_valley import FRACTIONS, HillValley
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.contract import Evaluated

NEIGHBOURS = 3
"""A point is tested against this many of the nearest optima. More tests let fewer duplicates into
the archive, and each costs up to five trials."""


class Verdict(Enum):
    """What a finished test says about a point and one archived optimum."""

    DISTINCT = auto()
    """They lie in different basins, so the point goes on to its next test."""
    DUPLICATE = auto()
    """They share a basin and the optimum is at least as good, so the point is dropped."""
    SUPERSEDES = auto()
    """They share a basin and the point is better, so it takes the optimum's place."""


def rows_to_test(
    archive: Archive, gaps: Vector, count: int = NEIGHBOURS, better_than: float | None = None
) -> list[int]:
    """Return the rows of the optima that a point must be told apart from, nearest first.

    `gaps` holds the point's distance from each optimum, and the `count` nearest are chosen. If
    `better_than` is a loss, so is the nearest optimum that is at least that good.
    """
    rows = np.argsort(gaps, kind="stable")
    chosen: list[int] = rows[:count].tolist()
    if better_than is not None:
        chosen += rows[archive.losses[rows] <= better_than][:1].tolist()
    return list(dict.fromkeys(chosen))


def begin_test(
    number: int, point: Evaluated, optimum: Evaluated, margin: float, probes: int = len(FRACTIONS)
) -> HillValley:
    """Return a new hill-valley test between a point and an optimum, with `number` as its id.

    The two share a basin if `probes` trials between them find no hill higher than `margin`.
    """
    worse, better = (optimum, point) if point.loss < optimum.loss else (point, optimum)
    return HillValley(number, worse, better, margin, probes)


def judge(
    archive: Archive, optimum: int, same_basin: bool, loss: float, slack: float = 0.0
) -> Verdict:
    """Give the verdict on a point with this `loss`, after its test against the id `optimum`.

    The point must be better by more than `slack` to supersede the optimum. An optimum that was
    removed during the test no longer stands in the point's way.
    """
    if not (same_basin and optimum in archive):
        return Verdict.DISTINCT
    return Verdict.DUPLICATE if archive[optimum].loss <= loss + slack else Verdict.SUPERSEDES
