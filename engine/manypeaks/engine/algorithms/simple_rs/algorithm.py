"""`simple-rs-cmsa-es` runs CMSA-ES from uniform centres, the best first.

Each finished search leaves a taboo ball, which later searches avoid. `docs/published-methods.md`
lists what the publication leaves open, and the choices that are made here.
"""

import itertools
import math
from dataclasses import field
from typing import ClassVar, Self

import numpy as np

from manypeaks.engine.algorithms.simple_rs.balls import Balls
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.archive_update import ArchiveUpdate
from manypeaks.engine.basins.hill_valley import Probe
from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import Part, stored, stored_as
from manypeaks.engine.core.contract import Evaluated, Findings, Proposal
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.pending import PendingProposals
from manypeaks.engine.core.problem import Options, whole_number
from manypeaks.engine.core.space import Space
from manypeaks.engine.core.stagnation import patience
from manypeaks.engine.local.cmsa import PARENT_SHARE, Child, CmsaState
from manypeaks.engine.preselection import preselection
from manypeaks.engine.preselection.models import BLOCK_ENTRIES
from manypeaks.engine.preselection.preselection import Preselection

CENTRES = 50
"""Each round evaluates CENTRES·D uniform points as centres."""
MAX_COORDINATES = 2**16
"""This bounds the state. A round's centres have at most this many coordinates, and the covariances
of all running searches have at most four times as many entries."""
MAX_SUBPOPULATIONS = 64
ELITE_SHARE = 0.15
"""The number of elites, as a share of the number of parents."""
FIRST_SIGMA = 0.3
"""The first step size, in box widths. A smaller step stays in the centre's basin, and a larger one
averages over ripples."""
MAX_DRAWS = 20
"""A search ends if this many rounds of drawing leave it short of children outside the balls.
Without a limit, a search that the balls enclose would draw for ever."""
EVEN_FRACTIONS = (3 / 6, 1 / 6, 2 / 6, 4 / 6, 5 / 6)
"""Where a hill-valley test probes. The middle goes first, since it finds a hill most often."""
ROOM = 0.9
"""The balls shrink until this share of the box is free for centres. With less room, they hide
optima."""
SHRINK = 0.8
_ARCHIVE_UPDATE, _CENTRES = 0, -1
"""The owners of the pending proposals that belong to no search. Searches have ids from 1."""

Item = Child | Probe | Evaluated
Work = list[tuple[int, Item]]


@stored_as("Descent", cmsa="strategy", reference_loss="mark")
class Subpopulation(Part):
    """The CMSA-ES search from one centre."""

    centre: Vector
    best: Evaluated
    cmsa: CmsaState
    preselection: Preselection | None
    reference_loss: float
    """The best loss at the last gain that counted."""
    idle: int = 0
    """The number of generations since that gain."""
    children: list[Child] = field(default_factory=list)

    def radius(self, space: Space) -> float:
        """Return the radius of its taboo ball: the distance from its centre to its best point."""
        return space.distance(self.best.point, self.centre)

    def sample(
        self, space: Space, count: int, balls: Balls, rng: np.random.Generator
    ) -> list[Child] | None:
        """Draw `count` children outside the balls, or return None if the balls have stopped it.

        Raises `numpy.linalg.LinAlgError` if the covariance is no longer positive definite.
        """
        if not (self.preselection and self.preselection.active):
            return self._draw(space, count, balls, rng)
        children: list[Child] = []
        candidates = self.preselection.candidates
        most = max(1, BLOCK_ENTRIES // (candidates * space.dimension))
        for start in range(0, count, most):
            if not (drawn := self._draw(space, min(most, count - start) * candidates, balls, rng)):
                return None
            rows = self.preselection.pick(np.array([child.point for child in drawn]))
            # A child's arrays are views, which would keep all the other candidates in memory.
            for child in map(drawn.__getitem__, rows.tolist()):
                children.append(Child(child.point.copy(), child.direction.copy(), child.sigma))
        return children

    def _draw(
        self, space: Space, count: int, balls: Balls, rng: np.random.Generator
    ) -> list[Child] | None:
        children: list[Child] = []
        for _ in range(MAX_DRAWS):
            drawn = self.cmsa.sample(space, count, rng)
            free = balls.outside(space, np.array([self.cmsa.mean, *(each.point for each in drawn)]))
            if not free[0]:
                return None
            children += itertools.compress(drawn, free[1:].tolist())
            if len(children) >= count:
                return children[:count]
        return None

    def end_generation(self, space: Space, precision: float) -> bool:
        """Select, and say whether the search has stagnated. A gain must exceed `precision`."""
        children, self.children = self.children, []
        parents = max(2, round(PARENT_SHARE * len(children)))
        self.cmsa.select_unguarded(space, children, max(1, math.floor(ELITE_SHARE * parents)))
        if self.preselection:
            losses = np.array([child.loss for child in children])
            points = np.array([child.point for child in children])
            self.preselection.learn(points, losses, points, losses)
        self.idle += 1
        if self.best.loss < self.reference_loss - precision:
            self.reference_loss, self.idle = self.best.loss, 0
        return self.idle >= patience(space.dimension, parents)


@stored
class Centres(Part):
    """The evaluated centres of a round, best first, of which the first `taken` are used up."""

    points: Matrix
    losses: Vector
    taken: int = 0

    def take(self, space: Space, balls: Balls) -> Evaluated | None:
        """Return the next centre whose trial succeeded and which lies in no ball, or None."""
        while self.taken < len(self.losses):
            centre = Evaluated(self.points[self.taken], float(self.losses[self.taken]))
            self.taken += 1
            if centre.loss < math.inf and balls.outside(space, centre.point[None])[0]:
                return centre
        return None


@stored_as(archive_update="census", subpopulations="descents", pending="tickets")
class SimpleRs(Part):
    """The `Algorithm`. With idle workers, several searches run at once."""

    OPTIONS: ClassVar[tuple[str, ...]] = ("population", *preselection.OPTIONS)
    TAKES_CHOICES: ClassVar[bool] = True

    rng: np.random.Generator
    population: int
    preselection: Preselection | None
    """The settings for preselection. Each search has its own copy."""
    archive_update: ArchiveUpdate
    balls: Balls
    centres: Centres
    sample: list[Evaluated] = field(default_factory=list)
    """The results so far for the next round's centres."""
    subpopulations: dict[int, Subpopulation] = field(default_factory=dict)
    pending: PendingProposals[Item] = field(default_factory=PendingProposals)
    last_id: int = 0

    @classmethod
    def start(
        cls, space: Space, rng: np.random.Generator, tolerance: float | None, options: Options
    ) -> Self:
        """Begin a search with no centres. Raises `SpecError` for a wrong option."""
        dimension = max(1, space.dimension)
        size = options.get("population", math.floor(4.5 + 3 * math.log(dimension)))
        return cls(
            rng,
            whole_number("algorithm.population", size, 4, 1000),
            Preselection.of(options, space),
            ArchiveUpdate(LossScale(tolerance), Archive.empty(dimension)),
            Balls.empty(dimension),
            Centres(np.empty((0, dimension)), np.empty(0)),
        )

    def propose(self, space: Space, wanted: int) -> list[Proposal]:
        """Return probes and children, and start new searches or centres if workers are idle."""
        self.pending.expire()
        awaited = self.pending.outstanding(_ARCHIVE_UPDATE)
        probes = self.archive_update.draw(space, awaited, EVEN_FRACTIONS)
        work: Work = [(_ARCHIVE_UPDATE, probe) for probe in probes]
        # The oldest searches go first, so that they end soon and their taboo balls take effect.
        for owner in list(self.subpopulations):
            work += self._children(space, owner)
            if len(work) >= wanted:
                break
        while len(work) < wanted:
            work += self._new_work(space, wanted - len(work))
        return self.pending.add(work)

    def observe(self, space: Space, key: int, loss: float, repeat: bool) -> None:
        """Pass a result to the search, test or round of centres that asked for it."""
        proposal = self.pending.resolve(key)
        item = proposal.item
        item.loss = loss
        if isinstance(item, Child):
            if subpopulation := self.subpopulations.get(proposal.owner):
                subpopulation.children.append(item)
                if loss < subpopulation.best.loss:
                    subpopulation.best = Evaluated(item.point, loss)
                if len(subpopulation.children) >= self.population:
                    self._end_generation(space, proposal.owner)
        elif isinstance(item, Probe):
            self.archive_update.observe(space, item)
        else:
            self.adopt(space, item)

    def adopt(self, space: Space, result: Evaluated) -> None:
        """Count a result towards the next round of centres, which begins once it is full."""
        self.sample.append(result)
        if len(self.sample) < (size := _round_size(space)):
            return
        sample, self.sample = self.sample, []
        losses = np.array([each.loss for each in sample])
        self.archive_update.calibrate(space, losses)
        # With many workers a round can fill before the last is used up.
        unused = slice(self.centres.taken, None)
        points = np.vstack([self.centres.points[unused], *(each.point for each in sample)])
        losses = np.concatenate([self.centres.losses[unused], losses])
        rows = np.argsort(losses, kind="stable")[:size]
        rows = rows[~np.isin(losses[rows], self.archive_update.plateaus)]
        self.centres = Centres(points[rows], losses[rows])

    def findings(self, space: Space) -> Findings:
        """Report the archived optima, and the running searches as candidates."""
        unfinished = [subpopulation.best for subpopulation in self.subpopulations.values()]
        return self.archive_update.findings(space, self.archive_update.archive.optima(), unfinished)

    def offer(self, space: Space, best: Evaluated, converged: bool) -> None:
        """Submit the best point of a finished search to the archive, if it may be an optimum.

        The publication keeps only points near the best value. A study lists local optima too, so
        here a worse point is also submitted if its search `converged`.
        """
        if converged or best.loss <= self.archive_update.loss_scale.threshold:
            self.archive_update.submit(space, best)

    def _children(self, space: Space, owner: int) -> Work:
        """Return the children that a search lacks, or end it if it can have no more."""
        subpopulation = self.subpopulations[owner]
        missing = self.population - len(subpopulation.children) - self.pending.outstanding(owner)
        if missing <= 0:
            return []
        try:
            if children := subpopulation.sample(space, missing, self.balls, self.rng):
                return [(owner, child) for child in children]
        except np.linalg.LinAlgError:
            self._finish(space, owner, converged=True)
        else:
            self._finish(space, owner, converged=False)
        return []

    def _new_work(self, space: Space, idle: int) -> Work:
        most = min(MAX_SUBPOPULATIONS, 4 * MAX_COORDINATES // space.dimension**2)
        if len(self.subpopulations) < most and (centre := self.centres.take(space, self.balls)):
            cmsa = CmsaState(centre.point, FIRST_SIGMA, np.eye(space.dimension), [])
            cmsa.move_to(centre, 1.0)
            chooser = self.preselection and self.preselection.fresh_copy()
            self.last_id += 1
            self.subpopulations[self.last_id] = Subpopulation(
                centre.point, centre, cmsa, chooser, centre.loss
            )
            return self._children(space, self.last_id)
        missing = _round_size(space) - len(self.sample) - self.pending.outstanding(_CENTRES)
        count = max(idle, missing) if idle == 1 and not self.subpopulations else idle
        return [(_CENTRES, Evaluated(point, math.inf)) for point in self._free_points(space, count)]

    def _free_points(self, space: Space, count: int) -> Matrix:
        while True:
            points = space.uniform(math.ceil(max(count, 32) / ROOM), self.rng)
            if len(free := points[self.balls.outside(space, points)]) >= max(count, 32):
                return free[:count]
            self.balls.shrink(SHRINK ** (1 / space.dimension))

    def _end_generation(self, space: Space, owner: int) -> None:
        subpopulation, loss_scale = self.subpopulations[owner], self.archive_update.loss_scale
        self.archive_update.note(loss := subpopulation.best.loss)
        # As published, any gain counts, unless the user has said what is too small to matter.
        precision = loss_scale.precision(loss) if loss_scale.given_tolerance else 0.0
        if subpopulation.end_generation(space, precision):
            self._finish(space, owner, converged=True)
        elif self._follows_better_search(space, subpopulation):
            del self.subpopulations[owner]

    def _finish(self, space: Space, owner: int, converged: bool) -> None:
        subpopulation = self.subpopulations.pop(owner)
        self.archive_update.note(subpopulation.best.loss)
        self.balls.add(space, subpopulation.best, subpopulation.radius(space))
        self.offer(space, subpopulation.best, converged)

    def _follows_better_search(self, space: Space, subpopulation: Subpopulation) -> bool:
        """Say whether it is in the ball that a better running search would leave if it ended."""
        mean, loss = subpopulation.cmsa.mean, subpopulation.best.loss
        return any(
            other.best.loss < loss and space.distance(mean, other.best.point) < other.radius(space)
            for other in self.subpopulations.values()
        )


def _round_size(space: Space) -> int:
    return min(CENTRES * space.dimension, MAX_COORDINATES // space.dimension)
