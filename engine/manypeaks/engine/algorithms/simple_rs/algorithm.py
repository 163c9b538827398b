"""`simple-rs-cmsa-es`: CMSA-ES from uniform centres, best first. Each search leaves a taboo ball.

`docs/published-methods.md` lists what the publication leaves open, and the choices made here.
"""

import math
from dataclasses import field
from typing import ClassVar, Self

import numpy as np

from manypeaks.engine.algorithms.simple_rs.balls import Balls
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.archive_update import Census
from manypeaks.engine.basins.hill_valley import Probe
from manypeaks.engine.core.arrays import Mask, Matrix, Vector, distances
from manypeaks.engine.core.codec import Part, stored
from manypeaks.engine.core.contract import Evaluated, Findings, Proposal
from manypeaks.engine.core.loss_scale import Yardstick
from manypeaks.engine.core.pending import Tickets
from manypeaks.engine.core.problem import Options, whole_number
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.cmsa import PARENT_SHARE, WIDEST, Child, Strategy
from manypeaks.engine.preselection import preselection
from manypeaks.engine.preselection.preselection import Preselection

CENTRES = 50
"""Times D, in each round."""
MAX_COORDINATES = 2**16
"""Of a round's centres, and in all running searches' covariances. It bounds the state."""
MAX_SEARCHES = 64
ELITE_SHARE = 0.15
"""Of the parents."""
FIRST_STEP = 2.0
"""Times the distance to the nearest other centre. Less stays in the centre's basin, and more sees
past ripples."""
REDRAWS = 5
"""After this many rounds of drawing, a child may lie in a ball."""
ROOM = 0.7
"""The balls shrink until this share of the box is free for centres. With less, they hide optima."""
SHRINK = 0.8
_CENSUS, _CENTRES = 0, -1
"""Owners of tickets. Searches own theirs under ids from 1."""

Item = Child | Probe | Evaluated
Work = list[tuple[int, Item]]


@stored
class Descent(Part):
    """The search from one centre."""

    centre: Vector
    best: Evaluated
    strategy: Strategy
    preselection: Preselection | None
    mark: float
    """The best loss at the last gain that counted."""
    idle: int = 0
    children: list[Child] = field(default_factory=list)

    @property
    def radius(self) -> float:
        return math.dist(self.best.point, self.centre)

    def breed(
        self, space: Space, count: int, balls: Balls, rng: np.random.Generator
    ) -> list[Child]:
        def allowed(points: Matrix, round_: int) -> Mask:
            return balls.outside(points, self.best.loss) | (round_ >= REDRAWS)

        if not (self.preselection and (model := self.preselection.adviser())):
            return self.strategy.breed(space, count, rng, allowed)
        each = self.preselection.candidates
        drawn = self.strategy.breed(space, count * each, rng, allowed)
        groups = np.array([child.point for child in drawn]).reshape(count, each, -1)
        picks = model.choose(groups).tolist()
        return [drawn[group * each + pick] for group, pick in enumerate(picks)]

    def end_generation(self, space: Space, precision: float) -> bool:
        """Select, and say whether the search has converged."""
        children, self.children = self.children, []
        parents = max(2, round(PARENT_SHARE * len(children)))
        self.strategy.select(space, children, elites=max(1, math.floor(ELITE_SHARE * parents)))
        if self.preselection:
            losses = np.array([child.loss for child in children])
            points = np.array([child.point for child in children])
            self.preselection.learn(points, losses, points, losses)
        self.idle += 1
        if self.best.loss < self.mark - precision:
            self.mark, self.idle = self.best.loss, 0
        return self.idle >= 10 + 30 * space.dimension // parents


@stored
class Centres(Part):
    """A round's centres, best first."""

    points: Matrix
    losses: Vector
    taken: int = 0

    def take(self, balls: Balls) -> tuple[Evaluated, float] | None:
        """The next that worked and is in no ball, and its distance from the nearest other."""
        while self.taken < len(self.losses):
            centre = Evaluated(self.points[self.taken], float(self.losses[self.taken]))
            self.taken += 1
            if centre.loss < math.inf and balls.outside(centre.point[None], centre.loss)[0]:
                gaps = distances(self.points, centre.point)
                return centre, float(gaps[gaps > 0].min(initial=1.0))
        return None


@stored
class SimpleRs(Part):
    OPTIONS: ClassVar[tuple[str, ...]] = ("population", *preselection.OPTIONS)
    TAKES_CHOICES: ClassVar[bool] = True

    rng: np.random.Generator
    population: int
    preselection: Preselection | None
    """Each search has a copy."""
    census: Census
    balls: Balls
    centres: Centres
    sample: list[Evaluated] = field(default_factory=list)
    """The next round's centres so far."""
    descents: dict[int, Descent] = field(default_factory=dict)
    tickets: Tickets[Item] = field(default_factory=Tickets)
    last_id: int = 0

    @classmethod
    def start(
        cls, space: Space, rng: np.random.Generator, tolerance: float | None, options: Options
    ) -> Self:
        dimension = max(1, space.dimension)
        size = options.get("population", math.floor(4.5 + 3 * math.log(dimension)))
        return cls(
            rng,
            whole_number("algorithm.population", size, 4, 1000),
            Preselection.of(options, space),
            Census(Yardstick(tolerance), Archive.empty(dimension)),
            Balls.empty(dimension),
            Centres(np.empty((0, dimension)), np.empty(0)),
        )

    def propose(self, space: Space, wanted: int) -> list[Proposal]:
        self.tickets.expire()
        probes = self.census.draw(space, self.tickets.outstanding(_CENSUS))
        work: Work = [(_CENSUS, probe) for probe in probes]
        # The eldest go first, so that they end and leave their balls soon.
        for owner in self.descents:
            work += self._children(space, owner)
            if len(work) >= wanted:
                break
        while len(work) < wanted:
            work += self._new_work(space, wanted - len(work))
        keys = self.tickets.issue(work)
        return [Proposal(key, item.point) for key, (_, item) in zip(keys, work, strict=True)]

    def observe(self, space: Space, key: int, loss: float, repeat: bool) -> None:
        ticket = self.tickets.redeem(key)
        item = ticket.item
        item.loss = loss
        if isinstance(item, Child):
            if descent := self.descents.get(ticket.owner):
                descent.children.append(item)
                if loss < descent.best.loss:
                    descent.best = Evaluated(item.point, loss)
                if len(descent.children) >= self.population:
                    self._end_generation(space, ticket.owner)
        elif isinstance(item, Probe):
            self.census.hear(space, item)
        else:
            self.adopt(space, item)

    def adopt(self, space: Space, result: Evaluated) -> None:
        self.sample.append(result)
        if len(self.sample) < (size := _round_size(space)):
            return
        sample, self.sample = self.sample, []
        losses = np.array([each.loss for each in sample])
        self.census.calibrate(space, losses)
        # With many workers a round can fill before the last is used up.
        unused = slice(self.centres.taken, None)
        points = np.vstack([self.centres.points[unused], *(each.point for each in sample)])
        losses = np.concatenate([self.centres.losses[unused], losses])
        rows = np.argsort(losses, kind="stable")[:size]
        rows = rows[~np.isin(losses[rows], self.census.plateaus)]
        self.centres = Centres(points[rows], losses[rows])

    def findings(self, space: Space) -> Findings:
        leads = [descent.best for descent in self.descents.values()]
        return self.census.findings(space, self.census.optima(), leads)

    def _children(self, space: Space, owner: int) -> Work:
        descent = self.descents[owner]
        missing = self.population - len(descent.children) - self.tickets.outstanding(owner)
        if missing <= 0:
            return []
        return [(owner, child) for child in descent.breed(space, missing, self.balls, self.rng)]

    def _new_work(self, space: Space, idle: int) -> Work:
        most = min(MAX_SEARCHES, 4 * MAX_COORDINATES // space.dimension**2)
        if len(self.descents) < most and (taken := self.centres.take(self.balls)):
            centre, gap = taken
            step = min(WIDEST, FIRST_STEP * gap / math.sqrt(space.dimension))
            strategy = Strategy(centre.point, step, np.eye(space.dimension), [])
            strategy.move_to(centre, 1.0)
            chooser = self.preselection and self.preselection.afresh()
            self.last_id += 1
            self.descents[self.last_id] = Descent(
                centre.point, centre, strategy, chooser, centre.loss
            )
            return self._children(space, self.last_id)
        missing = _round_size(space) - len(self.sample) - self.tickets.outstanding(_CENTRES)
        count = max(idle, missing) if idle == 1 and not self.descents else idle
        return [(_CENTRES, Evaluated(point, math.inf)) for point in self._free_points(space, count)]

    def _free_points(self, space: Space, count: int) -> Matrix:
        while True:
            points = space.uniform(math.ceil(max(count, 32) / ROOM), self.rng)
            if len(free := points[self.balls.outside(points)]) >= max(count, 32):
                return free[:count]
            self.balls.shrink(SHRINK ** (1 / space.dimension))

    def _end_generation(self, space: Space, owner: int) -> None:
        descent = self.descents[owner]
        self.census.note(descent.best.loss)
        if descent.end_generation(space, self.census.yardstick.precision(descent.best.loss)):
            self.balls.add(descent.best, descent.radius)
            self.census.submit(space, descent.best)
        elif not self._trespasses(descent):
            return
        del self.descents[owner]

    def _trespasses(self, descent: Descent) -> bool:
        """Whether it is in the ball that a better search has left, or would if it ended now."""
        mean, loss = descent.strategy.mean, descent.best.loss
        return not self.balls.outside(mean[None], loss)[0] or any(
            other.best.loss < loss and math.dist(mean, other.best.point) < other.radius
            for other in self.descents.values()
        )


def _round_size(space: Space) -> int:
    return min(CENTRES * space.dimension, MAX_COORDINATES // space.dimension)
