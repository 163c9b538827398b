"""Decides from a row's status whether it is a result, a failure, or neither.

The words come from Optuna's `TrialState`, Ax's `TrialStatus`, Ray Tune's `Trial`, MLflow's
`RunStatus` and the run states of Weights & Biases, with the usual words of a lab's log.
"""

import re
from collections.abc import Collection, Mapping
from enum import Enum, auto
from functools import lru_cache
from itertools import islice

from manypeaks.client import InvalidError
from manypeaks.client.tabular.cells import fold, readings
from manypeaks.client.tabular.rows import Row
from manypeaks.client.tabular.sheets import SAMPLE_LINES, Sheet

WITHDRAWN = "withdrawn"
SUCCESSES = frozenset(
    {"complete", "completed", "finished", "done", "ok", "converged", "pass", "passed"}
    | {"success", "succeeded", "successful"}
)
FAILURES = frozenset(
    {"fail", "failed", "failure", "error", "errored", "crash", "crashed", "diverged"}
    | {"not converged", "timeout", "timed out"}
)
_UNFINISHED = frozenset(
    {"pending", "waiting", "queued", "scheduled", "candidate", "staged", "dispatched", "stale"}
    | {"running", "paused", "pruned", "early stopped", "stopped", "terminated", "abandoned"}
    | {"aborted", "cancelled", "canceled", "killed", "preempting", "preempted", WITHDRAWN}
)
"""These need no advice. A pruned trial has a value, but not its final one."""
KNOWN = SUCCESSES | FAILURES | _UNFINISHED

_RAY_HEADING = re.compile(r"config/.+|trial name|training_iteration|time_total_s")
"""Only in Ray Tune does `TERMINATED` mean that a trial ran to its end."""
_ENUM = re.compile(r"<?\w*(?:state|status)\.(\w+)(?:: \d+>)?")
_HEADING = re.compile(
    r"(?:(?:trial|run|job|task|case|sim|simulation|eval|evaluation) ?)?(?:state|status)"
    r"|[\w ]+ status|statut|estado|stato|zustand|état"
)
_MAYBE_HEADING = re.compile(r"state|status|outcome|result")
_ATTRIBUTE = re.compile(r"(?:user|system)_attrs_|(?:params?|tags|metrics|config)[_./ ]")


class Meaning(Enum):
    """What a row's status says of it."""

    UNSTATED = auto()
    """The file has no statuses."""
    BLANK = auto()
    """The file has statuses, but this row has none."""
    SUCCESS = auto()
    FAILURE = auto()
    NEITHER = auto()


@lru_cache(maxsize=1000)
def word_in(cell: str) -> str:
    """Reduce a status to lower-case words, so that `TrialState.FAIL` gives `fail`."""
    text = fold(readings(cell)[0]).removesuffix(".")
    return (found[1] if (found := _ENUM.fullmatch(text)) else text).replace("_", " ")


def find_columns(sheet: Sheet, free: Mapping[int, str]) -> list[int]:
    """Return the places of the columns of statuses, among the `free` ones.

    A heading such as `trial_status` is enough. One such as `outcome` or `tags.state` needs a known
    status below it, and the latter also counts only if the file has no status of its own.
    """
    likely = {at: word_in(cell) for at, cell in free.items()}
    named = [at for at, word in likely.items() if _HEADING.fullmatch(word)]
    maybe = [at for at, word in likely.items() if at in named or _MAYBE_HEADING.search(word)]
    if not maybe:
        return []
    sample = list(islice(sheet.rows(), SAMPLE_LINES))
    known = [at for at in maybe if any(word_in(row.cell(at)) in KNOWN for row in sample)]
    own = [at for at in maybe if not _ATTRIBUTE.match(fold(free[at]))]
    # Beside a column of real statuses, `state` may be the state of a material.
    places = [
        at for at in own if at in known or (at in named and not (known and likely[at] == "state"))
    ]
    return [at for at in places or known if any(row.cell(at).strip() for row in sheet.rows())]


class Statuses:
    """Reads the status of each row.

    Parameters
    ----------
    header : list of str
        The file's headings.
    places : list of int
        Its columns of statuses. A row is a result only if none of them says otherwise.
    successes : collection of str
        Further statuses that the user says mean success.
    """

    def __init__(self, header: list[str], places: list[int], successes: Collection[str]) -> None:
        self._places = places
        from_ray = any(_RAY_HEADING.fullmatch(fold(cell)) for cell in header)
        self._successes = SUCCESSES | {*map(word_in, successes), *["terminated"] * from_ray}
        if WITHDRAWN in self._successes:
            raise InvalidError("--success: a withdrawn result cannot be imported")

    def read(self, row: Row) -> tuple[Meaning, str]:
        """Return what a row's status means, and the word that says so."""
        if not self._places:
            return Meaning.UNSTATED, ""
        words = [word for place in self._places if (word := word_in(row.cell(place)))]
        doubts = [word for word in words if word not in self._successes]
        if others := [word for word in doubts if word not in FAILURES]:
            return Meaning.NEITHER, others[0]
        if doubts:
            return Meaning.FAILURE, doubts[0]
        if words:
            return Meaning.SUCCESS, words[0]
        return Meaning.UNSTATED if "" in self._successes else Meaning.BLANK, ""
