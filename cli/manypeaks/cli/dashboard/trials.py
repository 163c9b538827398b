"""A study's finished trials, as arrays that grow with each page that `ReadColumns` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from manypeaks.cli.output.outputs import objective_of
from manypeaks.cli.output.terminal import plain
from manypeaks.common.wire import shorten
from manypeaks.engine.core.arrays import Indices, Vector
from manypeaks.v1 import study_service_pb2 as pb

VALUE = "value"
"""The key of the objective's column. The others are `parameter:NAME`, `output:NAME`, and for a
list, `least:NAME` and `greatest:NAME`."""
MAX_OUTPUT_COLUMNS = 100
"""Each takes 8 bytes for every trial. Constrained outputs are the first to be kept."""
REASON_LENGTH = 300

_FACTS = {"id": object, "reason": object, "time": float, "imported": bool, "infeasible": bool}


@dataclass(frozen=True)
class Trials:
    """Finished trials in the order in which they ended, with a row in each array for each.

    Attributes
    ----------
    facts : mapping of str to array
        Each trial's `id`, `reason` for failing, end `time`, and whether it is `imported` and
        `infeasible`.
    numbers : mapping of str to Vector
        The objective, the parameters and the outputs, by the keys that `VALUE` describes. A choice
        is given by its position, and a missing number is NaN.
    lacks_outputs : bool
        Whether there were more outputs than `MAX_OUTPUT_COLUMNS`.
    """

    facts: Mapping[str, np.typing.NDArray[Any]]
    numbers: Mapping[str, Vector] = field(default_factory=dict)
    lacks_outputs: bool = False

    @classmethod
    def none_of(cls, study: pb.Study) -> Self:
        """Return an empty table with the columns that every trial of this study has."""
        facts = {name: np.empty(0, kind) for name, kind in _FACTS.items()}
        return cls(facts, {key: np.empty(0) for key in [VALUE, *parameter_keys(study)]})

    def __len__(self) -> int:
        return len(self.facts["id"])

    @property
    def failed(self) -> np.typing.NDArray[np.bool_]:
        """Whether each trial failed."""
        return np.isnan(self.numbers[VALUE])

    def extended(self, study: pb.Study, pages: Sequence[pb.ReadColumnsResponse]) -> "Trials":
        """Return a table that also has the trials of these pages."""
        if not (pages := [page for page in pages if page.ids]):
            return self
        facts = _facts(pages)
        order = np.argsort(facts["time"], kind="stable")
        points = _floats(*(page.params for page in pages)).reshape(len(order), -1)
        numbers = dict(zip(parameter_keys(study), points.T.copy(), strict=True))
        numbers[VALUE] = _floats(*(page.values for page in pages))
        outputs, left_out = self._outputs(study, pages, len(order))
        numbers |= outputs
        before, after = np.full(len(self), np.nan), np.full(len(order), np.nan)
        return Trials(
            {name: np.concatenate([self.facts[name], facts[name][order]]) for name in _FACTS},
            {
                key: np.concatenate([self.numbers.get(key, before), numbers.get(key, after)[order]])
                for key in dict.fromkeys([*self.numbers, *numbers])
            },
            self.lacks_outputs or left_out,
        )

    def _outputs(
        self, study: pb.Study, pages: Sequence[pb.ReadColumnsResponse], count: int
    ) -> tuple[dict[str, Vector], bool]:
        """Return the pages' outputs as whole columns, and whether some had to be left out."""
        pieces: dict[str, list[tuple[Indices, bytes]]] = {}
        start = 0
        for page in pages:
            for each in page.outputs:
                rows = start + np.frombuffer(each.rows, "<u2").astype(int)
                if each.greatest:
                    pieces.setdefault(f"least:{each.name}", []).append((rows, each.least))
                    pieces.setdefault(f"greatest:{each.name}", []).append((rows, each.greatest))
                elif each.name != objective_of(study):
                    pieces.setdefault(f"output:{each.name}", []).append((rows, each.least))
            start += len(page.ids)
        limited = {limit.name for limit in study.constraints}
        new = [key for key in pieces if key not in self.numbers]
        new.sort(key=lambda key: key.partition(":")[2] not in limited)
        room = MAX_OUTPUT_COLUMNS + 1 + len(study.parameters) - len(self.numbers)
        columns = {}
        for key in [key for key in pieces if key in self.numbers] + new[:room]:
            columns[key] = np.full(count, np.nan)
            for rows, data in pieces[key]:
                columns[key][rows] = _floats(data)
        return columns, len(new) > room


def parameter_keys(study: pb.Study) -> list[str]:
    """Return the keys of the parameters' columns, in the study's order."""
    return [f"parameter:{each.name}" for each in study.parameters]


def _facts(pages: Sequence[pb.ReadColumnsResponse]) -> dict[str, np.typing.NDArray[Any]]:
    ids = np.array([each for page in pages for each in page.ids], object)
    reasons = np.full(len(ids), "", object)
    reasons[np.isnan(_floats(*(page.values for page in pages)))] = [
        plain(shorten(each, REASON_LENGTH), "utf-8")
        for page in pages
        for each in page.failure_reasons
    ]
    return {
        "id": ids,
        "reason": reasons,
        "time": _floats(*(page.end_times for page in pages)),
        "imported": np.array([each for page in pages for each in page.imported], bool),
        "infeasible": np.array([each for page in pages for each in page.infeasible], bool),
    }


def _floats(*pieces: bytes) -> Vector:
    return np.frombuffer(b"".join(pieces), "<f8")
