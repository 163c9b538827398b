"""What the four niching genetic algorithms share: fitness, breeding, and counting their peaks."""

import math
from dataclasses import field
from typing import ClassVar

import numpy as np

from manypeaks.engine.algorithms.evolution.base import Evolution
from manypeaks.engine.algorithms.evolution.generation import Generation
from manypeaks.engine.algorithms.evolution.genes import Genome
from manypeaks.engine.basins.archive_update import MAX_QUEUED, SAME_PLACE
from manypeaks.engine.core.arrays import Indices, Mask, Matrix, Vector
from manypeaks.engine.core.codec import stored_as
from manypeaks.engine.core.contract import Evaluated, Findings
from manypeaks.engine.core.problem import Options, real_number
from manypeaks.engine.core.space import Space
from manypeaks.engine.core.stagnation import Stagnation

STALE = 0.8
"""After a generation with this share of repeats, mutation doubles. Otherwise it halves back."""
PENALTY = 10
"""A founder is not the zero of fitness if it is this many times as far behind as the median."""
RELATIVE_TOLERANCE = 1e-3
"""Wider than for other algorithms, since nothing here polishes a peak."""
PROBE_SHARE = 0.1
"""Of the trials, at most. More lists new peaks sooner, and leaves fewer for the population."""
ARCHIVE_EVERY = 5
"""Generations. Fewer would list a peak sooner, and cost more CPU."""
STEADY_GAIN = 0.01
STEADY_GENERATIONS = 10
"""A peak counts as climbed after this long with no gain of that share of the fitness's range."""


@stored_as(mutation_factor="heat", submitted="counted", stagnation="records", best="champion")
class Genetic(Evolution):
    OPTIONS: ClassVar[tuple[str, ...]] = (*Evolution.OPTIONS, "mutation")
    TAKES_CHOICES: ClassVar[bool] = True
    POPULATION: ClassVar[int] = 100

    floor: float = math.inf
    """The loss at which fitness is zero."""
    mutation: Vector = field(default_factory=lambda: np.empty(0))
    """For each bit, by coordinate."""
    mutation_factor: float = 1.0
    """Multiplies it."""
    submitted: Mask = field(default_factory=lambda: np.empty(0, dtype=bool))
    """The members that the census has seen."""
    stagnation: dict[int, Stagnation] = field(default_factory=dict)
    """By the id of a peak in the archive."""
    best: Evaluated | None = None
    """The best point evaluated, which the population may have lost or never taken."""

    def configure(self, space: Space, options: Options) -> None:
        self.archive_update.loss_scale.relative_tolerance = RELATIVE_TOLERANCE
        if "mutation" in options:
            rate = real_number("algorithm.mutation", options["mutation"], 1e-6, 0.5)
            self.mutation = np.full(space.dimension, rate)
        elif space.dimension:
            self.mutation = Genome(space).usual_rates()

    def begin_run(self, space: Space, sample: Vector) -> None:
        self.submitted = np.zeros(self.population, dtype=bool)
        values = np.unique(sample[sample < math.inf]).tolist()
        best, middle = values[0], values[len(values) // 2]
        self.floor = min(values[-1], middle + PENALTY * (middle - best))

    def observe(self, space: Space, key: int, loss: float, repeat: bool) -> None:
        self._note_best(self.pending.open[key].item.point, loss)
        super().observe(space, key, loss, repeat)

    def adopt(self, space: Space, result: Evaluated) -> None:
        self._note_best(result.point, result.loss)
        super().adopt(space, result)

    def fitness(self, losses: Vector) -> Vector:
        """From 0 at the floor or for a failure, to 1 at the best loss so far."""
        heights = np.maximum(self.floor / 2 - losses / 2, 0.0)
        return heights / (self.floor / 2 - self.archive_update.loss_scale.best / 2 or 1.0)

    def children_of(self, space: Space, parents: Indices) -> Matrix:
        """Mate the first half of `parents` with the second. Each child takes after its own row."""
        genome = Genome(space)
        one, other = np.split(genome.encode(self.members[parents]), 2)
        genes = genome.cross(one, other, self.rng)
        genome.mutate(genes, np.minimum(0.5, self.mutation_factor * self.mutation), self.rng)
        return genome.decode(genes)

    def shuffled(self) -> Indices:
        """Every member, and one of them twice if that makes the number even."""
        return np.resize(self.rng.permutation(self.population), 2 * math.ceil(self.population / 2))

    def replace(self, winners: Generation) -> None:
        self.submitted[winners.slots] &= (winners.points == self.members[winners.slots]).all(axis=1)
        super().replace(winners)

    def put(self, row: int, point: Vector, loss: float) -> None:
        self.members[row], self.losses[row], self.submitted[row] = point, loss, False

    def inject(self, space: Space, result: Evaluated) -> None:
        nearest = int(space.mixed_distances_to(self.members, result.point).argmin())
        if result.loss < self.losses[nearest]:
            self.put(nearest, result.point, result.loss)

    def after_generation(self, space: Space, repeated: float) -> None:
        factor = 2.0 if repeated >= STALE else 0.5
        self.mutation_factor = max(
            1.0, min(factor * self.mutation_factor, 0.5 / self.mutation.min())
        )
        if self.generation % ARCHIVE_EVERY:
            return
        if not self.archive_update.queue:
            self._count_peaks(space)
        archive, margin = self.archive_update.archive, self._steady_gain()
        self.stagnation = {
            each: self.stagnation.get(each, Stagnation()) for each in archive.ids.tolist()
        }
        for stagnation, loss in zip(self.stagnation.values(), archive.losses.tolist(), strict=True):
            stagnation.idle_for(loss, margin, self.generation)

    def findings(self, space: Space) -> Findings:
        """A peak that the population has left, or is still climbing, is a candidate."""
        archive, climbed, rest = self.archive_update.archive, [], []
        held = archive.losses <= self.archive_update.loss_scale.threshold
        if len(archive):
            nearest = space.mixed_distances(self.members, archive.points).argmin(axis=1)
            held[nearest[self.losses < math.inf]] = True
            if best := self._unlisted_best():
                held[space.mixed_distances_to(archive.points, best.point).argmin()] = False
        for row, peak in enumerate(self.archive_update.archive.optima()):
            stagnation = self.stagnation.get(int(archive.ids[row]))
            if (
                held[row]
                and stagnation
                and self.generation - stagnation.generation >= STEADY_GENERATIONS
            ):
                climbed.append(peak)
            else:
                rest.append(peak)
        return self.archive_update.findings(space, climbed, rest)

    def _note_best(self, point: Vector, loss: float) -> None:
        if loss < (self.best.loss if self.best else math.inf):
            self.best = Evaluated(point, loss)

    def _unlisted_best(self) -> Evaluated | None:
        listed = self.archive_update.archive.losses.min(initial=math.inf)
        if self.best and self.best.loss < listed - self.archive_update.loss_scale.tolerance:
            return self.best
        return None

    def _steady_gain(self) -> float:
        return STEADY_GAIN * self.floor - STEADY_GAIN * self.archive_update.loss_scale.best

    def _count_peaks(self, space: Space) -> None:
        """Offer the census the members that are farthest from any better point, as summits are."""
        archive, known = self.archive_update.archive, len(self.archive_update.archive)
        gaps = space.mixed_distances(self.members, np.concatenate([archive.points, self.members]))
        losses = np.concatenate([archive.losses, self.losses])
        # Ties go to the earlier point, and so to a known one.
        ranks = np.argsort(np.argsort(losses, kind="stable"))
        nearest_better = np.where(ranks < ranks[known:, None], gaps, math.inf).min(axis=1)
        beside_known = gaps[:, :known].min(axis=1, initial=math.inf) < SAME_PLACE
        fresh = ~self.submitted & (nearest_better > SAME_PLACE) & (self.losses < math.inf)
        fresh &= ~np.isin(self.losses, self.archive_update.plateaus)
        rows = np.flatnonzero(fresh & ~beside_known)
        # A lead takes up to about ten probes.
        affordable = max(0, int((PROBE_SHARE * self.trials - self.probes) / 10))
        rows = rows[np.argsort(-nearest_better[rows], kind="stable")[: min(affordable, MAX_QUEUED)]]
        if (best := self._unlisted_best()) and best.loss < self.losses.min():
            self.archive_update.submit(space, best)
        for row in [*np.flatnonzero(fresh & beside_known).tolist(), *rows.tolist()]:
            self.submitted[row] = True
            self.archive_update.submit(space, self.member(row))
