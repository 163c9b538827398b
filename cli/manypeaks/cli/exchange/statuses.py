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
from manypeaks.client.tabular.cells import fold, is_missing, readings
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

COLUMNS_TRIED = 200
"""So many of a file's other columns are searched for statuses, whatever their headings."""

_RAY_HEADING = re.compile(r"config/.+|training_iteration|time_total_s|total time \(s\)")
_ENUM = re.compile(r"<?\w*(?:state|status)\.(\w+)(?:: \d+>)?")
_HEADING = re.compile(
    r"(?:(?:trial|run|job|task|case|sim|simulation|eval|evaluation) ?)?(?:state|status)"
    r"|[\w ]+ status|statut|estado|stato|zustand|état"
)
_MAYBE_HEADING = re.compile(r"state|status|outcome|result|^success$|^converged$")
_PROSE = re.compile(r"reason|message|note|comment|remark|detail")
_EXIT_CODE = re.compile(r"(?:exit|return) ?(?:code|status)")
_TRUTHS = {"true": "ok", "yes": "ok", "false": "failed", "no": "failed"}
"""What the cells of a column headed `success` or `converged` mean."""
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


def is_from_ray(header: list[str]) -> bool:
    """Whether Ray Tune wrote a file. Only there does `TERMINATED` mean success."""
    return any(_RAY_HEADING.fullmatch(fold(cell)) for cell in header)


def _status(heading: str, cell: str) -> str:
    """Return the status in a cell, as a word even if the column holds exit codes or booleans."""
    word = "" if is_missing(cell) else word_in(cell)
    if heading in ("success", "converged"):
        return _TRUTHS.get(word, word)
    if _EXIT_CODE.fullmatch(heading) and re.fullmatch(r"-?\d+(?:\.0)?", word):
        return "failed" if float(word) else "ok"
    return word


def find_columns(sheet: Sheet, free: Mapping[int, str]) -> list[int]:
    """Return the places of the columns of statuses, among the `free` ones.

    A heading such as `trial_status` is enough. Another column must show known statuses. One such as
    `tags.state` counts only if the file has no status of its own.
    """
    if not (headings := {place: word_in(cell) for place, cell in free.items()}):
        return []
    named = [place for place, heading in headings.items() if _HEADING.fullmatch(heading)]
    sample: dict[int, list[str]] = {at: [] for at in (*named, *islice(headings, COLUMNS_TRIED))}
    for row in islice(sheet.rows(), SAMPLE_LINES):
        for place, cells in sample.items():
            cells.append(row.cell(place))
    known = [place for place, cells in sample.items() if _shows_statuses(headings[place], cells)]
    # Beside a column of real statuses, `state` may be the state of a material.
    places = {*known, *(place for place in named if not (known and headings[place] == "state"))}
    own = sorted(place for place in places if not _ATTRIBUTE.match(fold(free[place])))
    return [at for at in own or known if any(row.cell(at).strip() for row in sheet.rows())]


def _shows_statuses(heading: str, cells: list[str]) -> bool:
    if _PROSE.search(heading):
        return False
    if _MAYBE_HEADING.search(heading) or _HEADING.fullmatch(heading) or _EXIT_CODE.search(heading):
        return any(_status(heading, cell) in KNOWN for cell in cells)
    # Under any other heading, `pass` and `fail` could be the verdicts of a test that ran well.
    words = [word_in(cell) for cell in cells if not cell[-1:].isdigit()]
    return 2 * sum(word in KNOWN for word in words) > len(cells) and bool(_UNFINISHED & {*words})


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
        self._places = {place: word_in(header[place]) for place in places}
        self._successes = SUCCESSES | {
            *map(word_in, successes),
            *["terminated"] * is_from_ray(header),
        }
        if WITHDRAWN in self._successes:
            raise InvalidError("--success: a withdrawn result cannot be imported")

    def read(self, row: Row) -> tuple[Meaning, str]:
        """Return what a row's status means, and the word that says so."""
        if not self._places:
            return Meaning.UNSTATED, ""
        words = [_status(heading, row.cell(at)) for at, heading in self._places.items()]
        words = list(filter(None, words))
        doubts = [word for word in words if word not in self._successes]
        if others := [word for word in doubts if word not in FAILURES]:
            return Meaning.NEITHER, others[0]
        if doubts:
            return Meaning.FAILURE, doubts[0]
        if words:
            return Meaning.SUCCESS, words[0]
        return Meaning.UNSTATED if "" in self._successes else Meaning.BLANK, ""
