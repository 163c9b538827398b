"""Lays a parameter's range along an axis that runs from 0 to 1."""

import math

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator

from manypeaks.cli.output.summary import as_cell
from manypeaks.common.domains import Domain
from manypeaks.common.wire import Scalar
from manypeaks.engine.core.arrays import Vector
from manypeaks.v1 import study_service_pb2 as pb

MAX_TICKS = 8


def label(value: object, limit: int = 24) -> str:
    """Write a value as a table would, cut with an ellipsis to at most `limit` characters."""
    text = as_cell(value)
    return text if len(text) <= limit else text[: limit - 1] + "…"


class Scale:
    """Maps one parameter's values to places on an axis, from 0 to 1.

    The mapping is logarithmic if the parameter is. Choices and booleans are spaced evenly.

    Attributes
    ----------
    name : str
        The parameter's name.
    is_free : bool
        Whether it can take more than one value. If not, `place` and `ticks` must not be called.
    step : float
        The distance on the axis between neighbouring values. It is 0 for a real with no step.
    is_periodic : bool
        Whether the two ends of the axis are the same point.
    is_log : bool
        Whether the axis is logarithmic.
    levels : list
        The values of a choice or a boolean. It is empty for a range.
    low, high : float
        The ends of the range, or the first and last positions in `levels`.
    """

    def __init__(self, parameter: pb.Parameter) -> None:
        self._domain = domain = Domain(parameter)
        self.name = domain.name
        levels, bounds = domain.levels, domain.bounds
        self.low, self.high = (0, len(levels) - 1) if levels else (bounds.low, bounds.high)
        # Linear values are halved, so that the width of the widest range does not overflow.
        self._warp = math.log if domain.is_log else lambda number: number / 2
        self._start = self._warp(self.low)
        self._length = self._warp(self.high) - self._start
        self.is_free = self._length > 0
        self.is_periodic, self.is_log, self.levels = domain.is_periodic, domain.is_log, levels
        spacing = 1 if levels else domain.spacing or 0
        self.step = float(spacing) / (self.high - self.low) if self.is_free else 0.0

    def place(self, value: Scalar) -> float:
        """Return a value's place on the axis."""
        number = self._domain.number_of(value) if self.levels else float(value)
        return (self._warp(number) - self._start) / self._length

    def places(self, numbers: Vector) -> Vector:
        """Return the places of many values at once. A choice is given by its position."""
        return ((np.log(numbers) if self.is_log else numbers / 2) - self._start) / self._length

    def describe(self) -> str:
        """Write the range, as in `1 to 100, log`. A choice or a boolean has no such text."""
        kind = ", log" if self.is_log else ", periodic" if self.is_periodic else ""
        return "" if self.levels else f"{label(self.low)} to {label(self.high)}{kind}"

    def ticks(self) -> tuple[list[float], list[str]]:
        """Return the places and labels of up to `MAX_TICKS` ticks, at round numbers or choices."""
        values: list[Scalar] = list(self.levels or self._round_numbers())
        values = values[:: math.ceil(len(values) / MAX_TICKS)]
        names = [label(value, 14) for value in values]
        if len(set(names)) < len(names) and not self.levels:
            values = [self.low, self.high]
            names = list(map(str, values))
        return [self.place(value) for value in values], names

    def _round_numbers(self) -> list[float]:
        low, high = self.low, self.high
        if max(abs(low), abs(high)) > 1e250:
            return [low, high]
        if self.is_log and high > 10 * low:
            subs = (1.0,) if high > 99 * low else (1.0, 3.0)
            found = LogLocator(subs=subs, numticks=6).tick_values(low, high)
        else:
            whole = self._domain.kind == "integer"
            found = MaxNLocator(4, steps=[1, 2, 5, 10], integer=whole).tick_values(low, high)
        inside = [float(each) for each in found if low <= float(f"{each:.14g}") <= high]
        return inside if len(inside) > 1 else [low, high]
