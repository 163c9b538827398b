"""Remembers the evaluated points of a space with no real parameter, so none is paid for twice."""

import hashlib
from dataclasses import field

import numpy as np

from manypeaks.engine.arrays import Indices, Matrix, Vector
from manypeaks.engine.codec import Part, stored
from manypeaks.engine.space import Space

CAPACITY = 2**17
"""Bounds the state at 2 MiB. Past this many points, each new one replaces the oldest."""


def fingerprint(point: Vector) -> int:
    return int.from_bytes(hashlib.blake2b(point.tobytes(), digest_size=8).digest(), signed=True)


@stored
class History(Part):
    rng: np.random.Generator
    fingerprints: Indices = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    losses: Vector = field(default_factory=lambda: np.empty(0))
    """NaN while the point's trial is outstanding."""
    added: int = 0

    def loss_at(self, point: Vector) -> float | None:
        found = self.losses[self.fingerprints == fingerprint(point)]
        return float(found[0]) if len(found) else None

    def losses_at(self, points: Matrix) -> Vector:
        """Every point must be remembered."""
        known = dict(zip(self.fingerprints.tolist(), self.losses.tolist(), strict=True))
        return np.array([known[fingerprint(point)] for point in points])

    def remember(self, point: Vector, loss: float) -> None:
        mark = fingerprint(point)
        if (known := self.fingerprints == mark).any():
            self.losses[known] = loss
            return
        if self.added < CAPACITY:
            self.fingerprints = np.append(self.fingerprints, mark)
            self.losses = np.append(self.losses, loss)
        else:
            self.fingerprints[self.added % CAPACITY] = mark
            self.losses[self.added % CAPACITY] = loss
        self.added += 1

    def covers(self, space: Space) -> bool:
        return len(self.fingerprints) == space.size

    def new_point(self, space: Space) -> Vector:
        """A point that is not remembered. There must be one."""
        levels = [int(width) for width in space.width]
        digits = [int(self.rng.integers(count)) for count in levels]
        known = set(self.fingerprints.tolist())
        # Counting on from a random point reaches a new one within len(known) steps.
        while True:
            point: Vector = (space.low + digits) / space.width
            if fingerprint(point) not in known:
                return point
            for place, count in enumerate(levels):
                digits[place] = (digits[place] + 1) % count
                if digits[place]:
                    break
