"""Reads a study into arrays, with each parameter as a share of its range."""

import math
from array import array
from collections import Counter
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
    """All that the report shows of a study, with its finished trials as arrays.

    The arrays have a row for each finished trial. Imported trials come first, and then the rest in
    the order in which they ended.

    Attributes
    ----------
    definition : pb.Study
        The study's parameters and settings.
    status : Status
        Its progress.
    findings : Findings
        Its optima, local optima and candidates.
    scales : list of Scale
        One for each parameter that is free to vary.
    points : Matrix
        Each trial's place on each of `scales`, from 0 to 1.
    values : Vector
        Each trial's value, which is NaN for a failure.
    spent : Indices
        The budget used up to and including each trial. Imported trials use none.
    failures : Failures
        The failed trials, grouped by their reasons.
    broken : Indices
        How many constraints each trial breaks.
    breaches : Counter
        How many trials break each constraint, by its name.
    """

    definition: pb.Study
    status: Status
    findings: Findings
    scales: list[Scale]
    points: Matrix
    values: Vector
    spent: Indices
    failures: Failures
    broken: Indices
    breaches: Counter[str]

    @property
    def infeasible(self) -> np.typing.NDArray[np.bool_]:
        """Whether each trial has a value, but breaks a constraint."""
        return self.broken > 0

    @property
    def feasible_values(self) -> Vector:
        """Each trial's value, which is NaN unless the trial is feasible."""
        return np.where(self.infeasible, math.nan, self.values)

    @property
    def sign(self) -> int:
        """The factor, 1 or -1, that turns a value into a loss, for which lower is better."""
        return -1 if self.definition.goal == pb.GOAL_MAXIMIZE else 1

    @property
    def designs(self) -> list[Optimum]:
        """The points that the report features: the optima, or with none yet, the candidates."""
        return self.findings.optima or self.findings.candidates

    def places(self, optima: Iterable[Optimum]) -> Matrix:
        """Return a row for each of `optima`, in the same coordinates as `points`."""
        rows = [[scale.place(each.params[scale.name]) for scale in self.scales] for each in optima]
        return np.reshape(rows, (len(rows), len(self.scales)))


def gather(study: Study) -> Evidence:
    """Fetch a study's findings and all its finished trials from the service."""
    findings, status = study.findings(), study.status()
    scales = [scale for scale in map(Scale, study._definition.parameters) if scale.is_free]
    places, values, costs, failures = array("f"), array("d"), array("b"), Failures()
    times, broken, breaches = array("d"), array("q"), Counter[str]()
    for trial in study.list_trials():
        if trial.end_time and trial.state != "withdrawn":
            places.extend(scale.place(trial.params[scale.name]) for scale in scales)
            values.append(math.nan if trial.value is None else trial.value)
            costs.append(not trial.imported)
            times.append(0 if trial.imported else trial.end_time.timestamp())
            if trial.failure_reason:
                failures.add(trial.id, trial.failure_reason)
            broken.append(max(trial.infeasible, len(trial.violations)))
            breaches.update(trial.violations.keys())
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
        np.array(broken, dtype=np.int64)[order],
        breaches,
    )
