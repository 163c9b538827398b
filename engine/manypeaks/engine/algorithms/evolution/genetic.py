"""What the four niching genetic algorithms share: fitness, breeding, and counting their peaks."""

import math
from dataclasses import field
from typing import ClassVar

import numpy as np

from manypeaks.engine.algorithms.evolution.base import Evolution
from manypeaks.engine.algorithms.evolution.converging import Record
from manypeaks.engine.algorithms.evolution.generation import Brood
from manypeaks.engine.algorithms.evolution.genes import Genome
from manypeaks.engine.basins.archive_update import MAX_LEADS, SAME_PLACE
from manypeaks.engine.core.arrays import Indices, Mask, Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated, Findings
from manypeaks.engine.core.problem import Options, real_number
from manypeaks.engine.core.space import Space

STALE = 0.8
"""After a generation with this share of repeats, mutation doubles. Otherwise it halves back."""
PENALTY = 10
"""A founder is not the zero of fitness if it is this many times as far behind as the median."""
RELATIVE_TOLERANCE = 1e-3
"""Wider than for other algorithms, since nothing here polishes a peak."""
CENSUS_SHARE = 0.1
"""Of the trials, at most. More lists new peaks sooner, and leaves fewer for the population."""
CENSUS_EVERY = 5
"""Generations. Fewer would list a peak sooner, and cost more CPU."""
STEADY_GAIN = 0.01
STEADY_GENERATIONS = 10
"""A peak counts as climbed after this long with no gain of that share of the fitness's range."""


@stored
class Genetic(Evolution):
    OPTIONS: ClassVar[tuple[str, ...]] = (*Evolution.OPTIONS, "mutation")
    TAKES_CHOICES: ClassVar[bool] = True
    POPULATION: ClassVar[int] = 100

    floor: float = math.inf
    """The loss at which fitness is zero."""
    mutation: Vector = field(default_factory=lambda: np.empty(0))
    """For each bit, by coordinate."""
    heat: float = 1.0
    """Multiplies it."""
    counted: Mask = field(default_factory=lambda: np.empty(0, dtype=bool))
    """The members that the census has seen."""
    records: dict[int, Record] = field(default_factory=dict)
    """By the id of a peak in the archive."""
    champion: Evaluated | None = None
    """The best point evaluated, which the population may have lost or never taken."""

    def configure(self, space: Space, options: Options) -> None:
        self.census.yardstick.relative_tolerance = RELATIVE_TOLERANCE
        if "mutation" in options:
            rate = real_number("algorithm.mutation", options["mutation"], 1e-6, 0.5)
            self.mutation = np.full(space.dimension, rate)
        elif space.dimension:
            self.mutation = Genome(space).usual_rates()

    def found(self, space: Space, sample: Vector) -> None:
        self.counted = np.zeros(self.population, dtype=bool)
        values = np.unique(sample[sample < math.inf]).tolist()
        best, middle = values[0], values[len(values) // 2]
        self.floor = min(values[-1], middle + PENALTY * (middle - best))

    def observe(self, space: Space, key: int, loss: float, repeat: bool) -> None:
        self._crown(self.tickets.open[key].item.point, loss)
        super().observe(space, key, loss, repeat)

    def adopt(self, space: Space, result: Evaluated) -> None:
        self._crown(result.point, result.loss)
        super().adopt(space, result)

    def fitness(self, losses: Vector) -> Vector:
        """From 0 at the floor or for a failure, to 1 at the best loss so far."""
        heights = np.maximum(self.floor / 2 - losses / 2, 0.0)
        return heights / (self.floor / 2 - self.census.yardstick.best / 2 or 1.0)

    def children_of(self, space: Space, parents: Indices) -> Matrix:
        """Mate the first half of `parents` with the second. Each child takes after its own row."""
        genome = Genome(space)
        one, other = np.split(genome.encode(self.members[parents]), 2)
        genes = genome.cross(one, other, self.rng)
        genome.mutate(genes, np.minimum(0.5, self.heat * self.mutation), self.rng)
        return genome.decode(genes)

    def shuffled(self) -> Indices:
        """Every member, and one of them twice if that makes the number even."""
        return np.resize(self.rng.permutation(self.population), 2 * math.ceil(self.population / 2))

    def replace(self, winners: Brood) -> None:
        self.counted[winners.slots] &= (winners.points == self.members[winners.slots]).all(axis=1)
        super().replace(winners)

    def put(self, row: int, point: Vector, loss: float) -> None:
        self.members[row], self.losses[row], self.counted[row] = point, loss, False

    def welcome(self, space: Space, result: Evaluated) -> None:
        nearest = int(space.distances(result.point[None], self.members).argmin())
        if result.loss < self.losses[nearest]:
            self.put(nearest, result.point, result.loss)

    def review(self, space: Space, repeated: float) -> None:
        factor = 2.0 if repeated >= STALE else 0.5
        self.heat = max(1.0, min(factor * self.heat, 0.5 / self.mutation.min()))
        if self.generation % CENSUS_EVERY:
            return
        if not self.census.leads:
            self._count_peaks(space)
        archive, margin = self.census.archive, self._steady_gain()
        self.records = {each: self.records.get(each, Record()) for each in archive.ids.tolist()}
        for record, loss in zip(self.records.values(), archive.losses.tolist(), strict=True):
            record.idle_for(loss, margin, self.generation)

    def findings(self, space: Space) -> Findings:
        """A peak that the population has left, or is still climbing, is a candidate."""
        archive, climbed, rest = self.census.archive, [], []
        held = archive.losses <= self.census.yardstick.threshold
        if len(archive):
            nearest = space.distances(self.members, archive.points).argmin(axis=1)
            held[nearest[self.losses < math.inf]] = True
            if champion := self._unlisted_champion():
                held[space.distances(champion.point[None], archive.points).argmin()] = False
        for row, peak in enumerate(self.census.optima()):
            record = self.records.get(int(archive.ids[row]))
            if held[row] and record and self.generation - record.generation >= STEADY_GENERATIONS:
                climbed.append(peak)
            else:
                rest.append(peak)
        return self.census.findings(space, climbed, rest)

    def _crown(self, point: Vector, loss: float) -> None:
        if loss < (self.champion.loss if self.champion else math.inf):
            self.champion = Evaluated(point, loss)

    def _unlisted_champion(self) -> Evaluated | None:
        listed = self.census.archive.losses.min(initial=math.inf)
        if self.champion and self.champion.loss < listed - self.census.yardstick.tolerance:
            return self.champion
        return None

    def _steady_gain(self) -> float:
        return STEADY_GAIN * self.floor - STEADY_GAIN * self.census.yardstick.best

    def _count_peaks(self, space: Space) -> None:
        """Offer the census the members that are farthest from any better point, as summits are."""
        archive, known = self.census.archive, len(self.census.archive)
        gaps = space.distances(self.members, np.concatenate([archive.points, self.members]))
        losses = np.concatenate([archive.losses, self.losses])
        # Ties go to the earlier point, and so to a known one.
        ranks = np.argsort(np.argsort(losses, kind="stable"))
        isolation = np.where(ranks < ranks[known:, None], gaps, math.inf).min(axis=1)
        beside_known = gaps[:, :known].min(axis=1, initial=math.inf) < SAME_PLACE
        fresh = ~self.counted & (isolation > SAME_PLACE) & (self.losses < math.inf)
        fresh &= ~np.isin(self.losses, self.census.plateaus)
        rows = np.flatnonzero(fresh & ~beside_known)
        # A lead takes up to about ten probes.
        affordable = max(0, int((CENSUS_SHARE * self.trials - self.probes) / 10))
        rows = rows[np.argsort(-isolation[rows], kind="stable")[: min(affordable, MAX_LEADS)]]
        if (champion := self._unlisted_champion()) and champion.loss < self.losses.min():
            self.census.submit(space, champion)
        for row in [*np.flatnonzero(fresh & beside_known).tolist(), *rows.tolist()]:
            self.counted[row] = True
            self.census.submit(space, self.member(row))
