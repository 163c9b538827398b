"""Groups failed trials whose reasons differ only in their numbers and folders."""

import re
from dataclasses import dataclass

from manypeaks.client import TrialRecord
from manypeaks.client.worker.evaluators.command import FOLDER_NOTE
from manypeaks.common.wire import shorten

MAX_GROUPS = 1000
_NUMBER = re.compile(
    r"((?:status|signal|line) \d+)|(?<![\w.])[-+]?\d+(?:[.,]\d*)?(?:[eEdD][-+]?\d+)?"
)
"""The first kind says what went wrong, and is kept."""


@dataclass
class Group:
    reason: str
    example: TrialRecord
    count: int = 0


class Failures:
    def __init__(self) -> None:
        self._groups: dict[str, Group] = {}
        self.count = 0

    def add(self, trial: TrialRecord) -> None:
        if not trial.failure_reason:
            return
        self.count += 1
        reason = _gist(trial.failure_reason)
        if reason in self._groups or len(self._groups) < MAX_GROUPS:
            self._groups.setdefault(reason, Group(reason, trial)).count += 1

    def commonest(self, count: int) -> list[Group]:
        return sorted(self._groups.values(), key=lambda group: -group.count)[:count]


def _gist(reason: str) -> str:
    """What the worker said, and the last thing that the simulator did."""
    first, *rest = reason.strip().split("\n")
    first = first.partition(FOLDER_NOTE)[0]
    # A program that is killed stops at any point in its log.
    last = [] if "at the timeout" in first else [line.strip() for line in rest[-1:]]
    text = ": ".join([first, *last])
    return shorten(_NUMBER.sub(lambda found: found[1] or "#", " ".join(text.split())), 200)
