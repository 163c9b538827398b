"""What a fitted surface says: where to move, how much is left to gain, and the next region's shape.

This is the canonical analysis of response-surface methodology (Box and Wilson, 1951), with the
bounds and the edge of a failing region as constraints.
"""

import math
from typing import NamedTuple

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.noisy.edge import MARGIN, Edge
from manypeaks.engine.local.noisy.polynomial import BENDS_UP_TO
from manypeaks.engine.local.noisy.region import FULL_UP_TO, NoisyRegion
from manypeaks.engine.local.noisy.regression import Surface

CAUTION = 0.6
"""A step is judged by its predicted rise plus this many standard errors. With less, the centre
wanders in flat directions, and with more it is slow to follow a gentle slope."""
ENCLOSURE = (2, 5), (2.3, 3.3)
"""How many standard errors a rise needs, from 2 coordinates to 5 or more, where an error in the
shape hides a valley more easily."""
LEAST_RISE = 0.35
"""A direction leads uphill if the loss rises along it by those errors plus this many standard
deviations. Larger figures mistake fewer gentle valleys for a bottom, but cost trials at a true one.
"""
MAX_GROWTH = 2.3
"""The most that an axis grows after one batch. Faster growth could step over a low ridge."""
MAX_SHRINKAGE = 0.3
"""The least factor on an axis after one batch. A smaller one discards more points on a poor fit."""
_DAMPINGS = (0.0, 0.3, 1.0, 3.0, 10.0)
_PROFILE_POINTS = 8
_BLOCKED = 0.4
_NEARLY = 0.15
_DRAWS = 64


class Assessment(NamedTuple):
    """How near to the bottom a point is."""

    gap: float
    """The expected fall from the point to the lowest loss in the region."""
    resolution: float
    """A radius in box widths that holds the lowest point with high probability."""
    enclosed: bool
    """Whether every direction leads to a significant rise, or soon meets a constraint."""
    lowest: Vector
    """The most promising move of those that were looked at."""


class Analysis:
    """A surface, with the constraints that hold at its minimum in the region."""

    def __init__(self, space: Space, region: NoisyRegion, surface: Surface, edge: Edge | None):
        self.space, self.region, self.surface, self.edge = space, region, surface, edge
        self.origin = np.zeros(region.size)
        self.hessian = surface.hessian
        """The curvature of the Lagrangian, which includes that of an edge that binds."""
        self.normals = np.zeros((0, region.size))
        """The outward unit normal of each constraint that binds."""
        self.multipliers = np.zeros(0)
        """The slope of the loss against each of them."""
        self.edge_price = 0.0
        """The fall in loss for each unit of the edge's excess, or 0 if the edge does not bind."""
        self._bounds, self._limits = region.bounds(space), np.zeros(0)

    def step(self) -> Vector:
        """Return the move that is most surely downhill, which may be no move."""
        move = self.origin
        for _ in range(2):
            steps = [self._newton(move, damping) for damping in reversed(_DAMPINGS)]
            moves = self._feasible(np.array([*steps, 2 * steps[-1] - move]))
            move = self.surest(np.vstack([move, moves]))
        if len(self.normals) and not self.edge:
            # Caution stops a step short of the bounds, where an optimum should be reported.
            rest = np.linalg.pinv(self.normals) @ (self._limits - self.normals @ move)
            if rest @ rest < _NEARLY**2:
                move = self._feasible((move + rest)[None])[0]
        return move

    def surest(self, moves: Matrix) -> Vector:
        """Return the feasible one of `moves` that has the lowest upper confidence bound."""
        rises, root = self.surface.rises(moves, self.origin)
        errors = np.linalg.norm(root, axis=1)
        # With many coordinates, noise alone predicts a gain of about √D standard errors.
        caution = CAUTION * (1 if self.region.size <= FULL_UP_TO else math.sqrt(self.region.size))
        bounds = rises + caution * errors
        if self.edge:
            excess = self.edge.excess(moves)
            bounds[excess > max(MARGIN / 2, excess.min())] = math.inf
        best: Vector = moves[bounds.argmin()]
        return best

    def gain(self, move: Vector) -> tuple[float, float]:
        """Return the predicted fall in loss after a move, and its standard error."""
        rises, root = self.surface.rises(move[None], self.origin)
        return -float(rises[0]), float(np.linalg.norm(root))

    def assess(self, move: Vector) -> Assessment:
        """Judge a move by the profiles of the loss along each principal direction through it.

        The falls along the profiles add up to the gap. They are averaged over the posterior, so an
        uncertain slope or curvature counts as much as a known one.
        """
        profiles = self._profiles(move)
        moves = profiles.reshape(-1, self.region.size)
        rises, root = self.surface.rises(moves, move)
        normals = np.random.default_rng(0).standard_normal((root.shape[1], _DRAWS // 2))
        errors = root @ normals
        draws = (rises[:, None] + np.hstack([errors, -errors])).reshape(*profiles.shape[:2], -1)
        falls = np.maximum(-draws.min(axis=1), 0.0)
        lengths = np.linalg.norm((profiles - move) @ self.region.axes, axis=2)
        reached = np.take_along_axis(lengths, draws.argmin(axis=1), axis=1) * (falls > 0)
        spread = np.sqrt((reached**2 + lengths.min(axis=1, keepdims=True) ** 2).mean(axis=1).sum())
        gap = float(falls.mean(axis=1).sum()) + self.edge_price * MARGIN
        # Each half of a profile leads one way from the move.
        errors_needed = float(np.interp(self.region.size, *ENCLOSURE))
        sides = (-1, _PROFILE_POINTS)
        least_rises = (rises - errors_needed * np.linalg.norm(root, axis=1)).reshape(sides)
        blocked = np.linalg.norm(moves - move, axis=1).reshape(sides).max(axis=1) < _BLOCKED
        uphill = least_rises.max(axis=1) > LEAST_RISE * self.surface.scatter
        enclosed = bool((blocked | uphill).all())
        # A loss that is not enclosed may go on falling beyond the region.
        resolution = max(3 * float(spread), 0.0 if enclosed else 2 * self.region.radius)
        return Assessment(gap, resolution, enclosed, self.surest(np.vstack([move, moves])))

    def reshaping(self, rise: float) -> Matrix:
        """Return the half-axes, as moves, along each of which the loss would rise by `rise`."""
        tangents, curvatures = self._principal()
        if len(curvatures) > 1:
            # Noise spreads the eigenvalues, which James and Stein's (1961) shrinkage undoes.
            deviations = curvatures - curvatures.mean()
            count = len(curvatures) - 1
            chance = count * self.surface.hessian_error**2
            chance *= (count + 3) / 4 if self.region.size <= FULL_UP_TO else 1
            total = float(deviations @ deviations)
            curvatures = curvatures - deviations * (chance / total if total > chance else 1.0)
        rises = np.hypot(curvatures, min(self.surface.hessian_error, rise)) / (2 * rise)
        across = np.abs(((self.normals @ self.surface.hessian) * self.normals).sum(axis=1))
        walls = (self.multipliers / rise) ** 2 + across / (2 * rise)
        metric = (tangents.T * rises) @ tangents + (self.normals.T * walls) @ self.normals
        values, vectors = self._eigen(metric)
        factors = np.clip(values, MAX_GROWTH**-2, MAX_SHRINKAGE**-2) ** -0.5
        axes: Matrix = (vectors * factors).T
        return axes

    def _eigen(self, matrix: Matrix) -> tuple[Vector, Matrix]:
        if self.region.size > FULL_UP_TO:
            return matrix.diagonal(), np.eye(len(matrix))
        return np.linalg.eigh(matrix)

    def _principal(self) -> tuple[Matrix, Vector]:
        """Return the principal directions (rows) along the constraints, and their curvatures."""
        if not len(self.normals):
            curvatures, vectors = self._eigen(self.hessian)
            return vectors.T, curvatures
        tangents = np.linalg.svd(self.normals)[2][len(self.normals) :]
        curvatures, vectors = np.linalg.eigh(tangents @ self.hessian @ tangents.T)
        return vectors.T @ tangents, curvatures

    def _convex(self, curvatures: Vector) -> Vector:
        """Return positive curvatures, none of which is much less than its own error."""
        floor = self.surface.hessian_error * math.sqrt(min(self.region.size, FULL_UP_TO)) / 2
        return np.maximum(np.abs(curvatures), floor + np.finfo(float).tiny)

    def _newton(self, move: Vector, damping: float) -> Vector:
        """Return where a damped Newton step from `move` leads, and note the constraints there."""
        gradient = self.surface.gradients(move[None])[0]
        curvatures, vectors = self._eigen(self.hessian)
        curvatures = self._convex(curvatures)
        slope = math.hypot(*(gradient + self.multipliers @ self.normals).tolist())
        curvatures = curvatures + damping * max(slope, self.surface.hessian_error) + 1e-3 * slope
        normals, limits = self._bounds
        limits = limits - normals @ move
        steepness = 1.0
        if self.edge:
            outward = self.edge.gradients(move[None])[0]
            steepness = max(float(np.linalg.norm(outward)), 1.0)
            normals = np.vstack([normals, outward / steepness])
            limits = np.append(limits, -self.edge.excess(move[None]) / steepness)
        step, multipliers = _quadratic_programme(gradient, curvatures, vectors, normals, limits)
        if damping == _DAMPINGS[1]:
            # A constraint counts only if the step reaches it within the region.
            near = limits < 1
            binding = (multipliers > 0) & near & (limits - normals @ step < 1e-6)
            self.normals, self.multipliers = normals[binding], multipliers[binding]
            self._limits = (limits + normals @ move)[binding]
            if self.edge:
                self.edge_price = float(multipliers[-1] * binding[-1]) / steepness
                bend = self.edge.terms.hessian(self.edge.coefficients)
                self.hessian = self.surface.hessian + self.edge_price * bend
        return move + step

    def _feasible(self, moves: Matrix) -> Matrix:
        moves = moves / np.maximum(np.linalg.norm(moves, axis=1), 1.0)[:, None]
        return self.region.snapped(self.space, self.edge.inside(moves) if self.edge else moves)

    def _profiles(self, move: Vector) -> Matrix:
        """Return a row of moves for each principal direction, and for each constraint's normal.

        A row follows the floor of a curved valley, or an edge that binds.
        """
        tangents, curvatures = self._principal()
        outwards = np.geomspace(0.05 / math.sqrt(self.region.size), 0.85, _PROFILE_POINTS)
        lengths = np.concatenate([outwards, -outwards])[:, None]
        along = (move + lengths * tangents[:, None]).reshape(-1, self.region.size)
        if len(tangents) > 1 and self.region.size <= BENDS_UP_TO and not self.edge_price:
            slopes = self.surface.gradients(along) - self.surface.gradients(move[None])
            others = np.repeat(1 - np.eye(len(tangents)), len(lengths), axis=0)
            stiffness = np.maximum(self._convex(curvatures), np.median(np.abs(curvatures)))
            along -= np.clip(others * (slopes @ tangents.T) / stiffness, -0.5, 0.5) @ tangents
        if self.edge and self.edge_price:
            along = self.edge.project(along, np.minimum(self.edge.excess(move[None]), 0.0))
        outward = np.linalg.pinv(self.normals).T
        across = (move + lengths * outward[:, None]).reshape(-1, self.region.size)
        moves = self._feasible(np.vstack([along, across]))
        return moves.reshape(-1, len(lengths), self.region.size)


def _quadratic_programme(
    gradient: Vector, curvatures: Vector, vectors: Matrix, normals: Matrix, limits: Vector
) -> tuple[Vector, Vector]:
    """Minimise a convex quadratic subject to `normals @ step <= limits`.

    Returns the step and the Lagrange multipliers. The Hessian is given by its eigenvalues and
    eigenvectors. The dual is a non-negative least-squares problem (Lawson and Hanson, 1974).
    """
    from scipy.optimize import nnls  # SciPy is slow to import, so it is imported on demand.

    unit = float(curvatures.max())
    root = vectors / np.sqrt(curvatures / unit)
    free = -root @ (gradient / unit @ root)
    violations = normals @ free - limits
    if (worst := violations.max()) <= 0:
        return free, np.zeros(len(limits))
    system = np.vstack([(normals @ root).T, violations / worst])
    dual = nnls(system, np.append(np.zeros(len(gradient)), 1.0), maxiter=30 * len(limits))[0]
    if (slack := 1 - system[-1] @ dual) < 1e-12:  # The constraints contradict each other.
        return np.zeros(len(gradient)), np.zeros(len(limits))
    multipliers = worst * dual / slack
    return free - root @ (multipliers @ normals @ root), unit * multipliers
