"""Describes the columns by which trials can be plotted, filtered and sorted."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from manypeaks.cli.dashboard.trials import VALUE, Trials, parameter_keys
from manypeaks.cli.output.outputs import objective_of, range_of
from manypeaks.cli.output.summary import as_cell
from manypeaks.cli.report.scales import Scale, label
from manypeaks.engine.core.arrays import Indices, Vector
from manypeaks.v1 import study_service_pb2 as pb

ORDER = "order"
"""The key of the column that counts the results in the order in which they came."""
LOG_SPAN = 1000
"""A positive output gets a logarithmic axis if its greatest number is this many times its least."""


@dataclass(frozen=True)
class Column:
    """One number for each trial."""

    key: str
    name: str
    numbers: Vector
    scale: Scale | None = None
    """A parameter's range. Any other column's axis follows its numbers."""
    is_whole: bool = False
    limits: tuple[float, ...] = ()
    """The edges of the constraint on these numbers, if there is one."""

    def text(self, row: int) -> str:
        """Write one trial's number for a table."""
        if math.isnan(number := float(self.numbers[row])):
            return ""
        if self.scale and self.scale.levels:
            return label(self.scale.levels[int(number)], 60)
        return as_cell(int(number) if self.is_whole else number)

    def describe(self) -> dict[str, object]:
        """Return what the page needs in order to offer this column."""
        levels = self.scale.levels if self.scale else []
        return {
            "key": self.key,
            "name": label(self.name, 60),
            "levels": [label(each, 60) for each in levels],
            "limits": self.limits,
        }

    def axis(self, rows: Indices) -> dict[str, object]:
        """Return the ends and the ticks of an axis that has room for the trials in these rows."""
        scale = self.scale or _scale_over(self.numbers[rows], self.is_whole)
        places, labels = scale.ticks()
        ends = {"low": scale.low, "high": scale.high, "log": scale.is_log}
        return ends | {"places": places, "labels": labels}


def columns_of(study: pb.Study, trials: Trials) -> dict[str, Column]:
    """Return the order, the objective, the free parameters and the outputs, by their keys."""
    columns = [
        Column(ORDER, "order", np.arange(1.0, len(trials) + 1), is_whole=True),
        Column(VALUE, objective_of(study), trials.numbers[VALUE]),
    ]
    for key, each in zip(parameter_keys(study), study.parameters, strict=True):
        if (scale := Scale(each)).is_free:
            columns += [
                Column(key, each.name, trials.numbers[key], scale, each.HasField("integer"))
            ]
    return {each.key: each for each in [*columns, *_outputs(study, trials)]}


def _outputs(study: pb.Study, trials: Trials) -> Iterator[Column]:
    ranges = {each.name: range_of(each) for each in study.constraints if not each.sum}
    for key, numbers in trials.numbers.items():
        kind, _, name = key.partition(":")
        low, high = ranges.get(name, (math.nan, math.nan))
        if edges := {"output": (low, high), "least": (low,), "greatest": (high,)}.get(kind):
            shown = name if kind == "output" else f"{kind} {name}"
            yield Column(key, shown, numbers, limits=tuple(filter(math.isfinite, edges)))


def _scale_over(numbers: Vector, is_whole: bool) -> Scale:
    finite = numbers[np.isfinite(numbers)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
    is_log = not is_whole and 0 < LOG_SPAN * low < high
    if high / 2 - low / 2 <= 1e-300:
        low, high = sorted([low, low / 2 if abs(low) > 1e-290 else 1.0])
    return Scale(pb.Parameter(real=pb.Parameter.Real(low=low, high=high, log_scale=is_log)))
