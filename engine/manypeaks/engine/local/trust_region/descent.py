"""A trust-region search on models of all the responses.

It steps to the minimum of its model, and widens or narrows the region by what it gains. Once its
steps are short it turns to `proof`, and then polls any levels. Where the responses surprise it, it
measures their noise. If noise does not explain them, they are rough, and it gives up.
"""

import math
from dataclasses import field

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.ranking import INFEASIBLE
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.level_poll import LevelPoll
from manypeaks.engine.local.refinement import Check
from manypeaks.engine.local.trust_region import neighbours, noise_floor, steps
from manypeaks.engine.local.trust_region.noise_floor import NoiseFloor, NoiseLine
from manypeaks.engine.local.trust_region.outlook import Ending, Outlook
from manypeaks.engine.local.trust_region.prior import LENGTHS, Prior
from manypeaks.engine.local.trust_region.proof import VALID, Proof, Shown, leads
from manypeaks.engine.local.trust_region.steps import Purpose, Step
from manypeaks.engine.local.trust_region.subproblem import Merit, Solution
from manypeaks.engine.local.trust_region.surroundings import PRECISION, Surroundings
from manypeaks.engine.local.trust_region.trials import Trials, group_sizes

NEAR = 2e-3
"""The proof begins once the model's minimum is this near. A sooner one is more often repeated."""
RATIOS = (0.1, 0.4)
"""A step that gains less than the first share of what was expected is a miss. One that gains more
than the second widens the region."""
GROW = 2.0
SHRINK = (0.9, 0.5)
"""The factors for the radius after one miss, and after more. The first is mild because the missed
trial often corrects the model enough, as on the wall of a curved valley."""
PROBE_AFTER = 2
"""After this many misses in a row, a trial goes to the direction that the model knows least."""
MOST_SURPRISES = 4
MOST_FAILURES = 6
"""The search gives up after more failed tests, or more failed trials in a row, than these."""
STRAINS = (30.0, 300.0)
"""Above the first strain a miss shortens the lengths. Above the second, noise is suspected."""
VAGUE = 1e-3
"""A proof is void if its tests have changed the loss by less than this share of its precision."""
EMPHASIS = 1e3
"""Once a limit has been given up, the others count this many times as much."""
FIRST_LESSONS = 2
"""A new descent learns its prior in this many fits, and then in one fit a step."""
MOST_MEASUREMENTS = 3
IDLE = (8, 30)
"""It also gives up after 8·D + 30 trials without real progress."""


@stored
class TrustRegion:
    """One descent. It is driven from outside: evaluate what `needs` returns, and `observe` it."""

    best: Evaluated
    """The centre. It need not be feasible, and has an infinite loss until it has been evaluated."""
    radius: float
    prior: Prior
    floor: NoiseFloor | None
    """The noise in the responses, if any has been measured."""
    responses: Vector | None = None
    """Those at the centre, or None if they are to be looked up."""
    recent: list[Vector] = field(default_factory=list)
    merit: Merit | None = None
    outlook: Outlook = field(default_factory=Outlook)
    held: bool = False
    """Whether the limits cannot all be met, so that their weights stay put and it can converge."""
    obstacle: list[int] = field(default_factory=list)
    """The limits that it has given up on, to find the nearest miss."""
    line: NoiseLine | None = None
    proof: Proof | None = None
    poll: LevelPoll | None = None
    shown: Shown | None = None
    ending: int = Ending.RUNNING
    trials: int = 0
    batch: int = 0
    awaited: int = 0
    """How many results of the latest batch have not come."""
    misses: int = 0
    probed: bool = False
    """Whether the latest trial was a probe, so that the next one is a step."""
    failures: int = 0
    surprises: int = 0
    measurements: int = 0
    idle: int = 0

    def needs(self, space: Space, trials: Trials, rng: np.random.Generator) -> list[Check]:
        """Return the next trials. With none, ask again unless it has ended. Others are overdue."""
        checks: list[Check] = []
        try:
            with np.errstate(all="ignore"):
                checks += self._next(space, trials, rng)
        except np.linalg.LinAlgError:
            self.ending = Ending.ROUGH
        if not all(np.isfinite(check.point).all() for check in checks):
            checks, self.ending = [], Ending.ROUGH
        self.batch += 1
        for check in checks:
            check.batch, check.replicate = self.batch, check.replicate or self.awaited > 0
        self.awaited = len(checks)
        return checks

    def observe(self, space: Space, check: Check, responses: Vector | None, head: int) -> None:
        """Take a trial whose loss has been filled in, with its responses unless it has failed."""
        self.trials += 1
        self.awaited -= check.batch == self.batch
        if not isinstance(check, Step):
            self._observe_poll(space, check)
        elif responses is None:
            self._observe_failure(space, check)
        elif check.purpose == Purpose.START:
            if self.responses is None and np.array_equal(check.point, self.best.point):
                self.best, self.responses = Evaluated(check.point, check.loss), responses.copy()
        elif check.batch == self.batch:
            self.idle += 1
            self._observe_step(space, check, responses, head)

    def pause(self) -> None:
        """Let go of what can be looked up or fitted again, and of any trials just asked for."""
        self.responses = self.merit = self.line = None
        self.awaited, self.held, self.obstacle = 0, False, []

    def measure_noise(self, space: Space, rng: np.random.Generator) -> None:
        """Have the next trials measure the noise, unless there is no real parameter."""
        self.measurements += 1
        if not space.discrete.all():
            signs = rng.choice([-1, 1], space.dimension) * rng.uniform(0.5, 1, space.dimension)
            self.line = NoiseLine(signs * ~space.discrete * np.maximum(self.prior.units, 0.01))

    def leads(self, space: Space, trials: Trials) -> list[Vector]:
        """Return points at other levels that may beat the optimum which has been shown."""
        if not (self.shown and space.has_levels) or space.discrete.all() or self.responses is None:
            return []
        with np.errstate(all="ignore"):
            return leads(self._fit(space, trials), self.best.loss - self.shown.slack)

    def _next(
        self, space: Space, trials: Trials, rng: np.random.Generator
    ) -> list[Step] | list[Check]:
        if self.responses is None:
            if (row := trials.row_at(space, self.best.point)) is None:
                forgotten = self.best.loss < math.inf
                return [Step(self.best.point, 0, 0, forgotten, purpose=Purpose.START)]
            self.best, self.responses = trials.at(row), trials.responses[row].copy()
        if self.poll:
            return self.poll.needs(space, rng, 0)
        idle = self.idle > IDLE[0] * space.dimension + IDLE[1]
        if idle or self.failures > MOST_FAILURES or self.surprises > MOST_SURPRISES:
            self.ending = Ending.ROUGH
            return []
        for _ in range(0 if self.merit else FIRST_LESSONS):
            self._fit(space, trials)
        around = self._fit(space, trials)
        solution = self._solve(around)
        if self._needs_noise(around, solution):
            self.measure_noise(space, rng)
        if self.line and (wanted := self._measure(around, solution, self.line)):
            return wanted
        return self._plan(around, solution, rng) if self.merit else self._next(space, trials, rng)

    def _fit(self, space: Space, trials: Trials) -> Surroundings:
        """Fit a model around the centre, and learn from it the prior for the next one."""
        assert self.responses is not None
        centre = (self.best.point, self.responses)
        near = neighbours.gather(space, trials, centre, self.prior, self.floor, self.recent)
        around = Surroundings(space, trials, self.best.point, near, self.prior)
        if self.held and self.merit:
            around.hold(self.merit.slopes, self.obstacle)
        self.prior = around.model.learnt()
        if self.misses and around.strain() > STRAINS[0]:
            self.prior = self.prior.shortened()
        return around

    def _solve(self, around: Surroundings) -> Solution:
        solution, outlook = around.lowest(self.radius), self.outlook
        merit, inside = solution.merit, steps.length_of(solution.point) < 0.9 * self.radius
        if self.merit and max(self.merit.penalty, merit.penalty) < math.inf:
            # A penalty that fell at once would let the centre cycle across a limit.
            merit.penalty = max(merit.penalty, min(self.merit.penalty / 2, 30 * merit.penalty))
        self.merit = merit
        self.held = (
            not solution.feasible and (self.held or inside) and self.trials > len(around.point)
        )
        self.obstacle = self.obstacle if self.held else []
        outlook.strained = around.strain(solution) > STRAINS[1]
        outlook.hope = merit.objective(solution.values) if solution.feasible else math.inf
        outlook.value = outlook.hope + max(0.0, around.gain(solution))
        if self._feasible(around):
            outlook.value = self.best.loss
        outlook.calm = outlook.calm + 1 if inside and solution.feasible else 0
        outlook.aim = around.point_at(solution.point) if inside and not self.misses else None
        return solution

    def _feasible(self, around: Surroundings) -> bool:
        return not (around.model.centre[around.head :] > 0).any()

    def _settled(self, around: Surroundings, solution: Solution) -> bool:
        """Say whether the model expects nothing more of a step."""
        gain = around.gain(solution)
        if solution.feasible:
            return self._feasible(around) and gain <= around.precision(solution)
        tiny = steps.length_of(solution.point) <= PRECISION
        return tiny or gain <= 1e-3 * float(solution.merit.excess(around.here).max())

    def _plan(
        self, around: Surroundings, solution: Solution, rng: np.random.Generator
    ) -> list[Step] | list[Check]:
        length, settled = steps.length_of(solution.point), self._settled(around, solution)
        if settled and not solution.feasible and self._concede(around, solution.merit):
            return []
        if not (self.proof and self.proof.holds(around, solution)):
            near, self.proof = max(NEAR, around.spacing(solution)), None
            self.surprises = min(self.surprises, 2)  # It has left behind what surprised it.
            short = length <= near and (length < 0.9 * self.radius or self.misses > PROBE_AFTER)
            if probe := self._probe(around, None if settled or length <= near else length):
                return [probe]
            if self._feasible(around) and around.on_plateau():
                self.ending = Ending.PLATEAU
                return []
            if not (settled or short):
                return [steps.descending(around, solution)]
            self.proof, self.radius = Proof.at(around), max(self.radius, 4 * near)
        if self.proof.missing:
            size = len(around.point)
            again = rng.choice([-1, 1], size) * rng.uniform(1, 2, size)
            return self.proof.stencil(around, solution, again if self.failures else np.ones(size))
        if not settled:
            return [self.proof.as_test(around, solution, steps.descending(around, solution))]
        if not solution.feasible:
            self.ending = Ending.INFEASIBLE
            return []
        if isinstance(verdict := self.proof.conclude(around, solution, rng), Step):
            return [verdict]
        return self._finish(around.space, verdict, rng)

    def _concede(self, around: Surroundings, merit: Merit) -> bool:
        """Turn to a miss that breaks just one limit, if no trial is feasible. Say whether it has.

        The centre is a compromise that breaks several, and would hide which one is in the way.
        """
        broken = np.flatnonzero(around.model.centre[around.head :] > 0)
        if self.obstacle or around.trials.losses.min() < INFEASIBLE:
            return False
        if np.isin(broken, obstacle := around.obstacle()).all():
            return False
        merit.slopes = merit.slopes / EMPHASIS
        merit.slopes[obstacle] *= EMPHASIS
        self.obstacle, self.radius, self.proof, self.held = obstacle, 0.2, None, True
        return True

    def _finish(self, space: Space, shown: Shown, rng: np.random.Generator) -> list[Check]:
        # Sums can crease the space itself, and a model of extreme values can lose all precision.
        if space.near_kink(self.best.point, NEAR) or self._is_vague(shown):
            self.ending = Ending.ROUGH
            return []
        self.shown = shown
        if space.has_levels:
            clearly = self.best.loss - shown.slack * bool(self.floor)
            self.poll = LevelPoll.start(space, Evaluated(self.best.point, clearly))
            if self.poll.moves:
                return self.poll.needs(space, rng, 0)
        self.ending = Ending.SHOWN
        return []

    def _is_vague(self, shown: Shown) -> bool:
        """Say whether the proof rests on a model that has broken down.

        At a cusp all its lengths shrink as far as they can. Among extreme values it claims a coarse
        precision, though the trials that test a true optimum differ from it by about that or more.
        """
        assert self.proof
        if self.prior.lengths.max() < 2 * LENGTHS[0]:
            return True
        return not self.floor and 0 < self.proof.largest_change < VAGUE * shown.accuracy.precision

    def _probe(self, around: Surroundings, length: float | None) -> Step | None:
        """Return a trial along the least known slope, if that is unknown or may explain misses."""
        if not around.reals.any():
            return None
        model = around.model
        step = around.inward(model.least_known(around.reals) * self.radius)
        if model.doubt(step) <= 0.7 * self.radius * min(math.sqrt(model.linear), 10):
            if length is None or self.probed or self.misses < PROBE_AFTER:
                return None
            if model.doubt(step := step * length / self.radius) < length**2:
                return None
        self.probed = True
        return steps.probe(around, step)

    def _needs_noise(self, around: Surroundings, solution: Solution) -> bool:
        """Say whether the noise may be larger than is known, or smaller than it was elsewhere."""
        if self.line or self.measurements >= MOST_MEASUREMENTS:
            return False
        if self.surprises == 1:
            self.surprises += 1
            return True
        if self.floor and self.proof and around.spacing(solution) > NEAR / 10:
            shrunk = around.sizes() < self.floor.sizes / 30
            return bool(shrunk[around.relevant(solution)].any())
        return bool(self.proof) and not self.measurements and around.strain(solution) > STRAINS[1]

    def _measure(self, around: Surroundings, solution: Solution, line: NoiseLine) -> list[Step]:
        """Return the trials that the line lacks. If it has found other noise, start afresh."""
        head, relevant = around.head, around.relevant(solution)
        if line.complete:
            varies = group_sizes(np.ptp(around.trials.responses, axis=0), head) > 0
            if not ((line.silent(head) & varies)[relevant].any() and line.widen()):
                self.line, found = None, NoiseFloor(line.deviations(head), around.sizes())
                higher = found.deviations > 3 * around.noise + 1e-11 * around.usual
                if self.floor and (found.sizes < self.floor.sizes / 30)[relevant].any():
                    self.floor, self.proof, self.merit = found, None, None
                elif higher[relevant].any():
                    self.floor, self.proof, self.merit = found, None, None
                    self.prior, self.radius = Prior(np.ones(len(around.point))), 0.05
                    self.surprises = self.misses = self.idle = 0
                return []
        longest = noise_floor.PLACES[-1]
        direction = around.inward(line.direction / around.units * line.length * longest) / longest
        return [
            Step(around.point_at(direction * place), 0, slot, True, purpose=Purpose.NOISE)
            for slot, place in enumerate(noise_floor.PLACES)
            if place not in line.places
        ]

    def _observe_poll(self, space: Space, check: Check) -> None:
        if not self.poll:
            return
        self.poll.observe(space, check)
        if self.poll.improved:
            self.best, self.radius, self.idle = self.poll.best, max(self.radius, 0.1), 0
            self.responses = self.poll = self.proof = self.shown = None
        elif self.poll.accuracy:
            self.ending = Ending.SHOWN

    def _observe_failure(self, space: Space, step: Step) -> None:
        self.failures += 1
        if step.batch != self.batch:
            return
        if step.purpose == Purpose.START:
            self.ending = Ending.FAILED
        elif step.purpose == Purpose.CONTROL and self.proof:
            self.proof.note_control(False)
        elif step.purpose in (Purpose.DESCEND, Purpose.PROBE):
            self.radius = min(self.radius, self._length(space, step)) / 2

    def _observe_step(self, space: Space, step: Step, responses: Vector, head: int) -> None:
        proof = self.proof
        if step.purpose == Purpose.NOISE and self.line:
            self.line.places.append(noise_floor.PLACES[step.slot])
            self.line.responses.append(responses.copy())
        elif step.purpose == Purpose.STENCIL and proof:
            proof.missing = [axis for axis in proof.missing if axis != step.slot]
        elif step.purpose == Purpose.CONTROL and proof:
            proof.note_control(step.passes(responses, head))
        elif self.merit and self.responses is not None:
            self.recent = [*self.recent, step.point][-2 * space.dimension - 6 :]
            gain = self.merit.gain(self.responses, responses)
            if proof and step.expected is not None:
                proof.passed = step.passes(responses, head)
                forgiven = self.surprises > 1 and gain > RATIOS[0] * step.gain > 0
                self.surprises += not (proof.passed or forgiven)
                proof.suspect |= not proof.passed
                change = self.merit.objective(responses) - self.merit.objective(self.responses)
                proof.largest_change = max(proof.largest_change, abs(change))
            if proof and proof.suspect and step.purpose == Purpose.DESCEND:
                proof.passed = False
            if self._accepts(space, step, gain):
                self.best, self.responses = Evaluated(step.point, step.loss), responses.copy()

    def _accepts(self, space: Space, step: Step, gain: float) -> bool:
        """Adapt the radius to what a step has gained, and say whether it is the new centre."""
        if step.purpose != Purpose.DESCEND:
            return gain > 0 and not self.proof
        length, self.probed = self._length(space, step), False
        # Where noise hides the gain, the model knows better than one trial.
        hidden = step.gain < 3 * step.blur and gain > -3 * step.blur
        if hidden or gain >= RATIOS[0] * step.gain > 0:
            self.misses, self.failures = 0, max(0, self.failures - 2)
            if gain > RATIOS[1] * step.gain:
                self.radius = min(1.0, max(self.radius, GROW * length))
            self.radius = min(self.radius, max(10 * length, self.radius / 2))
        else:
            self.misses += 1
            if self.proof:
                self.proof.suspect = True
            self.surprises += bool(self.proof) and self.misses % 3 == 0 and length < VALID
            if not step.gamble or self.misses > space.dimension:
                self.radius = min(self.radius, max(length, self.radius / 4))
                self.radius *= SHRINK[self.misses > 1]
        fit = bool(self.merit and self.merit.fit)
        far = space.distance(step.point, self.best.point) > NEAR / 4
        if gain > 0 and (far or (fit and gain > 0.01 * self.best.loss)):
            self.idle = 0
        return gain > 0 or hidden

    def _length(self, space: Space, step: Step) -> float:
        move = space.straight_offsets(step.point, self.best.point) / self.prior.units
        return max(steps.length_of(move), 1e-12)
