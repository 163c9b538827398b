"""Groups failed trials whose reasons differ only in their numbers and folders."""

import re
from typing import NamedTuple

from manypeaks.client.worker.evaluators.command import FOLDER_NOTE
from manypeaks.common.wire import shorten

MAX_GROUPS = 1000
REASONS_SHOWN = 20
_NUMBER = re.compile(
    r"((?:status|signal|line) \d+)|(?<![\w.])[-+]?\d+(?:[.,]\d*)?(?:[eEdD][-+]?\d+)?"
)
"""Matches a number. It captures an exit status, signal or line number, which `_gist` must keep."""


class Group(NamedTuple):
    """Failures that share a `reason` once its numbers are masked, and the first of them in full."""

    reason: str
    first_id: str
    first_reason: str
    trials: int = 0


class Failures:
    """Counts failed trials by their reasons.

    `count` is the number of all failures. After `MAX_GROUPS` different reasons, a failure with a
    new one is counted there but joins no group.
    """

    def __init__(self) -> None:
        self._groups: dict[str, Group] = {}
        self.count = 0

    def add(self, trial_id: str, reason: str) -> None:
        """Count a trial that failed for this reason."""
        self.count += 1
        gist = _gist(reason)
        if gist in self._groups or len(self._groups) < MAX_GROUPS:
            group = self._groups.get(gist) or Group(gist, trial_id, reason)
            self._groups[gist] = group._replace(trials=group.trials + 1)

    def commonest(self) -> list[Group]:
        """Return up to `REASONS_SHOWN` groups, largest first."""
        return sorted(self._groups.values(), key=lambda group: -group.trials)[:REASONS_SHOWN]


def _gist(reason: str) -> str:
    """Reduce a reason to what similar failures share.

    That is the worker's message without the trial's folder, and the last line that the simulator
    printed, with `#` in place of the numbers that vary from trial to trial.
    """
    first, *rest = reason.strip().split("\n")
    first = first.partition(FOLDER_NOTE)[0]
    # After a timeout the last line is arbitrary, and would split one cause into many groups.
    last = [] if "at the timeout" in first else [line.strip() for line in rest[-1:]]
    text = ": ".join([first, *last])
    return shorten(_NUMBER.sub(lambda found: found[1] or "#", " ".join(text.split())), 200)
