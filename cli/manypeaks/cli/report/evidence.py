"""Reads a study into arrays, with each parameter as a share of its range."""

import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from manypeaks.cli.report.failures import Failures
from manypeaks.cli.report.scales import Scale
from manypeaks.client import Findings, Optimum, Status, Study
from manypeaks.engine.core.arrays import Indices, Matrix, Vector
from manypeaks.v1 import study_service_pb2 as pb


@dataclass(frozen=True)
class Evidence:
    definition: pb.Study
    status: Status
    findings: Findings
    scales: list[Scale]
    """Of the parameters that are free to vary."""
    points: Matrix
    """A row for each finished trial: imported ones, then the rest in the order that they ended."""
    values: Vector
    """NaN for a failure."""
    spent: Indices
    """The budget used up to and with each trial."""
    failures: Failures

    @property
    def sign(self) -> int:
        return -1 if self.definition.goal == pb.GOAL_MAXIMIZE else 1

    @property
    def designs(self) -> list[Optimum]:
        """The optima, or until there is one, the candidates."""
        return self.findings.optima or self.findings.candidates

    def places(self, optima: Iterable[Optimum]) -> Matrix:
        rows = [[scale.place(each.params[scale.name]) for scale in self.scales] for each in optima]
        return np.reshape(rows, (len(rows), len(self.scales)))


def gather(study: Study) -> Evidence:
    findings, status = study.findings(), study.status()
    scales = [scale for scale in map(Scale, study._definition.parameters) if scale.is_free]
    places, values, costs, failures = array("f"), array("d"), array("b"), Failures()
    times = array("d")
    for trial in study.list_trials():
        if trial.end_time:
            places.extend(scale.place(trial.params[scale.name]) for scale in scales)
            values.append(math.nan if trial.value is None else trial.value)
            costs.append(not trial.imported)
            times.append(0 if trial.imported else trial.end_time.timestamp())
            failures.add(trial)
    order = np.argsort(times, kind="stable")
    points = np.reshape(places, (len(values), len(scales)))[order]
    spent = np.cumsum(np.array(costs)[order], dtype=np.int64)
    return Evidence(
        study._definition,
        status,
        findings,
        scales,
        points,
        np.array(values)[order],
        spent,
        failures,
    )
