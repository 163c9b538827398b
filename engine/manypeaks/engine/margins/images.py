"""Carries the margins of one optimum over to its image under a symmetry of the objective."""

import math
from dataclasses import replace

from manypeaks.engine.algorithms.peaks.symmetry import Symmetry
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.margin import Drift, Margin
from manypeaks.engine.core.space import Space

Margins = tuple[Margin | None, ...]


def margins_of_image(
    space: Space, symmetry: Symmetry, source: Vector, margins: Margins, image: Vector
) -> Margins:
    """Return the margins at the values `image`, given those at the `source` that it is an image of.

    Each drift keeps its length in box widths, and a mirror exchanges its two directions.
    """
    result = list(margins)
    for axis, (origin, sign) in enumerate(zip(symmetry.order, symmetry.signs, strict=True)):
        margin, drifts = margins[space.free[origin]], {}
        assert margin
        for side, drift in ((-1, margin.down), (1, margin.up)):
            assert drift
            share = _share(space, origin, source[space.free[origin]], side * drift.distance)
            drifts[side * sign] = _drift(space, axis, image[space.free[axis]], sign * share, drift)
        result[space.free[axis]] = Margin(drifts[-1], drifts[1])
    return tuple(result)


def _share(space: Space, axis: int, value: float, move: float) -> float:
    """Return a move from this value in box widths."""
    return float(
        (math.log1p(move / value) if space.logarithmic[axis] else move) / space.width[axis]
    )


def _drift(space: Space, axis: int, value: float, share: float, like: Drift) -> Drift:
    move = share * space.width[axis]
    distance = abs(value * math.expm1(move) if space.logarithmic[axis] else move)
    return replace(like, distance=float(distance))
