"""`eda-ls`, an estimation of distribution algorithm with local search (Zhou and others, 2015).

Children are drawn from a histogram of each coordinate. Some coordinates are then replaced with the
vertex of a parabola through good members. When the population stalls, a niche polishes a member.
"""

import math
from dataclasses import field
from typing import ClassVar

import numpy as np

from manypeaks.engine.algorithms.evolution.base import Work
from manypeaks.engine.algorithms.evolution.converging import Converging
from manypeaks.engine.algorithms.evolution.generation import Generation
from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.cmsa import Child
from manypeaks.engine.local.niche import Niche, default_population
from manypeaks.engine.local.start import PROMISING, Start
from manypeaks.engine.local.surrogate import ModelStep

INNER_BINS = 13
"""The number of equal bins across the range that the population covers in a coordinate."""
OUTER_WEIGHT = 0.1
"""The weight of each of the two bins that lie between that range and the bounds."""
PARABOLA_SHARE = 0.2
"""The share of a child's coordinates that come from parabolas."""
GOOD_SHARE = 0.2
"""Parabolas go through members from this share of the best, and a polish starts at one of them."""
STALL_GENERATIONS = 50
STALL_CHANGE = 0.1
"""The population has stalled if, over STALL_GENERATIONS, the spread of its losses or of its points
has shrunk by less than this share."""


def sample_histograms(members: Matrix, space: Space, rng: np.random.Generator) -> Matrix:
    """Draw as many points as there are members, each coordinate from its own histogram.

    An inner bin has weight 1, plus 1 for each member in it. A coordinate is uniform within its bin.
    A periodic coordinate is drawn from the period around the members' mean, and is not wrapped.
    """
    lower, upper = space.lower, space.upper
    if space.has_periods:
        centre = space.mean(members)
        members = space.unwrap(members, centre)
        lower = np.where(space.periodic_mask, centre - 0.5, lower)
        upper = lower + 1
    ranked = np.sort(members, axis=0)
    low = np.maximum(lower, ranked[0] - (ranked[1] - ranked[0]) / 2)
    high = np.minimum(upper, ranked[-1] + (ranked[-1] - ranked[-2]) / 2)
    width = (high - low) / INNER_BINS
    filled = np.minimum(np.floor((members - low) / np.maximum(width, 1e-300)), INNER_BINS - 1)
    lots = np.vstack([filled, np.indices((INNER_BINS, space.dimension))[0]])
    size = len(lots)
    picks = rng.uniform(-OUTER_WEIGHT, size + OUTER_WEIGHT, members.shape)
    bins = np.take_along_axis(lots, np.minimum(picks.astype(int), size - 1), axis=0)
    shares = rng.random(members.shape)
    points: Matrix = low + (bins + shares) * width
    for outer, edge, bound in ((picks < 0, low, lower), (picks >= size, high, upper)):
        rows, columns = np.nonzero(outer & (edge != bound))
        points[rows, columns] = edge[columns] + shares[rows, columns] * (bound - edge)[columns]
    return points


def vertices(ranked: Matrix, losses: Vector) -> Matrix:
    """Return the vertex of the parabola through each three successive rows, by coordinate.

    The rows must be sorted with the best first. Where there is no vertex, the best row's coordinate
    is returned.
    """
    best, middle, worst = ranked[:-2], ranked[1:-1], ranked[2:]
    with np.errstate(all="ignore"):
        rise = ((losses[1:-1] - losses[:-2]) / (losses[2:] - losses[:-2]))[:, None]
        near, far = middle - best, worst - best
        moves = (near**2 - rise * far**2) / (near - rise * far) / 2
    return best + np.where(np.isfinite(moves), moves, 0.0)


@stored
class EdaLs(Converging):
    """The method of Zhou, Sun and Zhang. Its members are kept sorted, with the best first."""

    POPULATION: ClassVar[int] = 150

    spreads: list[float] = field(default_factory=list)
    """The spreads of the losses and of the points, when they were last compared."""
    polish: Niche | None = None
    """The local search that is under way, if any."""
    polishes: int = 0

    def begin_run(self, space: Space, sample: Vector) -> None:
        """Sort the initial population, and note its spreads."""
        self._keep_best(self.members, self.losses)
        self.spreads = self._spreads(space)

    def breed(self, space: Space) -> tuple[Matrix, None]:
        """Draw children from the histograms, and replace some coordinates with vertices."""
        points, rng = sample_histograms(self.members, space, self.rng), self.rng
        good = self._good_count()
        guesses = vertices(space.unwrap(self.members[:good], self.members[0]), self.losses[:good])
        guesses = guesses[rng.integers(len(guesses), size=self.population)]
        points = np.where(rng.random(points.shape) < PARABOLA_SHARE, guesses, points)
        return space.halfway_back(points, self.members), None

    def select(self, space: Space, offspring: Generation) -> None:
        """Keep the best of the members and the children together."""
        # Children come first, so that they win ties and the population can cross a flat region.
        self._keep_best(
            np.vstack([offspring.points, self.members]), np.r_[offspring.losses, self.losses]
        )

    def after_generation(self, space: Space, repeated: float) -> None:
        """Unless a polish is running, check for convergence and start a polish on a stall."""
        if self.polish:
            return
        super().after_generation(space, repeated)
        if not len(self.losses) or self.generation % STALL_GENERATIONS:
            return
        before, self.spreads = self.spreads, self._spreads(space)
        pairs = zip(before, self.spreads, strict=True)
        if any(now > (1 - STALL_CHANGE) * then for then, now in pairs):
            member = self.member(int(self.rng.integers(self._good_count())))
            sigma = float(space.std(self.members).mean())
            start = Start(PROMISING, member.point, member.loss, sigma, thorough=True)
            self.polish = Niche.at(start, default_population(space.dimension))
            self.polishes += 1

    def auxiliary_trials(self, space: Space) -> Work:
        """Return what the running polish needs evaluated."""
        if not (niche := self.polish):
            return []
        owner, sample = -self.polishes, niche.cmsa.sample
        needs = niche.needs(self.pending.outstanding(owner), lambda n: sample(space, n, self.rng))
        return [(owner, item) for item in needs]

    def observe_auxiliary(self, space: Space, owner: int, item: Child | ModelStep) -> None:
        """Pass a result to the polish. If it ends with a gain, inject and archive its best."""
        if owner != -self.polishes or not (niche := self.polish):
            return
        if isinstance(item, ModelStep):
            niche.observe_model_step(item, space, self._polish_loss_scale())
        else:
            niche.observe_child(item, space)
            if len(niche.children) >= niche.population:
                niche.end_generation(space, self._polish_loss_scale())
        if niche.converged:
            self.polish = None
            if niche.best.loss < niche.start.loss:
                self.inject(space, niche.best)
                self.archive_update.submit(space, niche.best)

    def inject(self, space: Space, result: Evaluated) -> None:
        """Put an outside result in place of the worst member if it is better, and sort again."""
        super().inject(space, result)
        self._keep_best(self.members, self.losses)

    def best_member(self) -> Evaluated:
        """Return the best point of this run, which may be that of the running polish."""
        if self.polish and self.polish.best.loss < self.losses[0]:
            return self.polish.best
        return super().best_member()

    def _polish_loss_scale(self) -> LossScale:
        """Return the polish's loss scale. With no tolerance given, it asks for every digit."""
        loss_scale = self.archive_update.loss_scale
        return loss_scale if loss_scale.given_tolerance else LossScale(None, loss_scale.best)

    def _good_count(self) -> int:
        return max(3, math.floor(GOOD_SHARE * self.population))

    def _keep_best(self, points: Matrix, losses: Vector) -> None:
        rows = np.argsort(losses, kind="stable")[: self.population]
        self.members, self.losses = points[rows], losses[rows]

    def _spreads(self, space: Space) -> list[float]:
        """Return the spread of the losses and that of the points.

        The publication watches the relative change in the best value instead. That would make the
        search depend on a constant added to the objective.
        """
        gap = float(self.losses[self.population // 2]) - float(self.losses[0])
        return [gap, float(space.extent(self.members).mean())]
