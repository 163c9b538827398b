"""Keeps a study's search in the study itself, as a chain of steps that any sampler can replay.

Optuna does not store a sampler. So each trial that gets a point from the search records, in a
system attribute, which step came before and which results the search took in between. Replaying
the steps restores the search exactly. That resumes a study, and lets processes share one search.
"""

import time
import warnings
from collections.abc import Mapping, Sequence
from typing import NotRequired, TypedDict

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from manypeaks.integrations.ask_tell import Listing
from manypeaks.integrations.optuna.definition import Point
from manypeaks.integrations.optuna.study_search import StudySearch

STEP_KEY = "manypeaks:step"
CLAIM_KEY = "manypeaks:claim"
CLAIM_SECONDS = 10
"""A process that has claimed the next step for this long is taken to have died. If it was only
slow, whichever of the two ends its step later makes it again."""
POLL_SECONDS = 0.02


class Step(TypedDict):
    """One proposal of the search. Studies store this, so later releases must still read it."""

    trial: int
    """The number of its trial. A retried trial has a copy of the step, under another number."""
    after: int | None
    """The trial of the step before it, or None for the first."""
    results: list[int]
    """The finished trials that the search took just before it."""
    point: Point
    seed: NotRequired[int]
    """Only the first step has it."""
    settings: NotRequired[dict[str, float]]
    """Those that changed at this step."""
    exhausted: NotRequired[bool]


def trials_of(study: Study) -> list[FrozenTrial]:
    """Return all the trials. Under Hyperband, a sampler's `study` itself shows only one bracket."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def step_of(trial: FrozenTrial) -> Step | None:
    """Return the step that gave a trial its point, if there is one."""
    step: Step | None = trial.system_attrs.get(STEP_KEY)
    return step if step and step["trial"] == trial.number else None


class Chain:
    """One sampler's copy of a study's search. After any exception it must be thrown away."""

    def __init__(self, seed: int, maximize: bool) -> None:
        self._seed, self._maximize = seed, maximize
        self._search = StudySearch(seed, maximize)
        self._first = 0
        self._last: int | None = None
        self._irreproducible: set[int] = set()
        self._dead: set[int] = set()

    def catch_up(self, trials: Sequence[FrozenTrial]) -> None:
        """Replay the steps that other samplers have recorded, now or in an earlier run."""
        resuming = self._last is None
        while (number := self._replay(trials)) is not None:
            warnings.warn(
                f"PeaksSampler cannot repeat the search at trial {number}, as happens with another "
                "release or processor. It keeps every result, but needs some more trials to "
                "confirm the optima again.",
                stacklevel=1,
            )
            # Half a chain would go on to propose points that the other half has tried. A sampler
            # that is at work only leaves out the step, or two unlike ones would restart in turn.
            self._irreproducible.add(self._first if resuming else number)
            self._forget()

    def extend(self, study: Study, trial: FrozenTrial, settings: Mapping[str, float]) -> Step:
        """Make and record the next step, which gives a running trial its point."""
        began, trials = time.monotonic(), self._claim(study, trial)
        while True:
            self.catch_up(trials)
            step = self._step(trial.number, trials, settings)
            if time.monotonic() - began < CLAIM_SECONDS / 2 and not self._dead:
                break
            before, trials = self._successors(trials), trials_of(study)
            if self._successors(trials) == before:
                break
            self._forget()
        study._storage.set_trial_system_attr(trial._trial_id, STEP_KEY, step)  # type: ignore[arg-type]
        self._last = trial.number
        return step

    def listed(
        self, listing: Listing, trials: Sequence[FrozenTrial], settings: Mapping[str, float]
    ) -> list[int]:
        """Return the numbers of the trials in one of the search's lists, given every result."""
        return self._search.listed(listing, self._new_results(trials), self._changes(settings))

    def _forget(self) -> None:
        self._search, self._last = StudySearch(self._seed, self._maximize), None

    def _step(
        self, number: int, trials: Sequence[FrozenTrial], settings: Mapping[str, float]
    ) -> Step:
        results, changes = self._new_results(trials), self._changes(settings)
        self._search.take(results, changes)
        point, numbers = self._search.propose(number), [each.number for each in results]
        step = Step(trial=number, after=self._last, results=numbers, point=point)
        if self._last is None:
            step["seed"] = self._search.seed
        if changes:
            step["settings"] = changes
        if self._search.exhausted(number):
            step["exhausted"] = True
        return step

    def _successors(self, trials: Sequence[FrozenTrial]) -> int:
        """Count the recorded steps that come straight after this sampler's last."""
        return sum(step["after"] == self._last for step in map(step_of, trials) if step)

    def _replay(self, trials: Sequence[FrozenTrial]) -> int | None:
        """Follow the chain to its end, or return the trial whose step gave another point."""
        unread = {each.number: each for each in trials if each.number not in self._search.finished}
        # Where the chain forks, this keeps the newest step.
        following = {
            step["after"]: step
            for number, each in unread.items()
            if number not in self._irreproducible and (step := step_of(each))
        }
        while step := following.pop(self._last, None):
            results = [unread[number] for number in step["results"] if number in unread]
            if sum(each.state.is_finished() for each in results) < len(step["results"]):
                break
            if "seed" in step:
                self._search, self._first = StudySearch(step["seed"], self._maximize), step["trial"]
            self._search.take(results, step.get("settings", {}))
            if self._search.propose(step["trial"]) != step["point"]:
                return step["trial"]
            self._last = step["trial"]
        return None

    def _new_results(self, trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
        taken = self._search.finished
        return [each for each in trials if each.number not in taken and each.state.is_finished()]

    def _changes(self, settings: Mapping[str, float]) -> dict[str, float]:
        return {key: new for key, new in settings.items() if self._search.settings.get(key) != new}

    def _claim(self, study: Study, trial: FrozenTrial) -> list[FrozenTrial]:
        """Wait until no other process is making a step, and return the trials as they are then.

        A storage has no lock. So each process writes a claim and then looks for others, and the
        later trial gives way. A claim ends when its trial has a step, or is no longer running.
        """
        deadline, claiming, wanted = time.monotonic() + CLAIM_SECONDS, False, True
        while True:
            if claiming != wanted:
                claiming = wanted
                claim = trial.number if claiming else None
                study._storage.set_trial_system_attr(trial._trial_id, CLAIM_KEY, claim)
            trials = trials_of(study)
            rivals = {each.number for each in trials if _claims(each)} - self._dead - {trial.number}
            if claiming and not rivals:
                return trials
            wanted = all(trial.number < number for number in rivals)
            if time.monotonic() > deadline:
                self._dead |= rivals
            time.sleep(POLL_SECONDS)


def _claims(trial: FrozenTrial) -> bool:
    return (
        trial.state == TrialState.RUNNING
        and trial.system_attrs.get(CLAIM_KEY) == trial.number
        and not step_of(trial)
    )
