"""Spends repeats on a noisy objective where they decide what is reported.

They go to a draw that may be the best so far, so that `best` is a mean and not a lucky draw. They
also go to the optima inside the window or just outside it, so that their order becomes clear.
"""

import math

import numpy as np

from manypeaks.engine.algorithms.peaks import refining
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.codec import Part, stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.noise import Mean, NoiseModel
from manypeaks.engine.local.repeats import Repeats

CLEARLY = 4.0
"""One result is clearly better than another if it leads by this many of its standard errors."""
CHALLENGER_REPEATS = 4
CHALLENGER_SHARE = 0.15
"""The share of all trials that may go to draws which seem to beat the best mean."""
TOP_UP = 8
TOP_UP_SHARE = 0.08
"""The share of all trials that may go to further repeats of optima, `TOP_UP` at a time."""
MAX_REPEATS = 200
"""A mean of this many repeats gets no more. Halving its error would take four times as many."""


@stored
class Averaging(Part):
    """The best mean that is not an optimum's, and the repeats that are under way."""

    leader: Mean | None = None
    challenger: Evaluated | None = None
    """The best single draw since the last one was repeated."""
    repeats: Repeats | None = None
    optimum: int = 0
    """The id of the optimum that is being repeated, or 0 if it is another point."""
    rounds: int = 0
    """The number of sets of repeats that have begun, by which a late result is recognised."""
    challenged: int = 0
    topped_up: int = 0

    def best(self, archive: Archive, noise: NoiseModel) -> Mean | None:
        """Return the best optimum, unless there is none or the leader is clearly better."""
        if not len(rows := np.flatnonzero(archive.evidence.shown)):
            return self.leader
        best = archive.measured(rows[archive.losses[rows].argmin()])
        assert isinstance(best, Mean)
        if self.leader and _upper(self.leader, noise, CLEARLY) < best.loss - CLEARLY * best.error:
            return self.leader
        return best

    def note(self, result: Evaluated, noise: NoiseModel) -> None:
        """Take any result, which is a mean or a single draw."""
        if isinstance(result, Mean):
            if not self.leader or _upper(result, noise, 1) < _upper(self.leader, noise, 1):
                self.leader = result
        elif result.loss < (self.challenger.loss if self.challenger else math.inf):
            self.challenger = result

    def plan(self, archive: Archive, loss_scale: LossScale, trials: int) -> None:
        """Begin a set of repeats, if one is due after this many `trials` and none is under way."""
        assert loss_scale.noise
        if self.repeats:
            return
        draw, best = self.challenger, self.best(archive, loss_scale.noise)
        affordable = not best or self.challenged <= CHALLENGER_SHARE * trials
        if draw and affordable:
            self.challenger = None
            if not best or draw.loss + CLEARLY * loss_scale.noise.at(best.loss) < best.loss:
                self.challenged += CHALLENGER_REPEATS
                self._begin(Repeats(draw.point, CHALLENGER_REPEATS), 0)
                return
        if best and self.topped_up + TOP_UP <= TOP_UP_SHARE * trials:
            self._top_up(archive, loss_scale, best)

    def finish(self, archive: Archive, noise: NoiseModel) -> None:
        """Add the finished set of repeats to the mean that it belongs to."""
        assert self.repeats
        mean, self.repeats = self.repeats.mean(noise.at(math.inf)), None
        if not mean:
            return
        noise.learn(mean)
        if self.optimum in archive:
            known = archive.measured(row := archive.row(self.optimum))
            if isinstance(known, Mean) and np.array_equal(known.point, mean.point):
                archive.move(row, joined := known.joined(mean))
                archive.evidence[row] = refining.with_mean(archive.evidence[row], joined)
        elif self.leader and np.array_equal(self.leader.point, mean.point):
            self.leader = self.leader.joined(mean)
        else:
            self.note(mean, noise)

    def _top_up(self, archive: Archive, loss_scale: LossScale, best: Mean) -> None:
        repeats, shown = archive.evidence.column("repeats"), archive.evidence.shown
        near = archive.losses <= loss_scale.threshold + loss_scale.uncertainty
        if best is self.leader and best.count < (MAX_REPEATS if shown.any() else 2 * TOP_UP):
            self._begin(Repeats(best.point, TOP_UP), 0)
        elif len(rows := np.flatnonzero(shown & near & (repeats < MAX_REPEATS))):
            row = rows[repeats[rows].argmin()]
            self._begin(Repeats(archive.points[row], TOP_UP), int(archive.ids[row]))
        else:
            return
        self.topped_up += TOP_UP

    def _begin(self, repeats: Repeats, optimum: int) -> None:
        self.repeats, self.optimum, self.rounds = repeats, optimum, self.rounds + 1


def _upper(mean: Mean, noise: NoiseModel, errors: float) -> float:
    """Return the mean plus this many standard errors. A few repeats may understate their noise."""
    return mean.loss + errors * max(mean.deviation, noise.at(mean.loss)) / math.sqrt(mean.count)
