"""The search of one branch of an Optuna study: the trials that use the same parameter names."""

import math
from collections.abc import Mapping, Sequence

from optuna.trial import FrozenTrial, TrialState

from manypeaks.engine.core.problem import Problem
from manypeaks.integrations.ask_tell import SEEDS, Asked, AskTell
from manypeaks.integrations.optuna.definition import Definition, Point, point_of

Names = tuple[str, ...]


class Branch:
    """Runs the engine on a branch, and starts it afresh when a range or a constraint changes."""

    engine: AskTell[int]
    """Its records are the numbers of trials. The first call of `take` makes it."""

    def __init__(self, names: frozenset[str], seed: int, maximize: bool) -> None:
        self.definition = Definition()
        self.turn = 0.0
        """The branch with the lowest turn proposes next."""
        self.strays = 0
        """How many of its proposals in a row have led the objective into another branch."""
        self._names, self._seed, self._maximize = names, seed, maximize
        self._trials: list[FrozenTrial] = []
        self._running: dict[int, Asked] = {}
        self._seen: dict[Names, set[tuple[float, ...]]] = {}
        """A cache of the values that complete trials have had for some of the names."""

    @property
    def best_loss(self) -> float:
        """The lowest loss so far. That of an infeasible trial is above every feasible one."""
        return best.loss if (best := self.engine.search.best) else math.inf

    def take(
        self, trials: Sequence[FrozenTrial], settings: Mapping[str, float], restart: bool
    ) -> None:
        """Take the study's newly finished trials, of whichever branch, and all the `settings`."""
        own = [each for each in trials if self._owns(each)]
        complete = [each for each in own if each.state == TrialState.COMPLETE]
        self._trials += own
        for names, seen in self._seen.items():
            seen.update(_key(point_of(each), names) for each in complete)
        if sum(map(self.definition.learn, complete)) or restart:
            self._start(settings)
            trials = self._trials
        self.engine.search.adjust(settings.get("tolerance"), settings.get("window"))
        self._tell(trials)

    def expect(self, number: int, asked: Asked) -> None:
        """Note that the trial with this number has been given a point from the engine."""
        self._running[number] = asked

    def leads_to(self, other: "Branch", point: Point) -> bool:
        """Say whether trials have shown that a point of this branch leads into the `other`.

        The objective chooses between the two by the parameters that it asks for before they part.
        Only the discrete ones can have had the same values before.
        """
        shared: list[str] = []
        for ours, theirs in zip(self.definition.ranges, other.definition.ranges, strict=False):
            if ours != theirs:
                break
            shared.append(ours)
        names = tuple(filter(self.definition.is_discrete, shared))
        return other._has_seen(point, names) and not self._has_seen(point, names)

    def _owns(self, trial: FrozenTrial) -> bool:
        return trial.params.keys() == self._names

    def _has_seen(self, point: Point, names: Names) -> bool:
        """Say whether a complete trial agrees with the point on these names."""
        if names not in self._seen:
            complete = (each for each in self._trials if each.state == TrialState.COMPLETE)
            self._seen[names] = {_key(point_of(each), names) for each in complete}
        return _key(point, names) in self._seen[names]

    def _start(self, settings: Mapping[str, float]) -> None:
        parameters, limits = self.definition.parameters(), self.definition.limits()
        noise = settings.get("noise")
        self.engine = AskTell(
            Problem(parameters, self._maximize, self._seed, noise=noise, limits=limits)
        )
        # With the same seed, the next search would begin with points that have been tried.
        self._seed = (self._seed + 1) % SEEDS
        self._running = {}

    def _tell(self, trials: Sequence[FrozenTrial]) -> None:
        outside = []
        for trial in trials:
            own, outputs = self._owns(trial), self.definition.outputs_of(trial)
            if asked := self._running.pop(trial.number, None):
                self.strays = self.strays + 1 if outputs and not own else 0
                used = own and self._in_range(trial, asked)
                self.engine.tell(asked, outputs if used else None, trial.number)
                if used:
                    continue
            if own and (values := self.definition.values_of(trial)) is not None:
                outside.append((values, outputs, trial.number))
        self.engine.adopt(outside)

    def _in_range(self, trial: FrozenTrial, asked: Asked) -> bool:
        """Say whether the proposed point lay within the ranges that the trial went on to use."""
        point = self.definition.point_at(asked.values)
        return all(each._contains(point[name]) for name, each in trial.distributions.items())


def _key(point: Point, names: Names) -> tuple[float, ...]:
    return tuple(point[name] for name in names)
