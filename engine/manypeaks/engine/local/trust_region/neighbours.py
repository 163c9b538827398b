"""Chooses the trials that a local model is fitted to, and sizes their noise."""

import math
from typing import NamedTuple

import numpy as np

from manypeaks.engine.core.arrays import Indices, Matrix, Vector
from manypeaks.engine.core.goal import ROUNDING
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.trust_region.noise_floor import NoiseFloor
from manypeaks.engine.local.trust_region.prior import Prior
from manypeaks.engine.local.trust_region.trials import Trials, group_sizes

PER_PARAMETER = 4
MOST = 130
"""A model uses the nearest PER_PARAMETER·(D + 1) trials, and at most MOST if that is over 2·D. More
cost time as their cube."""
OUTLIER = 30.0
"""A trial is left out if a response changes this many times more than at three quarters of the
others, as it does near a pole. It would spoil the model everywhere."""
OUT_OF_SCALE = 1e8
"""So is one whose slope from the centre is this many times that of the nearest D, however many such
trials there are."""
APART = 0.03
"""Trials this far from the centre show how much the responses usually change."""


class Neighbours(NamedTuple):
    """What a local model is fitted to."""

    centre: Vector
    """The responses at the centre."""
    outputs: Vector
    """The outputs there, each up to a factor."""
    offsets: Matrix
    """The move from the centre to each trial, in box widths."""
    changes: Matrix
    usual: Vector
    """How much each group of responses changes over one unit. No model goes into it, so noise and
    kinks cannot inflate it."""
    noise: Vector
    """The standard deviation of each group, which is at least that of float64's rounding."""
    level: float
    """The noise as a share of the usual change, for the group where that is highest."""
    noisiest: int
    """That group."""
    grain: float
    """The noise as a share of a change, which is what printing with few digits causes."""


def gather(
    space: Space,
    trials: Trials,
    centre: tuple[Vector, Vector],
    prior: Prior,
    floor: NoiseFloor | None,
    recent: list[Vector],
) -> Neighbours:
    """Return the neighbours of a `centre`, which is a point and its responses.

    They have its choices. The trials at the `recent` points are among them however far they are, so
    that a cluster of close trials cannot hide a step that has just failed.
    """
    (point, responses), head = centre, trials.head
    offsets, outputs = space.straight_offsets(trials.points, point), responses + trials.origins
    gaps = np.linalg.norm(offsets / prior.lengths, axis=1)
    alike = np.flatnonzero(~offsets[:, space.unordered].any(axis=1))
    alike = alike[np.argsort(gaps[alike], kind="stable")]
    repeats = alike[gaps[alike] <= 1e-13]
    repeats = repeats[(trials.responses[repeats] != responses).any(axis=1)][: 8 * bool(floor)]
    others = _within_scale(trials, alike[gaps[alike] > 1e-13], gaps, responses)
    count = max(min(PER_PARAMETER * (space.dimension + 1), MOST), 2 * space.dimension)
    chosen = np.arange(len(others)) < count
    if recent and len(others):
        chosen |= space.mixed_distances(trials.points[others], np.array(recent)).min(axis=1) == 0
    rows = np.concatenate([repeats, _without_outliers(trials, others[chosen], gaps, responses)])

    usual = _usual_changes(trials, others, np.linalg.norm(offsets / prior.units, axis=1), responses)
    sizes = group_sizes(outputs, head) + group_sizes(responses, head)
    noise = 4 * math.ulp(1.0) * (sizes + usual * max(1.0, np.abs(point / prior.units).max()))
    noise = np.maximum(noise, floor.deviations) if floor else noise
    matters = (usual > 0) & np.append(True, responses[head:] + 0.3 * usual[1:] > 0)
    shares = np.where(matters, noise / usual, 0.0)
    level, noisiest = float(np.clip(shares.max(), 1e-16, 0.1)), int(shares.argmax())
    moves, changes = offsets[rows], trials.responses[rows] - responses
    if not len(rows):
        moves, changes = np.zeros((1, len(point))), np.zeros((1, len(responses)))
    grain = floor.grain if floor else 0.0
    # An output such as max(0, excess) rests on its limit, where the least error would block a step.
    nearest = trials.responses[others[: (~space.discrete).sum()]]
    resting = (
        (nearest == responses).all(axis=0) & (responses <= 0) & (np.arange(len(outputs)) >= head)
    )
    resting &= responses >= -2 * ROUNDING * np.abs(trials.origins)
    changes[:, resting] = 0.0
    responses = np.where(resting, -np.append(np.ones(head), usual[1:] + 1e-100), responses)
    return Neighbours(responses, outputs, moves, changes, usual, noise, level, noisiest, grain)


def _within_scale(trials: Trials, rows: Indices, gaps: Vector, responses: Vector) -> Indices:
    """Leave out the trials beside which the nearest ones would be lost in rounding."""
    if not len(rows):
        return rows
    slopes = group_sizes(trials.responses[rows] - responses, trials.head) / gaps[rows, None]
    nearest = slopes[: trials.points.shape[1]].max(axis=0)
    return np.asarray(rows[~((slopes > OUT_OF_SCALE * nearest) & (nearest > 0)).any(axis=1)])


def _without_outliers(trials: Trials, rows: Indices, gaps: Vector, responses: Vector) -> Indices:
    if not len(rows):
        return rows
    sizes = group_sizes(trials.responses[rows] - responses, trials.head)
    # Beside a stencil every other trial looks extreme, so only the farther ones set the standard.
    far = sizes[gaps[rows] >= 0.03 * gaps[rows].max()]
    usual = np.sort(far, axis=0)[(3 * len(far) - 1) // 4]
    extreme = ((sizes > OUTLIER * usual) & (usual > 0)) | (sizes > 1e100)
    return np.asarray(rows[~extreme.any(axis=1)])


def _usual_changes(trials: Trials, rows: Indices, gaps: Vector, responses: Vector) -> Vector:
    if not len(rows):
        return np.zeros(len(responses) - trials.head + 1)
    rows = rows[gaps[rows] >= min(APART, gaps[rows].max())][: 2 * trials.points.shape[1] + 4]
    slopes = group_sizes(trials.responses[rows] - responses, trials.head) / gaps[rows, None]
    if not trials.residuals:
        # An objective has no slope at its minimum, so it changes less close by than farther off.
        slopes[:, 0] /= np.sqrt(np.clip(gaps[rows], APART, 1))
    return np.asarray(np.minimum(np.sort(slopes, axis=0)[2 * len(rows) // 3], 1e100))
