"""Compares a point with its neighbours on discrete coordinates, by sequential repeats.

This is a race (Maron and Moore, 1994). A neighbour leaves it once it is clearly worse than the
centre, and becomes the centre once it is clearly better.
"""

import math
from dataclasses import field

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space

WORSE = 2.5
"""A neighbour leaves the race when it is this many standard errors worse. Fewer saves repeats, but
may drop one that is better."""
BETTER = 2.3
"""A neighbour becomes the centre when it is this many standard errors better."""
BETTER_AT_LAST = 1.0
"""When the repeats have run out, this many are enough. Fewer would let ties move the centre."""
CERTAIN = 3.3
"""A difference of this many standard errors shows that the loss is not flat."""
MOST_REPEATS = 64
"""The most repeats of one point. They resolve about a third of a standard deviation."""
TIED_TRIALS = 320
"""Neighbours that tie share this many trials, which bounds the cost of a choice with no effect."""
FEW_REPEATS = 8
"""The repeats that each tied neighbour gets in any case, and all that it gets in a quick race."""
MOST_LATE_MOVES = 4
"""After this many changes `BETTER_AT_LAST` no longer holds, so that ties cannot go on for ever."""
_FAILURES = 4
_GUESS_FREEDOM = 4


@stored
class Tally:
    """The results at one point."""

    point: Vector
    asked: int = 0
    failures: int = 0
    losses: list[float] = field(default_factory=list)

    @property
    def mean(self) -> float:
        """The mean of the trials that succeeded, or infinity if none did."""
        return math.fsum(self.losses) / len(self.losses) if self.losses else math.inf

    @property
    def squares(self) -> float:
        """The sum of the squared deviations from the mean."""
        return float(np.var(self.losses)) * len(self.losses) if self.losses else 0.0


@stored
class LevelRace:
    """A race over the `raced` coordinates of `origin`. Call `begin` first."""

    origin: Vector
    raced: Mask
    guess: float
    """The standard deviation of the noise, as it was known before the race."""
    thorough: bool
    """Whether it resolves small differences. A quick race finds only the large ones."""
    changes: int = 0
    """How often this race and the earlier ones have moved the centre."""
    tallies: list[Tally] = field(default_factory=list)
    """The centre, and then its neighbours."""
    noise: float = 0.0
    """The standard deviation among the points that are about as good as the centre."""
    rises: bool = False
    """Whether some point has proved worse than another."""
    ended: bool = False

    def begin(self, space: Space) -> None:
        """Enter the origin and its neighbours."""
        self.noise = self.guess
        self._centre_on(space, Tally(self.origin))

    @property
    def settling(self) -> bool:
        """Whether every neighbour has either left the race or had a few repeats."""
        return all(tally.asked >= FEW_REPEATS for tally in self._running())

    @property
    def centre(self) -> Tally:
        """The best point so far."""
        return self.tallies[0]

    def next_round(self) -> Matrix:
        """Return the points to evaluate next. Each one in the race gets half as many again."""
        running = self._running()
        counts = [max(2, tally.asked // 2) for tally in running]
        most = max((t.asked + n for t, n in zip(running, counts, strict=True)), default=0)
        counts.append(max(min(2 * most, most + 8) - self.centre.asked, 1))
        running.append(self.centre)
        for tally, count in zip(running, counts, strict=True):
            tally.asked += count
        return np.repeat([tally.point for tally in running], counts, axis=0)

    def update(self, space: Space, results: list[Evaluated]) -> None:
        """Take a round's results, move the centre if a neighbour is better, and perhaps end."""
        by_point = {tally.point.tobytes(): tally for tally in self.tallies}
        for result in results:
            if tally := by_point.get(result.point.tobytes()):
                if result.loss < math.inf:
                    tally.losses.append(result.loss)
                else:
                    tally.failures += 1
        near = [t for t in self.tallies if abs(t.mean - self.centre.mean) < 3 * self.noise]
        self.noise = _pooled(near, self.guess)
        scores = [self._score(tally) for tally in self.tallies[1:]]
        # The more comparisons there are, the more evidence each needs.
        allowance = 2 * math.log(max(len(scores), 1))
        self.rises |= any(CERTAIN**2 + allowance < score**2 < math.inf for score in scores)
        limit = math.sqrt(BETTER**2 + allowance + 2 * math.log1p(self.changes))
        if self.thorough and self.changes < MOST_LATE_MOVES and not self._running():
            limit = math.sqrt(BETTER_AT_LAST**2 + allowance)
        better = [t for t, score in zip(self.tallies[1:], scores, strict=True) if score < -limit]
        if better:
            self.changes += 1
            self._centre_on(space, min(better, key=lambda tally: tally.mean))
        else:
            self.ended = not self._running()

    def steepness(self) -> Vector:
        """Return the mean rise to the neighbours on each coordinate, in standard deviations."""
        rises, counts = np.zeros(len(self.raced)), np.zeros(len(self.raced))
        for tally in self.tallies[1:]:
            changed = tally.point != self.centre.point
            known = tally.losses and self.centre.losses
            rises[changed] += (tally.mean - self.centre.mean) / self.noise if known else math.inf
            counts += changed
        return rises / np.maximum(counts, 1)

    def gap(self) -> float:
        """Return the expected fall to the neighbour that is likeliest to be better."""
        falls = [0.0]
        for tally in self.tallies[1:]:
            if math.isfinite(score := self._score(tally)):
                density = math.exp(-score * score / 2) / math.sqrt(2 * math.pi)
                below = math.erfc(score / math.sqrt(2)) / 2
                falls.append(self._error(tally) * (density - score * below))
        return max(falls)

    def resolution(self, space: Space) -> float:
        """Return the distance to the furthest neighbour that may be as good as the centre."""
        tied = [tally for tally in self.tallies[1:] if self._score(tally) < WORSE]
        return max((space.distance(t.point, self.centre.point) for t in tied), default=0.0)

    def _centre_on(self, space: Space, centre: Tally) -> None:
        known = {tally.point.tobytes(): tally for tally in self.tallies}
        self.tallies = [centre] + [
            known.get(point.tobytes()) or Tally(point)
            for point in neighbours(space, centre.point, self.raced)
        ]

    def _running(self) -> list[Tally]:
        tied = [
            tally
            for tally in self.tallies[1:]
            if (self._score(tally) < WORSE if tally.losses else tally.failures < _FAILURES)
        ]
        share = min(MOST_REPEATS, TIED_TRIALS // max(len(tied), 1)) if self.thorough else 0
        return [tally for tally in tied if tally.asked < max(share, FEW_REPEATS)]

    def _error(self, tally: Tally) -> float:
        return math.hypot(
            _pooled([tally], self.noise) / math.sqrt(len(tally.losses)),
            self.noise / math.sqrt(len(self.centre.losses)),
        )

    def _score(self, tally: Tally) -> float:
        """Return by how many standard errors a neighbour is worse than the centre."""
        if not tally.losses:
            return math.inf
        if not self.centre.losses:
            return -math.inf if self.centre.failures >= _FAILURES else 0.0
        return (tally.mean - self.centre.mean) / self._error(tally)


def _pooled(tallies: list[Tally], guess: float) -> float:
    """Return the standard deviation within the tallies. With few repeats it leans on the guess."""
    freedom = sum(max(len(tally.losses) - 1, 0) for tally in tallies)
    squares = sum(tally.squares for tally in tallies) + _GUESS_FREEDOM * guess**2
    return math.sqrt(squares / (freedom + _GUESS_FREEDOM)) or guess


def neighbours(space: Space, point: Vector, raced: Mask) -> list[Vector]:
    """Return the points that differ in one `raced` coordinate, by one level or by any choice."""
    found: dict[bytes, Vector] = {}
    for index in np.flatnonzero(raced):
        levels = space.width[index]
        steps = np.arange(1 - levels, levels) if space.unordered[index] else np.array([-1.0, 1.0])
        points = np.tile(point, (len(steps), 1))
        points[:, index] += steps / levels
        points[:, index] = space.snap(points)[:, index]
        found |= {each.tobytes(): each.copy() for each in points if each[index] != point[index]}
    return list(found.values())
