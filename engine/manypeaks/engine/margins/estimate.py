"""Finds where a design leaves the window or breaks a limit, as each of its parameters drifts."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.core.margin import Drift, Margin
from manypeaks.engine.core.space import Space
from manypeaks.engine.margins import model, nearby
from manypeaks.engine.margins.axes import axes_of
from manypeaks.engine.margins.model import Prediction
from manypeaks.engine.margins.surroundings import HERE, Design, Surroundings

ERRORS = 1.5
FACTOR = 1.5
"""A margin is known if it stays within `FACTOR` when the predictions move by `ERRORS` standard
errors. More errors make fewer margins wrong, and more of them unknown."""
TOUCHING = 1e-3
"""A limit or a bound may hold a design that is within this share of its range from it."""
ROUGH_DOUBT = 2.0
"""The errors count this many times over at a kink or an edge, where the model does not hold."""
IN_LINE = 0.7
FARTHER = 30.0
"""Failures near a path are put down to chance if a trial has succeeded up to `FARTHER` times as far
along it, in a direction whose cosine with it is at least `IN_LINE`."""
COMMON_FAILURES = 0.25
"""Failures are common if they are this share of the trials that an optimum has kept."""
PENALTY = 1e3
"""A repeated highest rise is a penalty if it is this many times any other, and the window."""
AT_LIMIT = 1e-7
"""A real parameter has a drift of 0 towards a limit or a bound within this many box widths."""
LEAST_MOVE = 1e-8
"""A shorter move than this many box widths may be lost in rounding."""


class _Path(NamedTuple):
    """The points at which one parameter is examined on its way down or up."""

    axis: int
    sign: int
    room: Drift
    lengths: Vector
    moves: Matrix


@functools.lru_cache(maxsize=2 * nearby.MAX_OPTIMA)
def margins_of(around: Surroundings) -> tuple[Margin | None, ...]:
    """Return the margin of each parameter, or None for one that is fixed.

    A study that is being watched is read again and again, and few of its new trials lie near an
    optimum that is already listed. So the latest answers are remembered.
    """
    design = around.design
    margins: list[Margin | None] = [None] * len(design.values)
    with np.errstate(all="ignore"):
        estimate = _Estimate(around)
        drifts = iter(estimate.drifts())
        for index, axis in enumerate(design.axes):
            margins[axis.position] = (
                estimate.choices(index) if axis.unordered else Margin(next(drifts), next(drifts))
            )
    return tuple(margins)


def unknown_margins(space: Space) -> tuple[Margin | None, ...]:
    """Return the margins of an optimum that has kept no trials."""
    unknown = Drift(0.0, "unknown")
    margins: list[Margin | None] = [None] * len(space.template)
    for axis in axes_of(space):
        choice = Margin(None, None, untried=round(axis.width))
        margins[axis.position] = choice if axis.unordered else Margin(unknown, unknown)
    return tuple(margins)


class _Estimate:
    """The trials around one design, and the paths along which it may drift."""

    def __init__(self, around: Surroundings) -> None:
        self.design = design = around.design
        self.offsets, self.results = around.offsets, around.results
        self.ordered = np.array([not each.unordered for each in design.axes], dtype=bool)
        self.discrete = np.array([each.stride > 0 for each in design.axes], dtype=bool)
        self.polled = nearby.one_level_changed(self.offsets, self.discrete)
        self.failed: Mask = ~np.asarray(np.isfinite(self.results).all(axis=1))
        self.first_limit = self.results.shape[1] - len(design.limits)
        self.paths = [
            _path(design, index, sign)
            for index in np.flatnonzero(self.ordered).tolist()
            for sign in (-1, 1)
        ]

    def choices(self, index: int) -> Margin:
        """Return the margin of a choice, from the trials that changed nothing else."""
        axis = self.design.axes[index]
        moves = np.round(self.offsets[:, index] * axis.width) * self.polled
        tried = np.unique(moves[moves != 0])
        fine = [each for each in tried if self._mean_excess(moves == each).max() <= 0]
        alternatives = tuple(int(self.design.values[axis.position] + each) for each in fine)
        return Margin(None, None, alternatives, round(axis.width) - len(tried))

    def drifts(self) -> list[Drift]:
        """Return the drift along each path."""
        moves = np.vstack([self.offsets[:0], *(each.moves for each in self.paths)])
        (excesses, errors), drifts, start = self._predict(moves), [], 0
        for path in self.paths:
            rows, start = slice(start, start + len(path.moves)), start + len(path.moves)
            if self.discrete[path.axis]:
                self._take_polls(path, excesses[rows], errors[rows])
            drifts.append(self._drift(path, excesses[rows], errors[rows]))
        return drifts

    def _mean_excess(self, rows: Mask) -> Vector:
        """Return the mean excesses of repeats, which are infinite if all of them failed."""
        if not (worked := rows & ~self.failed).any():
            return np.full(1 + len(self.design.limits), math.inf)
        mean = self.results[worked].mean(axis=0)
        return np.append(mean[0] - self.design.loss - self.design.slack, mean[self.first_limit :])

    def _take_polls(self, path: _Path, excesses: Matrix, errors: Matrix) -> None:
        """Replace the predictions at the levels that have been tried."""
        axis, design = self.design.axes[path.axis], self.design
        for row, length in enumerate(path.moves[:, path.axis]):
            gaps = axis.offsets(self.offsets[:, path.axis] * axis.width, length * axis.width)
            if (rows := self.polled & (np.abs(gaps) * axis.width < axis.stride / 2)).any():
                excess = self._mean_excess(rows)
                excesses[row], errors[row] = np.nan_to_num(excess, posinf=0), 0.0
                errors[row, 0] = design.noisy * design.noise / math.sqrt(rows.sum())
                errors[row, np.isinf(excess)] = math.inf

    def _predict(self, moves: Matrix) -> Prediction:
        """Return the excesses at the moves, with infinite errors where nothing is known."""
        shape = len(moves), 1 + len(self.design.limits)
        nothing = Prediction(np.zeros(shape), np.full(shape, math.inf))
        alike = ~self.offsets[:, ~self.ordered].any(axis=1)
        offsets, moves = self.offsets[alike][:, self.ordered], moves[:, self.ordered]
        results, failed = self.results[alike], self.failed[alike]
        failed = failed | _penalised(results[:, 0] - self.design.loss, self.design.slack)
        away = np.linalg.norm(offsets, axis=1) >= HERE
        here, rows = ~away & ~failed, away & ~failed
        # A bare value is the only result that the design itself supplies.
        has_centre = here.any() or results.shape[1] == 1
        if not (len(moves) and has_centre and rows.sum() >= offsets.shape[1] + 2):
            return nothing
        centre = np.append(self.design.loss, results[here, 1:].sum(axis=0) / here.sum())
        try:
            excesses, errors = self._modelled(
                moves, offsets[rows], results[rows] - centre, centre[self.first_limit :]
            )
        except np.linalg.LinAlgError:
            return nothing
        blocked = _among_failures(failed, offsets, moves)
        if self.design.smooth:  # Otherwise the design may lie on the very edge of the failures.
            blocked[blocked] = ~_have_been_passed(offsets[~failed], moves[blocked])
        unknown = ~np.isfinite(excesses + errors) | blocked[:, None]
        return Prediction(np.where(unknown, 0.0, excesses), np.where(unknown, math.inf, errors))

    def _modelled(
        self, moves: Matrix, offsets: Matrix, changes: Matrix, limits: Vector
    ) -> Prediction:
        """Fit the trials, given the responses of the `limits` at the design."""
        design, limit_noise = self.design, np.array(self.design.limit_noise)
        own, others = np.hsplit(changes, [self.first_limit])
        ignored = _ignored(offsets, others) & (limit_noise == 0)
        touched = -limits <= TOUCHING * np.abs(others).max(axis=0)
        # A refinement has shown that the loss has no slope, unless something holds the parameter.
        sloped = self._held()[self.ordered] | (touched & ~ignored).any(axis=1) | (not design.smooth)
        if own.shape[1] > 1:
            loss = model.squares_at(moves, offsets, own, sloped, design.noise, design.slack)
        else:
            loss = model.loss_at(moves, offsets, own[:, 0], sloped, design.noise, design.slack)
        if not len(limits):
            return loss
        noise = np.maximum(limit_noise, 4 * np.spacing(np.abs(limits)))
        limited = model.limits_at(moves, offsets, others, limits, noise, ignored)
        return Prediction(*map(np.hstack, zip(loss, limited, strict=True)))

    def _held(self) -> Mask:
        """Mark the axes that their levels, a bound or a sum may hold where they are."""
        held = self.discrete.copy()
        for path in self.paths:
            held[path.axis] |= path.lengths.max(initial=0.0) <= TOUCHING
        return held

    def _drift(self, path: _Path, excesses: Matrix, errors: Matrix) -> Drift:
        axis, room = self.design.axes[path.axis], path.room
        origin = self.design.values[axis.position]
        negligible = 0.0 if axis.stride else AT_LIMIT
        if path.lengths.max(initial=0.0) <= negligible:
            return replace(room, distance=0.0)

        def reach(shifted: Matrix) -> float:
            if (length := float(_crossings(path.lengths, shifted).min())) == math.inf:
                return room.distance
            return min(axis.distance(origin, path.sign, length), room.distance)

        doubt = 1.0 if self.design.smooth or self.design.noisy else ROUGH_DOUBT
        likely, spread = _crossings(path.lengths, excesses), ERRORS * doubt * errors
        latest = _crossings(path.lengths, excesses - spread)[1:]
        if latest.min(initial=math.inf) < negligible:
            return Drift(0.0, "constraint", self.design.limits[latest.argmin()])
        low, distance, high = reach(excesses + spread), reach(excesses), reach(excesses - spread)
        if low * FACTOR < distance or high > distance * FACTOR:
            # A model that is this unsure may well be wrong about its errors too.
            return Drift(reach(excesses + 2 * spread), "unknown")
        if likely.min() == math.inf:
            return room
        if cause := int(likely.argmin()):
            return Drift(distance, "constraint", self.design.limits[cause - 1])
        return Drift(distance, "window")


def _path(design: Design, index: int, sign: int) -> _Path:
    axis, room = design.axes[index], design.rooms[index][sign > 0]
    origin = design.values[axis.position]
    lengths = axis.lengths(origin, sign, room.distance) if room.distance else np.empty(0)
    moves = np.zeros((len(lengths), len(design.axes)))
    moves[:, index] = sign * lengths
    return _Path(index, sign, room, lengths, moves)


def _crossings(lengths: Vector, excesses: Matrix) -> Vector:
    """Return the length at which each column first rises above 0, or else infinity."""
    columns, rows = np.arange(excesses.shape[1]), (excesses > 0).argmax(axis=0)
    before, after = excesses[rows - 1, columns], excesses[rows, columns]
    # The share stays below 1, so that rounding down never gives a level that is ruled out.
    shares = np.fmin(before / (before - after), 0.999)
    found = lengths[rows - 1] + shares * (lengths[rows] - lengths[rows - 1])
    return np.where(after > 0, np.where(rows > 0, found, 0.0), math.inf)


def _penalised(rises: Vector, slack: float) -> Mask:
    """Mark the trials that share one penalty. Like failures, they say nothing of the shape."""
    highest = rises == rises[np.isfinite(rises)].max(initial=-math.inf)
    others = rises[np.isfinite(rises) & ~highest].max(initial=slack)
    return np.asarray(highest & (highest.sum() > 1) & (rises > PENALTY * others))


def _among_failures(failed: Mask, offsets: Matrix, moves: Matrix) -> Mask:
    """Mark the moves whose two nearest trials have failed, or the nearest if failures are common.

    Where they are rare, one may be chance.
    """
    if failed.sum() < 2:
        return np.zeros(len(moves), dtype=bool)
    from scipy.spatial import KDTree  # SciPy is slow to import.

    nearest = [1] if failed.mean() >= COMMON_FAILURES else [1, 2]
    return np.asarray(failed[KDTree(offsets).query(moves, k=nearest)[1]].all(axis=1))


def _have_been_passed(worked: Matrix, moves: Matrix) -> Mask:
    """Mark the moves beyond which one of the trials that `worked` lies, and not far beyond."""
    lengths = np.abs(moves).max(axis=1, keepdims=True)
    ahead = moves / lengths @ worked.T
    in_line = ahead >= np.maximum(lengths, IN_LINE * np.linalg.norm(worked, axis=1))
    return np.asarray((in_line & (ahead <= FARTHER * lengths + TOUCHING)).any(axis=1))


def _ignored(offsets: Matrix, changes: Matrix) -> Mask:
    """Mark for each coordinate the responses that stayed the same whenever it alone was moved."""
    ignored = np.zeros((offsets.shape[1], changes.shape[1]), dtype=bool)
    if not changes.size:
        return ignored
    offsets, changes = (np.pad(each, ((0, 1), (0, 0))) for each in (offsets, changes))
    ones, others = np.nonzero((offsets[:, None] != offsets).sum(axis=2) == 1)
    gaps = offsets[ones] - offsets[others]
    for index, pairs in enumerate(gaps.T > LEAST_MOVE):
        ignored[index] = pairs.any() & (changes[ones[pairs]] == changes[others[pairs]]).all(axis=0)
    return ignored
