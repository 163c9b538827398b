"""The ellipsoid in which a noisy objective is sampled and modelled."""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.space import Space

FULL_UP_TO = 20
"""With more coordinates than this, the model has no cross terms and the region cannot turn. The
number of cross terms, and so of the trials that fit them, grows with the square of the size."""
MAX_HALF_WIDTH = 0.49
"""No axis is longer than this, in box widths. An offset on a periodic axis is then unambiguous."""
INNER_SHELL = 0.5
"""Half of a design lies at this share of the radius. A second shell tells the slope at the centre
from the cubic terms, and a smaller one does so with more noise."""
LEAST_LEVELS_ACROSS = 1.5
"""An integer is modelled only while the half-width is at least this many levels, and more if there
are many coordinates, of which each then has a smaller share of a move."""
_ROUNDING = 1e-9
_SHORTEST = 1e-100
_LEAST_ULPS = 64
_LEAST_ASPECT = 1e-12


@stored
class NoisyRegion:
    """A trust region. A *move* z in the unit ball stands for the offset `z @ axes`."""

    centre: Vector
    modelled: Mask
    """The coordinates that vary in the region. The others keep the centre's levels."""
    axes: Matrix
    """A half-axis in each row, in box widths, with a column for each modelled coordinate."""

    @classmethod
    def of(cls, centre: Vector, modelled: Mask, covariance: Matrix, sigma: float) -> Self:
        """Return the region that reaches one standard deviation of sigma²·covariance."""
        part = covariance[np.ix_(modelled, modelled)]
        widths = np.sqrt(np.maximum(part.diagonal(), np.finfo(float).tiny))
        values, vectors = np.linalg.eigh(part / widths / widths[:, None])
        root = (vectors * np.sqrt(np.maximum(values, _LEAST_ASPECT))) @ vectors.T
        region = cls(centre, modelled, root * np.maximum(sigma * widths, _SHORTEST))
        region.stretch(np.eye(len(part)))
        return region

    @property
    def size(self) -> int:
        """The number of modelled coordinates."""
        return len(self.axes)

    @property
    def radius(self) -> float:
        """The length of the longest half-axis, in box widths."""
        return float(np.linalg.norm(self.axes, axis=1).max(initial=0.0))

    def log_volume(self) -> float:
        """Return the logarithm of the product of the half-axes."""
        return float(np.linalg.slogdet(self.axes)[1])

    def widths(self) -> Vector:
        """Return how far each coordinate can change alone within the region, in box widths."""
        widths = np.zeros(len(self.centre))
        widths[self.modelled] = 1 / np.linalg.norm(np.linalg.inv(self.axes), axis=1)
        return widths

    def stretch(self, transform: Matrix) -> None:
        """Make the rows of `transform`, which are moves, the new half-axes, within their limits."""
        if not self.size:
            return
        axes = transform @ self.axes
        if self.size <= FULL_UP_TO:
            _, lengths, directions = np.linalg.svd(axes)
        else:
            lengths = np.linalg.norm(axes, axis=1)
            directions = axes / lengths[:, None]
        rounding = np.abs(directions) @ np.spacing(np.abs(self.centre[self.modelled]))
        shortest = max(_LEAST_ASPECT * min(lengths.max(), 1.0), _SHORTEST)
        lengths = np.clip(lengths, _LEAST_ULPS * rounding + shortest, MAX_HALF_WIDTH)
        self.axes = np.ascontiguousarray(directions * lengths[:, None])

    def scale(self, factor: float) -> None:
        """Multiply every half-axis by `factor`, within its limits."""
        self.stretch(factor * np.eye(self.size))

    def grows(self, transform: Matrix) -> bool:
        """Return whether `stretch` would lengthen some axis by half or more, given the limits."""
        after = replace(self)
        after.stretch(transform)
        return bool(np.linalg.norm(after.axes @ np.linalg.inv(self.axes), axis=1).max() > 1.5)

    def without_narrow_integers(self, space: Space) -> Self:
        """Return the slice in which integers are held if a design would seldom change them.

        That is the region itself if there are none.
        """
        if not space.has_levels:
            return self
        narrow = self.modelled & (self.widths() < self._least_widths(space))
        return self._over(space, self.modelled & ~narrow) if narrow.any() else self

    def with_integers(self, space: Space, joining: Mask) -> Self:
        """Return the region in which the `joining` integers vary too, by a few levels."""
        return self._over(space, self.modelled | joining)

    def _least_widths(self, space: Space) -> Vector:
        levels = max(LEAST_LEVELS_ACROSS, 0.7 * math.sqrt(self.size))
        return np.where(space.discrete, np.minimum(levels / space.width, 0.3), 0.0)

    def _over(self, space: Space, modelled: Mask) -> Self:
        covariance = np.diag((1.5 * self._least_widths(space)) ** 2)
        if (kept := modelled & self.modelled).any():
            _, triangle = np.linalg.qr(np.linalg.inv(self.axes)[kept[self.modelled]].T)
            root = np.linalg.inv(triangle)
            covariance[np.ix_(kept, kept)] = root @ root.T
        return self.of(self.centre, modelled, covariance, 1.0)

    def points_at(self, space: Space, moves: Matrix) -> Matrix:
        """Return the snapped point for each move."""
        offsets = np.zeros((len(moves), len(self.centre)))
        # Rounding must neither stop a move just short of a bound, nor lift a point off one.
        shifts = (1 + _ROUNDING) * moves @ self.axes
        shifts[np.abs(shifts) < _ROUNDING * np.abs(self.axes).max(axis=0, initial=0.0)] = 0.0
        offsets[:, self.modelled] = shifts
        return np.where(offsets == 0, self.centre, space.snap(self.centre + offsets))

    def moves_to(self, space: Space, points: Matrix) -> Matrix:
        """Return the move to each point, whatever its other coordinates are."""
        moves: Matrix = space.offsets(points, self.centre)[:, self.modelled] @ np.linalg.inv(
            self.axes
        )
        return moves

    def distances_to(self, space: Space, points: Matrix) -> Vector:
        """Return the length of the move to each point, or infinity if it has other levels."""
        elsewhere = (points != self.centre)[:, ~self.modelled].any(axis=1)
        return np.where(elsewhere, np.inf, np.linalg.norm(self.moves_to(space, points), axis=1))

    def snapped(self, space: Space, moves: Matrix) -> Matrix:
        """Return moves that are like these, but lead to snapped points within the region."""
        moves = self.moves_to(space, self.points_at(space, moves))
        # Clipping at a bound can throw a point far out of a narrow, slanted region.
        moves /= np.maximum(np.linalg.norm(moves, axis=1), 1.0)[:, None]
        return self.moves_to(space, self.points_at(space, moves))

    def bounds(self, space: Space) -> tuple[Matrix, Vector]:
        """Return the unit normals A and the limits b for which the box is `A @ move <= b`."""
        extents = np.linalg.norm(self.axes, axis=0)
        reach = np.zeros(len(self.centre))
        reach[self.modelled] = np.minimum(3 * extents, MAX_HALF_WIDTH)
        ends = space.snap(self.centre + np.array([reach, -reach]))
        room = np.abs(space.offsets(ends, self.centre))[:, self.modelled] / extents
        normals = self.axes.T / extents[:, None]
        return np.vstack([normals, -normals]), room.ravel()

    def design(self, count: int, rng: np.random.Generator, paired: bool) -> Matrix:
        """Return `count` moves along random orthogonal axes, on two shells.

        If they are `paired`, each is followed by its opposite, so no even term passes for a slope.
        """
        drawn = math.ceil(count / 2) if paired else count
        frames = [
            np.linalg.qr(rng.standard_normal((self.size, min(self.size, drawn))))[0].T
            for _ in range(math.ceil(drawn / self.size))
        ]
        shells = np.where(np.arange(drawn) % 2, INNER_SHELL, 1.0) * rng.uniform(0.85, 1.1, drawn)
        lengths = np.minimum(shells, 1.0) * rng.choice([-1.0, 1.0], drawn)
        moves: Matrix = np.vstack(frames)[:drawn] * lengths[:, None]
        if paired:
            moves = np.stack([moves, -moves], axis=1).reshape(-1, self.size)
        return moves[:count]
