"""Infers a symmetry from two equally good optima, and applies it to the others.

Equal optima often come from parts that can change places, such as the lines of a spectrum, or from
a mirror image. If one optimum has the coordinates of another in a different order, or reflected in
the middle of their ranges, one trial tests that change on an ordinary point. If the loss stays the
same, the image of every optimum is tried, and is then treated as a recombinant is.

The ranges suggest a few symmetries too, and those are tested as soon as one optimum is known.
"""

from collections import defaultdict
from dataclasses import field

import numpy as np

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Indices, Matrix, Vector
from manypeaks.engine.core.codec import ADDED, stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.space import Space

MATCH = 1e-3
"""Two coordinates match if they differ by less than this share of the optima's distance."""
IMAGE = 1e-2
"""An image is a known point if it lies within this share of the distance to another optimum."""
AGREEMENT = 1e-4
"""Two losses count as the same if they differ by less than this share of their gap to the best."""
MAX_SYMMETRIES = 6
"""Images of images are tried too, so a few symmetries reach a great many optima."""
ALLOWANCE = (24, 0.04)
"""Images may take the first number of trials, plus the second share of all. A local optimum can
have millions of them, which must not hold up the search for a better one."""
MAX_WAITING = 256
MAX_TRIED = 32


@stored
class Symmetry:
    """It gives each coordinate the offset from the middle that `order` names, times its sign."""

    order: Indices
    signs: Vector

    def apply(self, space: Space, points: Matrix) -> Matrix:
        """Return the image of each point."""
        middle = space.lower + 0.5
        return np.asarray(middle + self.signs * (points - middle)[..., self.order])


@stored
class Symmetries:
    """The symmetries that have been confirmed, and the images that are yet to be tried."""

    known: list[Symmetry] = field(default_factory=list)
    waiting: list[Vector] = field(default_factory=list)
    tried: list[Vector] = field(default_factory=list)
    guess: Symmetry | None = None
    witness: Evaluated | None = None
    """The image of an ordinary point under the `guess`, and the loss that would confirm it."""
    suggested: int = field(default=0, metadata=ADDED)
    """How many of the `SUGGESTIONS` have been tested or passed over."""
    drawn: int = field(default=0, metadata=ADDED)
    """The number of images that have been tried since the best loss last fell."""

    def suggest(self, space: Space, ordinary: Evaluated | None) -> None:
        """Test the next symmetry that the ranges suggest, on the image of the `ordinary` result."""
        while ordinary and not self.guess and self.suggested < len(SUGGESTIONS):
            suggestion, self.suggested = SUGGESTIONS[self.suggested], self.suggested + 1
            # If the first two parts cannot change places, the others are not tried.
            if (suggestion is not _rotation or self.known) and (guess := suggestion(space)):
                self._test(space, guess, ordinary)

    def learn(
        self, space: Space, archive: Archive, row: int, threshold: float, ordinary: Evaluated
    ) -> bool:
        """Take the new one of the best optima in this row. Say whether it was known as an image.

        The image of the `ordinary` result is to confirm any symmetry that it suggests.
        """
        point, best = archive.points[row], archive.losses <= threshold
        best[row] = False
        if space.has_levels:
            return False
        if not len(others := archive.points[best]):
            # The optimum is better than all others, so their images are no longer wanted.
            self.waiting, self.drawn = [self.witness.point] if self.witness else [], 0
            self._queue([each.apply(space, point) for each in self.known])
            return False
        spacing = float(space.distances_to(others, point).min())
        foreseen = any(
            space.distances_to(each.apply(space, others), point).min() <= IMAGE * spacing
            for each in self.known
        )
        self._queue([each.apply(space, point) for each in self.known])
        room = not foreseen and len(self.known) < MAX_SYMMETRIES
        if room and (guess := _symmetry_between(space, others, point, MATCH * spacing)):
            self._test(space, guess, ordinary)
        return foreseen

    def observe(self, space: Space, result: Evaluated, archive: Archive, scale: LossScale) -> None:
        """Take the result of an image. If it confirms the guess, queue the optima's images."""
        guess, witness = self.guess, self.witness
        if not (guess and witness and np.array_equal(result.point, witness.point)):
            return
        self.guess = self.witness = None
        if abs(result.loss - witness.loss) < AGREEMENT * (witness.loss - scale.best):
            self.known.append(guess)
            self._queue(list(guess.apply(space, archive.points[archive.losses <= scale.threshold])))

    def draw(self, space: Space, archive: Archive, trials: int) -> Matrix:
        """Return the next new image as a row, or no rows if none is due after these `trials`."""
        while self.waiting and self.drawn < ALLOWANCE[0] + ALLOWANCE[1] * trials:
            image = space.snap(self.waiting.pop())
            gaps = space.distances_to(np.vstack([archive.points, *self.tried]), image)
            spacing = np.sort(gaps[: len(archive)])[:2].max(initial=0.0)
            if (gaps > IMAGE * spacing).all():
                self.tried = [*self.tried, image][-MAX_TRIED:]
                self.drawn += 1
                return image[None]
        return np.empty((0, space.dimension))

    def _test(self, space: Space, guess: Symmetry, ordinary: Evaluated) -> None:
        self.witness = Evaluated(space.snap(guess.apply(space, ordinary.point)), ordinary.loss)
        self.guess = guess
        self._queue([self.witness.point])

    def _queue(self, images: list[Vector]) -> None:
        self.waiting = [*self.waiting, *images][-MAX_WAITING:]


def _parts(space: Space) -> Indices:
    """Return the coordinates of what may be exchangeable parts, with a row for each part.

    The coordinates in a column have the same range. There are no rows if no two ranges are equal.
    """
    groups = defaultdict(list)
    for axis, limits in enumerate(zip(space.low, space.high, space.logarithmic, strict=True)):
        groups[limits].append(axis)
    most = max(map(len, groups.values()))
    return np.array([group for group in groups.values() if len(group) == most > 1]).T


def _reordering(space: Space, parts: Indices) -> Symmetry:
    """Return the symmetry that moves each of these parts to the place of the next."""
    order = np.arange(space.dimension)
    order[parts] = np.roll(parts, 1, axis=0)
    return Symmetry(order, np.ones(space.dimension))


def _exchange(space: Space) -> Symmetry | None:
    return _reordering(space, parts[:2]) if len(parts := _parts(space)) else None


def _rotation(space: Space) -> Symmetry | None:
    return _reordering(space, parts) if len(parts := _parts(space)) > 2 else None


def _mirror(space: Space) -> Symmetry | None:
    centred = space.low == -space.high
    return Symmetry(np.arange(space.dimension), 1.0 - 2 * centred) if centred.any() else None


SUGGESTIONS = (_exchange, _rotation, _mirror)
"""Two parts with equal ranges change places, all of them move on by one, or every parameter whose
range is centred on 0 changes its sign. The first two together give every order of the parts."""


def _symmetry_between(
    space: Space, others: Matrix, point: Vector, within: float
) -> Symmetry | None:
    """Return a symmetry that takes one of the `others` to `point`, changing as little as it can."""
    from scipy.optimize import linear_sum_assignment

    offsets, target = others - (space.lower + 0.5), point - (space.lower + 0.5)
    errors = np.abs(np.sort(np.abs(offsets)) - np.sort(np.abs(target))).max(axis=1)
    if errors.min() > within:
        return None
    source = offsets[errors.argmin()]
    straight, mirrored = np.abs(target[:, None] - source), np.abs(target[:, None] + source)
    flips = mirrored + within < straight
    costs = np.where(flips, mirrored + within, straight) + within * (1 - np.eye(len(point)))
    rows, order = linear_sum_assignment(costs)
    return Symmetry(order, np.where(flips[rows, order], -1.0, 1.0))
