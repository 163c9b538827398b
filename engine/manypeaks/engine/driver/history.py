"""Remembers the evaluated points, so that none is paid for twice."""

import hashlib
from dataclasses import field
from functools import cached_property
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Indices, Matrix, Vector
from manypeaks.engine.core.codec import Part, stored
from manypeaks.engine.core.space import Space

CAPACITY = 2**17
"""The most points remembered in a discrete space, which bounds the state at 2 MiB. Past this many,
each new point replaces the oldest."""
CAPACITY_WITH_REALS = 2**14
"""The same for a space with a real parameter. It can be smaller, because such points repeat only on
the boundary or where a niche has converged."""
_GROWTH = 512


def fingerprint(point: Vector) -> int:
    """Return a 64-bit hash of the point's bytes, which is the same in every process."""
    return int.from_bytes(hashlib.blake2b(point.tobytes(), digest_size=8).digest(), signed=True)


@stored
class History(Part):
    """The loss of each recent point, by its fingerprint. It is a ring buffer."""

    rng: np.random.Generator
    """The generator behind `new_point`. It is not the algorithm's, whose draws it must not
    disturb."""
    capacity: int
    fingerprints: Indices = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    losses: Vector = field(default_factory=lambda: np.empty(0))
    """The latest loss of each point, or NaN while its trial is outstanding."""
    added: int = 0

    @classmethod
    def empty(cls, space: Space, rng: np.random.Generator) -> Self:
        """Return a history with no points, and with the capacity that suits the space."""
        return cls(rng, CAPACITY_WITH_REALS if space.size is None else CAPACITY)

    @cached_property
    def _rows(self) -> dict[int, int]:
        return {digest: row for row, digest in enumerate(self.fingerprints[: self.added].tolist())}

    def loss_of(self, digest: int) -> float | None:
        """Return the loss for a fingerprint: NaN if it is awaited, and None if it is unknown."""
        row = self._rows.get(digest)
        return None if row is None else self.losses.item(row)

    def losses_at(self, points: Matrix) -> Vector:
        """Return the loss at each row. Raises `KeyError` for a point that is not remembered."""
        return self.losses[[self._rows[fingerprint(point)] for point in points]]

    def remember(self, digest: int, loss: float) -> None:
        """Set the loss for a fingerprint. A new one replaces the oldest if the history is full."""
        rows = self._rows
        if (row := rows.get(digest)) is None:
            row = self.added % self.capacity
            if self.added >= self.capacity:
                del rows[self.fingerprints.item(row)]
            elif row == len(self.losses):
                self.fingerprints = np.pad(self.fingerprints, (0, _GROWTH))
                self.losses = np.pad(self.losses, (0, _GROWTH))
            self.fingerprints[row], rows[digest] = digest, row
            self.added += 1
        self.losses[row] = loss

    def covers(self, space: Space) -> bool:
        """Say whether every point of the space is remembered, which only a discrete one allows."""
        return len(self._rows) == space.size

    def new_point(self, space: Space) -> Vector:
        """Return a random point that is not remembered. The history must not cover the space."""
        if space.size is None:
            # A range only a few floats wide can run out, and then a repeat is the only way on.
            points = space.uniform(16, self.rng)
            known = [fingerprint(point) in self._rows for point in space.canonical(points)]
            return np.asarray(points[np.argmin(known)])
        levels = [int(width) for width in space.width]
        digits = [int(self.rng.integers(count)) for count in levels]
        # Counting on from a random point reaches a new one within `capacity` steps.
        while True:
            point: Vector = (space.low + digits) / space.width
            if fingerprint(point) not in self._rows:
                return point
            for place, count in enumerate(levels):
                digits[place] = (digits[place] + 1) % count
                if digits[place]:
                    break
