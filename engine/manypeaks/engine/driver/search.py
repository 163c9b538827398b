"""Runs one algorithm: hands out numbered trials, takes their outcomes, and reports the optima.

`find_optima` and the service both drive a `Search`, which is why they visit the same points. It
does what all algorithms have in common. It converts values to points and outcomes to losses, keeps
the best point, and answers a repeated point without a new trial.
"""

import math
from collections.abc import Sequence
from dataclasses import field
from functools import cached_property
from typing import Self

import numpy as np

from manypeaks.engine.algorithms.peaks.niches import Niches
from manypeaks.engine.algorithms.registry import start_algorithm
from manypeaks.engine.algorithms.verification import Verifier, given_tolerance, needs_verifier
from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import ADDED, stored, stored_as
from manypeaks.engine.core.contract import Algorithm, Evaluated, ModelsOutputs, Proposal
from manypeaks.engine.core.noise import Mean
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import Problem, optional_size
from manypeaks.engine.core.space import Space
from manypeaks.engine.driver.assessor import Assessor
from manypeaks.engine.driver.grid import all_optima
from manypeaks.engine.driver.history import History, fingerprints
from manypeaks.engine.driver.noise_check import NoiseCheck
from manypeaks.engine.driver.report import Report, report_of, with_noise
from manypeaks.engine.driver.searcher import Searcher
from manypeaks.engine.driver.thinning import best_of_each_cell
from manypeaks.engine.margins.nearby import NearbyTrials, condensed

_REPEAT_ROUNDS = 25
"""If an algorithm is asked this many times and too few of its points are new, random new points
fill the gap. Otherwise an algorithm that has converged could keep workers waiting for ever."""


@stored_as("Pending", digest="mark")
class PendingTrial:
    """A trial that has been created, and whose outcome has not come."""

    point: Vector
    digest: int
    """The fingerprint under which the history holds its point, or 0 for a noise check's repeat."""
    keys: list[int]
    """The keys of the algorithm's proposals that it answers. There are none for a random point."""


@stored
class Search:
    """The whole state of one search, which `codec` can save. Make one with `start`."""

    space: Space
    sign: float
    """1 to minimise or -1 to maximise, so that a value times this is a loss."""
    algorithm: Algorithm
    history: History
    pending: dict[int, PendingTrial] = field(default_factory=dict)
    """The trials that have no outcome yet, by number. Numbers count up from 1."""
    created: int = 0
    proposed: int = 0
    """The number of trials handed out. Any later ones were created, but held back by a limit."""
    best: Evaluated | None = None
    """The best single result."""
    noise_check: NoiseCheck = field(default_factory=NoiseCheck, metadata=ADDED)
    verify: bool = field(default=True, metadata=ADDED)
    """Whether a published algorithm gets a verifier."""
    verifier: Verifier | None = field(default=None, metadata=ADDED)
    """It refines what a published algorithm takes for optima. A search that the first release
    stored has none until it goes on, so it opens with the lists that it had."""
    assessor: Assessor | None = field(default=None, metadata=ADDED)
    """None unless the study has a fit or a limit on an output."""
    nearby: NearbyTrials = field(default_factory=NearbyTrials, metadata=ADDED)
    """The trials from which the margins of the optima are estimated."""

    @classmethod
    def start(cls, problem: Problem) -> Self:
        """Begin a search. Raises `SpecError` for a wrong algorithm, option or sum."""
        space = Space.of(problem.parameters, problem.sums)
        seed = None if problem.seed is None else int(problem.seed)
        rng, spare_rng = np.random.default_rng(seed).spawn(2)
        history = History.empty(space, spare_rng)
        sign = -1.0 if problem.maximize else 1.0
        search = cls(space, sign, start_algorithm(problem, space, rng), history)
        noise = optional_size("noise", problem.noise)
        search.noise_check, search.verify = NoiseCheck.given(noise), problem.verify
        search.assessor = Assessor.of(space, problem.goal, sign)
        search._ensure_verifier()
        search.adjust(problem.tolerance, problem.window)
        if noise:
            search._searcher.expect_noise(noise, None, None)
        return search

    def adjust(self, tolerance: float | None, window: float | None) -> None:
        """Replace the tolerance and the window. None gives either its default.

        It changes nothing if both are as they were. Raises `SpecError` for a wrong value.
        """
        tolerance, window = optional_size("tolerance", tolerance), optional_size("window", window)
        if window is not None or tolerance != given_tolerance(self.algorithm):
            self._ensure_verifier()
        self._searcher.adjust(tolerance, window)

    @property
    def exhausted(self) -> bool:
        """Whether every point of the space has been proposed, and no repeat is called for."""
        if not (self._covered() and self.proposed == self.created):
            return False
        return not self.space.dimension or self.noise_check.settled(len(self.pending))

    @property
    def refiner(self) -> Niches | None:
        """Whatever refines and archives the optima: `peaks` itself, or the verifier."""
        return self.algorithm if isinstance(self.algorithm, Niches) else self.verifier

    def propose(self, wanted: int, limit: int) -> dict[int, Vector]:
        """Return the parameter values of up to `limit` new trials, by number.

        It aims for `wanted`, and adds those that later results could not change. It returns none
        only while results are outstanding, or once it is `exhausted`.
        """
        self._create(self.proposed + min(wanted, limit))
        numbers = range(self.proposed + 1, min(self.created, self.proposed + limit) + 1)
        self.proposed += len(numbers)
        if limit and not self.pending and not self.exhausted:
            raise RuntimeError("the algorithm proposed nothing, though no result is outstanding")
        made = self._new_values
        if len(made) == len(numbers) and self.proposed == self.created:
            self._new_values = {}
            return made
        # A limit holds some trials back, or held them back before the search was last restored.
        return {
            number: made.pop(number) if number in made else self._values_of(number)
            for number in numbers
        }

    def observe(self, number: int, outcome: Outcome) -> None:
        """Take the outcome of the trial with this number. Each trial may be observed only once."""
        trial = self.pending.pop(number)
        loss, searcher = outcome.loss(self.sign), self._searcher
        # A verifier's trials would soon be crowded out by those of its algorithm.
        refining = not self.verifier or min(trial.keys, default=0) < 0
        if assessor := self.assessor:
            loss = self._assess(assessor, trial.point, outcome, refining)
        if refining and (not assessor or loss == math.inf):
            self._keep(trial.point, loss)
        if number in self.noise_check.expected:
            # Only the objective is compared, because noise can push a point just over a limit.
            loss = outcome.loss(self.sign) if outcome.broken else loss
            if pair := self.noise_check.observe(number, trial.point, loss):
                searcher.expect_noise(None, pair, self.best)
            return
        self._note(trial.point, trial.digest, loss)
        if not outcome.broken:
            self.noise_check.note(trial.point, loss)
        for key in trial.keys:
            searcher.observe(self.space, key, trial.point, loss, False)
        if not trial.keys:
            self._hand_over(Evaluated(trial.point, loss))
        if assessor:
            self._review(assessor)

    def adopt(self, results: Sequence[tuple[Vector, Outcome]]) -> list[Evaluated]:
        """Take results that no outstanding trial asked for, as pairs of values and an outcome.

        All count towards the best point and are never tried again. Where several crowd together,
        the algorithm is given only the best. One that breaks a sum lies outside the space, and is
        ignored. Returns the points and losses of the others.
        """
        if (summed := self.space.summed) and results:
            broken = summed.broken_by(np.array([values for values, _ in results]))
            results = [each for each, out in zip(results, broken, strict=True) if not out]
        if not results:
            return []
        values = np.array([values for values, _ in results])
        points, assessor, noted = self.space.point_at(values), self.assessor, []
        if summed:
            values = self.space.values_at(points)
        digests = fingerprints(self.space.canonical(values))
        for point, digest, (_, outcome) in zip(points, digests, results, strict=True):
            loss = outcome.loss(self.sign)
            if assessor:
                loss = self._assess(assessor, point, outcome, refining=False)
            noted.append(Evaluated(point, self._note(point, digest, loss)))
        for result in best_of_each_cell(self.space, noted):
            self._hand_over(result)
        if assessor:
            self._review(assessor)
        return noted

    def expect(self, number: int, values: Vector) -> None:
        """Wait for a trial that an earlier search handed out. Its result will be adopted."""
        point = self.space.point_at(values)
        [digest] = fingerprints(self.space.canonical(values[None]))
        self.pending[number] = PendingTrial(point, digest, [])
        if self.history.loss_of(digest) is None:
            self.history.remember(digest, math.nan)

    def expect_noise(self, pair: Mean) -> None:
        """Take the mean of repeats that differed in an earlier search."""
        self.noise_check = NoiseCheck.given(pair.deviation)
        self.noise_check.pair = pair
        self._searcher.expect_noise(None, pair, self.best)

    def adopt_repeat(self, values: Vector, first: float, second: float) -> None:
        """Take the two objective values of a feasible point that the caller chose to repeat.

        The repeat counts among those of the noise check. `second` is NaN if it failed.
        """
        expected, loss = (Outcome(value).loss(self.sign) for value in (first, second))
        if pair := self.noise_check.adopt(self.space.point_at(values), expected, loss):
            self._searcher.expect_noise(None, pair, self.best)

    def report(self) -> Report:
        """Return what has been found so far. This does not affect the rest of the search."""
        findings, check = self._searcher.findings(self.space), self.noise_check
        if self._covered() and len(self.pending) == len(check.expected):
            optima = all_optima(self.space, self.history)
            findings = findings._replace(converged=optima, candidates=[])
        assessor, best = self.assessor, self._feasible_best()
        if assessor:
            findings = assessor.feasible_part(findings, self._searcher.thresholds())
        if check.deviation:
            findings = with_noise(findings, check.pair or best, check.deviation)
        else:
            findings = findings._replace(best=best, noise=check.deviation)
        unverified = needs_verifier(self.algorithm) and not self.verifier
        if assessor:
            return assessor.report(self.space, findings, unverified, self._searcher.shown())
        return report_of(self.space, self.sign, findings, unverified)

    def held(self) -> Matrix:
        """Return the values of the points that are listed now, or may be without a new trial."""
        points = self._searcher.held(self.space)
        results = [self.best, self.noise_check.pair]
        if self.assessor and self.assessor.limits:
            results += self.assessor.limits.misses
        points += [each.point for each in results if each]
        return self.space.values_at(np.reshape(points, (len(points), self.space.dimension)))

    def niches(self) -> Niches | None:
        """Return the `refiner`, which a search of the first release is given now if need be."""
        if not self.space.dimension:
            return None
        self._ensure_verifier()
        return self.refiner

    def feasible(self, loss: float) -> bool:
        """Say whether a loss is that of a trial which succeeded and broke no limit."""
        return self.assessor.feasible(loss) if self.assessor else loss < math.inf

    @cached_property
    def _searcher(self) -> Searcher:
        return Searcher(self.algorithm, self.verifier, bool(self.assessor and self.assessor.limits))

    def _ensure_verifier(self) -> None:
        """Give a published algorithm its verifier, unless it has one or is to go without."""
        if self.verifier or not (self.verify and needs_verifier(self.algorithm)):
            return
        # The verifier's generator must be made without drawing from the others.
        rng = np.random.default_rng(self.history.rng.bit_generator.state["state"]["state"])
        self.verifier = verifier = Verifier.of(self.space, self.algorithm, rng)
        verifier.results = self.proposed
        if self.best:
            verifier.note(self.best)
        self._searcher = self._searcher._replace(verifier=verifier)

    @cached_property
    def _new_values(self) -> dict[int, Vector]:
        """The values of trials that are not handed out yet. It is a cache, and is not saved."""
        return {}

    def _values_of(self, number: int) -> Vector:
        return self.space.values_at(self.pending[number].point)

    def _feasible_best(self) -> Evaluated | None:
        return self.best if self.best and self.feasible(self.best.loss) else None

    def _assess(self, assessor: Assessor, point: Vector, outcome: Outcome, refining: bool) -> float:
        """Return a trial's loss, and pass its responses to whatever models them.

        Only a trial that may be `refining` an optimum is kept for its Jacobian and its margins.
        """
        if not math.isfinite(outcome.value):
            return math.inf
        loss, responses = assessor.take(
            self.space, point, outcome, bool(self._feasible_best()), self.noise_check.noisy
        )
        if refining:
            self._keep(point, condensed(assessor.ranking, responses))
        if assessor.jacobians and refining:
            assessor.jacobians.note(point, responses[: assessor.ranking.residuals])
        if self.space.dimension and isinstance(self.algorithm, ModelsOutputs):
            self.algorithm.take_responses(
                self.space, Evaluated(point, loss), responses, assessor.ranking
            )
        return loss

    def _keep(self, point: Vector, results: float | Vector) -> None:
        if self.space.dimension and (niches := self.refiner):
            self.nearby.add(self.space, niches, point, results)

    def _review(self, assessor: Assessor) -> None:
        """Bring the assessor up to date with what the algorithm has made of the latest results."""
        if assessor.jacobians and not self.noise_check.noisy and (shown := self._searcher.shown()):
            assessor.jacobians.update(self.space, shown.points)
        if assessor.limits and assessor.limits.full:
            assessor.limits.forget(fingerprints(self.held() + 0.0))

    def _note(self, point: Vector, digest: int, loss: float) -> float:
        if loss < (self.best.loss if self.best else math.inf):
            self.best = Evaluated(point, loss)
        self.history.remember(digest, loss)
        return loss

    def _hand_over(self, result: Evaluated) -> None:
        if self.space.dimension:
            self._searcher.adopt(self.space, result)

    def _covered(self) -> bool:
        """Say whether every point is known, and there is no noise that calls for repeats."""
        repeating = self.noise_check.noisy and self.space.dimension
        return self.history.covers(self.space) and not repeating

    def _create(self, last: int) -> None:
        """Create trials up to number `last`, unless the algorithm must wait for results."""
        rounds = _REPEAT_ROUNDS if self.space.dimension else 0
        if self.created < last and rounds:
            self._ensure_verifier()
            self._add_repeats(last)
        while self.created < last and not self._covered():
            if rounds <= 0:
                self._add_random_trial()
            elif not self._ask_algorithm(last - self.created):
                return
            rounds -= 1

    def _add_repeats(self, last: int) -> None:
        """Create the trials that the noise check needs.

        The history keeps each point's first result, so that nothing else waits for a repeat.
        """
        while self.created < last and (result := self.noise_check.due(self._covered())):
            self.created += 1
            self.noise_check.ask(self.created, result)
            self.pending[self.created] = PendingTrial(result.point, 0, [])
            self._new_values[self.created] = self.space.values_at(result.point)

    def _ask_algorithm(self, wanted: int) -> bool:
        """Make trials of the algorithm's next proposals, and say whether it had any."""
        if not (proposals := self._searcher.propose(self.space, wanted)):
            return False
        points = np.array([proposal.point for proposal in proposals])
        rows, history = self.space.values_at(points), self.history
        digests = history.digests_of(self.space, points, rows)
        # Once a noisy space has no new points, answers from memory would never spend the budget.
        afresh = self.noise_check.noisy and history.covers(self.space)
        for proposal, values, digest in zip(proposals, rows, digests, strict=True):
            loss = history.loss_of(digest)
            if loss is None or proposal.replicate or afresh:
                self._add_trial(PendingTrial(proposal.point, digest, [proposal.key]), values)
            else:
                self._answer_repeat(proposal, digest, loss)
        return True

    def _answer_repeat(self, proposal: Proposal, digest: int, loss: float) -> None:
        """Give a proposal the result of an earlier trial, now or when that trial ends."""
        if math.isnan(loss):
            earlier = next(trial for trial in self.pending.values() if trial.digest == digest)
            earlier.keys.append(proposal.key)
        else:
            self._searcher.observe(self.space, proposal.key, proposal.point, loss, True)

    def _add_random_trial(self) -> None:
        history, space = self.history, self.space
        covered = history.covers(space)
        point = space.uniform(1, history.rng)[0] if covered else history.new_point(space)
        values = space.values_at(point)
        [digest] = history.digests_of(space, point[None], values[None])
        self._add_trial(PendingTrial(point, digest, []), values)

    def _add_trial(self, trial: PendingTrial, values: Vector) -> None:
        self.created += 1
        self.pending[self.created], self._new_values[self.created] = trial, values
        self.history.remember(trial.digest, math.nan)
