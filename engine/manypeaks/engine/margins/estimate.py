"""Finds where a design leaves the window or breaks a limit, as each of its parameters drifts."""

import math
from typing import NamedTuple

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.core.margin import Drift, Margin
from manypeaks.engine.core.space import Space
from manypeaks.engine.margins import model, nearby
from manypeaks.engine.margins.axes import Axis, offsets_along
from manypeaks.engine.margins.model import Prediction

ERRORS = 1.5
FACTOR = 1.5
"""A margin is known if it stays within `FACTOR` when the predictions move by `ERRORS` standard
errors. More errors make fewer margins wrong, and more of them unknown."""
PENALTY = 1e4
"""A trial whose loss rises this many times as steeply as most is taken to have failed."""


class Design(NamedTuple):
    """An optimum, and what its margins are measured against."""

    values: Vector
    loss: float
    slack: float
    """How much the loss may rise before it leaves the window."""
    noise: float
    """The scatter of the loss that no smooth model should try to follow."""


class Trials(NamedTuple):
    """The trials that have been kept, in the layout of `NearbyTrials`."""

    values: Matrix
    results: Matrix
    limits: list[str]
    """The constraint to which each of the last columns of the results belongs."""
    limit_noise: Vector
    noisy: bool


class _Path(NamedTuple):
    """The points at which one parameter is examined on its way down or up."""

    index: int
    room: Drift
    distances: Vector
    moves: Matrix


def margins_of(
    space: Space, axes: list[Axis], design: Design, trials: Trials
) -> tuple[Margin | None, ...]:
    """Return the margin of each parameter, or None for one that is fixed."""
    with np.errstate(all="ignore"):
        around = _Around(axes, design, trials)
        paths = [
            _path(space, axes, design, index, sign)
            for index, axis in enumerate(axes)
            for sign in (() if axis.unordered else (-1, 1))
        ]
        drifts = iter(around.drifts(paths))
        margins: list[Margin | None] = [None] * len(design.values)
        for index, axis in enumerate(axes):
            margins[axis.position] = (
                around.choices(index) if axis.unordered else Margin(next(drifts), next(drifts))
            )
    return tuple(margins)


def _path(space: Space, axes: list[Axis], design: Design, index: int, sign: int) -> _Path:
    axis = axes[index]
    room = axis.room(space, design.values, sign)
    distances = axis.distances(room.distance) if room.distance else np.empty(0)
    moves = np.zeros((len(distances), len(axes)))
    moves[:, index] = axis.lengths(design.values[axis.position], sign * distances)
    return _Path(index, room, distances, moves)


class _Around:
    """The trials as seen from one design. An *excess* is above 0 past the window or a limit."""

    def __init__(self, axes: list[Axis], design: Design, trials: Trials) -> None:
        self.axes, self.design, self.trials = axes, design, trials
        self.offsets = offsets_along(axes, trials.values, design.values)
        self.ordered = np.array([not each.unordered for each in axes])
        discrete = np.array([each.stride > 0 for each in axes])
        self.polled = nearby.one_level_changed(self.offsets, discrete)
        self.failed = ~np.isfinite(trials.results).all(axis=1)
        self.split = trials.results.shape[1] - len(trials.limits)
        rises = trials.results[:, :1] - design.loss
        self.excesses = np.hstack([rises - design.slack, trials.results[:, self.split :]])

    def choices(self, index: int) -> Margin:
        """Return the margin of a choice, from the trials that changed nothing else."""
        axis, rows = self.axes[index], self.polled & (self.offsets[:, index] != 0)
        values = self.trials.values[:, axis.position]
        tried = np.unique(values[rows])
        fine = [each for each in tried if self._mean_excess(rows & (values == each)).max() <= 0]
        return Margin(None, None, tuple(map(int, fine)), round(axis.width) - len(tried))

    def drifts(self, paths: list[_Path]) -> list[Drift]:
        """Return the drift along each path."""
        moves = np.vstack([np.empty((0, len(self.axes))), *(each.moves for each in paths)])
        excesses, errors = self._predict(moves)
        drifts, start = [], 0
        for path in paths:
            rows, start = slice(start, start + len(path.moves)), start + len(path.moves)
            self._take_polls(path, excesses[rows], errors[rows])
            drifts.append(self._drift(path, excesses[rows], errors[rows]))
        return drifts

    def _mean_excess(self, rows: Mask) -> Vector:
        """Return the mean excesses of repeats, which are infinite if all of them failed."""
        if not (worked := rows & ~self.failed).any():
            return np.full(self.excesses.shape[1], math.inf)
        return np.asarray(self.excesses[worked].mean(axis=0))

    def _take_polls(self, path: _Path, excesses: Matrix, errors: Matrix) -> None:
        """Replace the predictions at the levels that have been tried."""
        axis = self.axes[path.index]
        if not axis.stride:
            return
        origin, values = self.design.values[axis.position], self.trials.values[:, axis.position]
        for row, length in enumerate(path.moves[:, path.index]):
            gaps = axis.offsets(values, origin + length * axis.width) * axis.width
            if (rows := self.polled & (np.abs(gaps) < axis.stride / 2)).any():
                excess = self._mean_excess(rows)
                excesses[row], errors[row] = np.nan_to_num(excess, posinf=0), 0.0
                errors[row, 0] = self.trials.noisy * self.design.noise / math.sqrt(rows.sum())
                errors[row, np.isinf(excess)] = math.inf

    def _predict(self, moves: Matrix) -> Prediction:
        """Return the excesses at the moves, with infinite errors where nothing is known."""
        design, trials, split = self.design, self.trials, self.split
        shape = len(moves), 1 + len(trials.limits)
        nothing = Prediction(np.zeros(shape), np.full(shape, math.inf))
        alike = np.flatnonzero(~self.offsets[:, ~self.ordered].any(axis=1))
        offsets, moves = self.offsets[alike][:, self.ordered], moves[:, self.ordered]
        order = np.argsort(distances := np.linalg.norm(offsets, axis=1), kind="stable")
        offsets, distances, alike = offsets[order], distances[order], alike[order]
        results, failed = trials.results[alike], self.failed[alike]
        here = (distances < 1e-15) & ~failed
        if not len(moves) or not (here.any() or results.shape[1] == 1):
            return nothing
        centre = results[here].mean(axis=0) if here.any() else np.zeros(1)
        centre[0] = design.loss
        changes = results - centre
        failed |= _are_penalties(changes[:, 0], distances, design.slack)
        rows = np.flatnonzero((distances >= 1e-15) & ~failed)
        count = nearby.quota(len(self.axes), trials.noisy)
        rows = rows[nearby.spread_over_shells(distances[rows], count)]
        if len(rows) < offsets.shape[1] + 2:
            return nothing
        try:
            parts = [
                model.objective_at(
                    moves, offsets[rows], changes[rows, :split], design.noise, design.slack
                )
            ]
            if trials.limits:
                noise = np.maximum(trials.limit_noise, 4 * np.spacing(np.abs(centre[split:])))
                parts.append(
                    model.limits_at(
                        moves, offsets[rows], changes[rows, split:], centre[split:], noise
                    )
                )
        except np.linalg.LinAlgError:
            return nothing
        predicted, errors = map(np.hstack, zip(*parts, strict=True))
        excesses = predicted + np.append(-design.slack, np.minimum(centre[split:], 0))
        unknown = ~np.isfinite(excesses + errors) | _among(failed, offsets, moves)[:, None]
        return Prediction(np.where(unknown, 0.0, excesses), np.where(unknown, math.inf, errors))

    def _drift(self, path: _Path, excesses: Matrix, errors: Matrix) -> Drift:
        axis, room = self.axes[path.index], path.room
        if not room.distance:
            return room
        least, likely, most = (
            _crossings(path.distances, excesses + shift)
            for shift in (ERRORS * errors, 0.0, -ERRORS * errors)
        )
        low, distance, high = (
            axis.whole(min(float(each.min()), room.distance)) for each in (least, likely, most)
        )
        if low * FACTOR < distance or high > distance * FACTOR:
            return Drift(low, "unknown")
        if likely.min() == math.inf:
            return room
        if cause := int(likely.argmin()):
            return Drift(distance, "constraint", self.trials.limits[cause - 1])
        return Drift(distance, "window")


def _crossings(distances: Vector, excesses: Matrix) -> Vector:
    """Return the distance at which each column first rises above 0, or else infinity."""
    columns, rows = np.arange(excesses.shape[1]), (excesses > 0).argmax(axis=0)
    before, after = excesses[rows - 1, columns], excesses[rows, columns]
    # The share stays below 1, so that rounding down never gives a level that is ruled out.
    shares = np.nan_to_num(before / (before - after), nan=0.0).clip(0, 0.999)
    found = distances[rows - 1] + shares * (distances[rows] - distances[rows - 1])
    return np.where(after > 0, np.where(rows > 0, found, 0.0), math.inf)


def _are_penalties(rises: Vector, distances: Vector, slack: float) -> Mask:
    """Mark the trials that rise far more steeply than the others, and far past the window."""
    slopes = np.abs(rises) / distances**2
    if not (measured := np.isfinite(slopes)).any():
        return np.zeros(len(rises), dtype=bool)
    return np.asarray((slopes > PENALTY * np.median(slopes[measured])) & (rises > PENALTY * slack))


def _among(marked: Mask, offsets: Matrix, moves: Matrix) -> Mask:
    """Say for each move whether both of its nearest trials are marked. One may be by chance."""
    from scipy.spatial import KDTree  # SciPy is slow to import.

    if marked.sum() < 2:
        return np.zeros(len(moves), dtype=bool)
    return np.asarray(marked[KDTree(offsets).query(moves, k=[1, 2])[1]].all(axis=1))
