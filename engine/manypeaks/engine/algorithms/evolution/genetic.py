"""What the four niching genetic algorithms share: fitness, breeding, and listing their peaks."""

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
"""After a generation with this share of repeats, the mutation rate doubles. After any other it
halves, down to the rate that was set."""
PENALTY = 10
"""Fitness is zero at the worst initial loss, or at PENALTY times the median's gap to the best
beyond the median if that is less. A large penalty would otherwise make all other members equally
fit."""
RELATIVE_TOLERANCE = 1e-3
"""The default tolerance is wider than for other algorithms, because nothing here polishes a
peak."""
PROBE_SHARE = 0.1
"""At most about this share of the trials are hill-valley probes. A larger share lists new peaks
sooner, but leaves fewer trials for the population."""
ARCHIVE_EVERY = 5
"""Members are submitted to the archive once in this many generations. Doing so more often would
list a peak sooner, but cost more CPU."""
STEADY_GAIN = 0.01
STEADY_GENERATIONS = 10
"""A peak counts as converged after this many generations with no gain of STEADY_GAIN of the range
of fitness."""


@stored_as(mutation_factor="heat", submitted="counted", stagnation="records", best="champion")
class Genetic(Evolution):
    """A genetic algorithm on bit strings, whose one run holds members on many peaks."""

    OPTIONS: ClassVar[tuple[str, ...]] = (*Evolution.OPTIONS, "mutation")
    TAKES_CHOICES: ClassVar[bool] = True
    POPULATION: ClassVar[int] = 100

    floor: float = math.inf
    """The loss at which fitness is zero."""
    mutation: Vector = field(default_factory=lambda: np.empty(0))
    """The mutation rate of each coordinate's bits."""
    mutation_factor: float = 1.0
    """The factor by which those rates are raised while the population breeds mostly repeats."""
    submitted: Mask = field(default_factory=lambda: np.empty(0, dtype=bool))
    """Whether each member has been submitted to the archive."""
    stagnation: dict[int, Stagnation] = field(default_factory=dict)
    """The last gain of each archived peak, by its id."""
    best: Evaluated | None = None
    """The best point evaluated, which the population may have lost or never taken in."""

    def configure(self, space: Space, options: Options) -> None:
        """Read the `mutation` option, and widen the default tolerance."""
        self.archive_update.loss_scale.relative_tolerance = RELATIVE_TOLERANCE
        if "mutation" in options:
            rate = real_number("algorithm.mutation", options["mutation"], 1e-6, 0.5)
            self.mutation = np.full(space.dimension, rate)
        elif space.dimension:
            self.mutation = Genome(space).usual_rates()

    def begin_run(self, space: Space, sample: Vector) -> None:
        """Set the loss at which fitness is zero, from the losses of the initial points."""
        self.submitted = np.zeros(self.population, dtype=bool)
        values = np.unique(sample[sample < math.inf]).tolist()
        best, middle = values[0], values[len(values) // 2]
        self.floor = min(values[-1], middle + PENALTY * (middle - best))

    def observe(self, space: Space, key: int, loss: float, repeat: bool) -> None:
        """Take a proposal's result, and remember it if it is the best so far."""
        self._note_best(self.pending.open[key].item.point, loss)
        super().observe(space, key, loss, repeat)

    def adopt(self, space: Space, result: Evaluated) -> None:
        """Take an outside result, and remember it if it is the best so far."""
        self._note_best(result.point, result.loss)
        super().adopt(space, result)

    def fitness(self, losses: Vector) -> Vector:
        """Return each loss's fitness: 0 at the floor or for a failure, and 1 at the best loss."""
        heights = np.maximum(self.floor / 2 - losses / 2, 0.0)
        return heights / (self.floor / 2 - self.archive_update.loss_scale.best / 2 or 1.0)

    def children_of(self, space: Space, parents: Indices) -> Matrix:
        """Mate the first half of the rows `parents` with the second, and mutate the children.

        There is a child for each entry, which has that parent's bits outside the crossed section.
        """
        genome = Genome(space)
        one, other = np.split(genome.encode(self.members[parents]), 2)
        genes = genome.cross(one, other, self.rng)
        genome.mutate(genes, np.minimum(0.5, self.mutation_factor * self.mutation), self.rng)
        return genome.decode(genes)

    def shuffled(self) -> Indices:
        """Return every member's row in random order, with one repeated if their number is odd."""
        return np.resize(self.rng.permutation(self.population), 2 * math.ceil(self.population / 2))

    def replace(self, winners: Generation) -> None:
        """Put each winner in its slot, and mark it as not yet submitted if its point is new."""
        self.submitted[winners.slots] &= (winners.points == self.members[winners.slots]).all(axis=1)
        super().replace(winners)

    def put(self, row: int, point: Vector, loss: float) -> None:
        """Put a point in place of the member in this row."""
        self.members[row], self.losses[row], self.submitted[row] = point, loss, False

    def inject(self, space: Space, result: Evaluated) -> None:
        """Put an outside result in place of the nearest member, if it is better."""
        nearest = int(space.mixed_distances_to(self.members, result.point).argmin())
        if result.loss < self.losses[nearest]:
            self.put(nearest, result.point, result.loss)

    def after_generation(self, space: Space, repeated: float) -> None:
        """Adapt the mutation rate, and now and then submit members to the archive."""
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
        """Report the archived peaks that have converged, and the others as candidates.

        A peak has not converged while it is still improving, or if the population has left it and
        it is not among the best.
        """
        archive, climbed, rest = self.archive_update.archive, [], []
        held = archive.losses <= self.archive_update.loss_scale.threshold
        if len(archive):
            nearest = space.mixed_distances(self.members, archive.points).argmin(axis=1)
            held[nearest[self.losses < math.inf]] = True
            if best := self._unlisted_best():
                held[space.mixed_distances_to(archive.points, best.point).argmin()] = False
        for row, peak in enumerate(self.archive_update.archive.optima()):
            stagnation = self.stagnation.get(int(archive.ids[row]))
            idle = self.generation - stagnation.generation if stagnation else 0
            if held[row] and idle >= STEADY_GENERATIONS:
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
        """Submit the members that are farthest from any better point, as the tops of peaks are."""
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
        # Testing one member takes up to about ten probes.
        affordable = max(0, int((PROBE_SHARE * self.trials - self.probes) / 10))
        rows = rows[np.argsort(-nearest_better[rows], kind="stable")[: min(affordable, MAX_QUEUED)]]
        if (best := self._unlisted_best()) and best.loss < self.losses.min():
            self.archive_update.submit(space, best)
        for row in [*np.flatnonzero(fresh & beside_known).tolist(), *rows.tolist()]:
            self.submitted[row] = True
            self.archive_update.submit(space, self.member(row))
