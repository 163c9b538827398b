"""The search of one Optuna study, which takes finished trials and proposes points.

An objective may ask for other parameters depending on the values that it gets. Each such branch
has a search of its own, because a parameter with no effect would make a valley of every optimum.
The same calls always lead to the same points, which is what lets `steps` restore the search.
"""

import copy
import math
from collections.abc import Mapping, Sequence

from optuna.trial import FrozenTrial, TrialState

from manypeaks.integrations.ask_tell import SEEDS, Listing
from manypeaks.integrations.optuna.branch import Branch
from manypeaks.integrations.optuna.definition import Point

MOST_SKIPPED = 1000
"""A proposal that would lead into another branch counts as failed, and gets no trial. After this
many in a row one does, which bounds the time that a trial waits for its point."""
SEEDS_A_BRANCH = 2**32


class StudySearch:
    """Divides the trials among the branches, and merges what they find."""

    def __init__(self, seed: int, maximize: bool) -> None:
        self.seed = seed
        self.settings: dict[str, float] = {}
        """The `tolerance`, `window` and `noise` that have been given."""
        self.finished: dict[int, FrozenTrial] = {}
        """The trials that have been taken, by number."""
        self._maximize = maximize
        self._branches: dict[frozenset[str], Branch] = {}
        self._awaited: set[int] = set()
        """The running trials at new points, any of which may turn out to be in a new branch."""

    def exhausted(self, number: int) -> bool:
        """Say whether every point of a discrete space has been tried, once this trial ends."""
        return bool(self._branches) and not self._open_branches() and self._awaited <= {number}

    def take(self, trials: Sequence[FrozenTrial], settings: Mapping[str, float]) -> None:
        """Take trials that have finished since the last call, and any settings that are new."""
        self.finished.update((trial.number, trial) for trial in trials)
        self._awaited -= {trial.number for trial in trials}
        self.settings.update(settings)
        for branch in self._branches.values():
            branch.take(trials, self.settings, restart="noise" in settings)
        for trial in trials:
            # A trial that failed may not have asked for all the parameters of its branch.
            names = frozenset(trial.params)
            if names and names not in self._branches and trial.state == TrialState.COMPLETE:
                self._add_branch(names)

    def propose(self, number: int) -> Point:
        """Return the point for the trial with this number. It is empty until one is complete."""
        if not self._branches:
            self._awaited.add(number)
            return {}
        for left in reversed(range(MOST_SKIPPED)):
            branch = min(self._open_branches() or self._branches.values(), key=lambda b: b.turn)
            [asked] = branch.engine.ask(1)
            point = branch.definition.point_at(asked.values)
            others = (each for each in self._branches.values() if each is not branch)
            if not (left and any(branch.leads_to(other, point) for other in others)):
                break
            branch.engine.tell(asked, None, number)
        branch.expect(number, asked)
        if asked.number is not None:
            self._awaited.add(number)
        # The branch in nth place gets 1/n of the best one's trials. One that the objective no
        # longer has keeps straying, and so gets fewer and fewer.
        place = 1 + sum(each.best_loss < branch.best_loss for each in self._branches.values())
        branch.turn += place * (1 + branch.strays)
        return point

    def listed(
        self, listing: Listing, trials: Sequence[FrozenTrial], settings: Mapping[str, float]
    ) -> list[int]:
        """Return the numbers of the trials in a list, as it would be after a call of `take`."""
        ahead = copy.deepcopy(self, {id(each): each for each in self.finished.values()})
        ahead.take(trials, settings)
        return ahead._lists()[listing]

    def _add_branch(self, names: frozenset[str]) -> None:
        seed = (self.seed + SEEDS_A_BRANCH * len(self._branches)) % SEEDS
        branch = Branch(names, seed, self._maximize)
        branch.turn = min((each.turn for each in self._open_branches()), default=0.0)
        branch.take(list(self.finished.values()), self.settings, restart=True)
        self._branches[names] = branch

    def _open_branches(self) -> list[Branch]:
        return [each for each in self._branches.values() if not each.engine.search.exhausted]

    def _lists(self) -> dict[Listing, list[int]]:
        """Merge the branches' reports. The window is that of the branch with the best value."""
        sign = -1 if self._maximize else 1
        reports = [(each.engine, each.engine.report()) for each in self._branches.values()]
        bests = [(sign * each.best.value, each) for _, each in reports if each.best]
        threshold = -math.inf
        if bests:
            loss, leader = min(bests, key=lambda each: each[0])
            threshold = max([loss + leader.window, *(sign * each.value for each in leader.optima)])
        rows: dict[Listing, list[tuple[float, int]]] = {
            "optima": [],
            "local_optima": [],
            "candidates": [],
        }
        for engine, report in reports:
            shown = report.optima + report.local_optima
            for each, number in zip(shown, engine.records_of(shown), strict=True):
                loss = sign * each.value
                rows["optima" if loss <= threshold else "local_optima"].append((loss, number))
            losses = (sign * each.value for each in report.candidates)
            rows["candidates"] += zip(losses, engine.records_of(report.candidates), strict=True)
        return {listing: [number for _, number in sorted(each)] for listing, each in rows.items()}
