"""The part of a study that never changes, and the check of a new study's settings."""

import secrets
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Self

import numpy as np
from google.protobuf.internal.containers import MessageMap

from manypeaks.common.outputs import BARE
from manypeaks.common.wire import FORMAT_OPTIONS, MAX_BATCH, STUDY_PREFIX, from_value, optional
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.goal import Goal
from manypeaks.engine.core.problem import Problem, SpecError, check_budget
from manypeaks.service.studies import goals, parameters
from manypeaks.v1 import study_service_pb2 as pb

DEFAULT_LEASE_SECONDS = 60
LEASE_RANGE_SECONDS = (0.1, 30 * 86400)
MAX_DEFINITION_BYTES = 2**19
"""The most bytes in a study's settings, apart from the numbers that it is fitted to."""
MAX_RESPONSE_BYTES = 3 * 2**20
"""The most bytes of entries in a reply. It leaves room under the 4 MiB that gRPC clients accept by
default."""
PENDING_NUMBERS = 2**21
"""This bounds the trials that a search waits for, each of which it holds and saves at every step.
A trial counts as its parameters and 32 more numbers."""


class Definition:
    """A study's settings, with the defaults filled in. Replicas cache it, since it never changes.

    The budget, tolerance and window in `study` are those that the study was created with.
    `Store.study` gives the present ones, with the stopping rules and the progress.
    """

    def __init__(self, study: pb.Study) -> None:
        self.study = study
        self.study_id = study.name.removeprefix(STUDY_PREFIX)
        self.uid = study.uid
        self.lease_seconds = study.lease.ToMilliseconds() / 1000
        self._parameters = list(study.parameters)
        self.names = [each.name for each in self._parameters]
        self._setters = [(each.name, parameters.setter(each)) for each in self._parameters]
        trial_bytes = 72 + sum(map(_most_bytes, self._parameters))
        self.max_batch = max(1, min(MAX_BATCH, MAX_RESPONSE_BYTES // trial_bytes))
        """The most trials of this study that are sure to fit in one reply."""
        self.most_pending = PENDING_NUMBERS // (len(self.names) + 32)
        """The most trials that may be without a result."""

    @classmethod
    def new(cls, study_id: str, given: pb.Study) -> Self:
        """Check the settings that a caller sent, fill in the defaults, and choose a new uid.

        Raises `SpecError` for a wrong field. The parameters and the algorithm are checked later,
        when the search is started from `problem`.
        """
        goals.check_names(given)
        data_bytes = 8 * sum(len(each.values) + len(each.sigmas) for each in given.fit)
        if given.ByteSize() - data_bytes > MAX_DEFINITION_BYTES:
            raise SpecError("study", f"must be at most {MAX_DEFINITION_BYTES:,} bytes")
        if given.goal not in pb.Goal.values():
            raise SpecError("goal", f"must be minimize or maximize, not {given.goal}")
        for name, count in Counter(each.name for each in given.parameters).items():
            if count > 1:
                raise SpecError(f"parameters.{name}", "is defined twice")
        study = pb.Study(
            name=STUDY_PREFIX + study_id,
            uid=secrets.token_hex(16),
            goal=given.goal or pb.GOAL_MINIMIZE,
            budget=check_budget(given.budget),
            parameters=given.parameters,
            seed=given.seed if given.HasField("seed") else secrets.randbits(31),
            tolerance=optional(given, "tolerance"),
            window=optional(given, "window"),
            noise=optional(given, "noise"),
            algorithm=given.algorithm,
            objective="" if given.objective == BARE else given.objective,
            constraints=given.constraints,
            fit=given.fit,
        )
        for option in FORMAT_OPTIONS:
            study.algorithm.options.pop(option, None)
        study.algorithm.name = study.algorithm.name or "peaks"
        study.lease.FromMilliseconds(round(1000 * _lease_seconds(given)))
        return cls(study)

    def problem(self) -> Problem:
        """Return the study as the engine sees it. Raises `SpecError` for a wrong setting."""
        study = self.study
        limits, sums = goals.to_constraints(study)
        return Problem(
            parameters=[parameters.to_engine(each) for each in self._parameters],
            maximize=study.goal == pb.GOAL_MAXIMIZE,
            seed=study.seed,
            tolerance=optional(study, "tolerance"),
            window=optional(study, "window"),
            noise=optional(study, "noise"),
            algorithm=study.algorithm.name,
            options={name: from_value(value) for name, value in study.algorithm.options.items()},
            objective=study.objective or BARE,
            limits=limits,
            sums=sums,
            targets=goals.to_targets(study),
        )

    @cached_property
    def goal(self) -> Goal:
        """The rule that judges a trial's outputs."""
        return self._problem.goal

    def broken_sums(self, values: Vector, to_try: bool = False) -> Mapping[str, float]:
        """Return by how much parameter values from elsewhere break each sum that they do."""
        return self._problem.broken_sums(values, to_try=to_try) if self._problem.sums else {}

    @cached_property
    def spans(self) -> Vector:
        """The width of each parameter's range, or 1 if it is fixed."""
        return np.array([each.high - each.low or 1 for each in self._problem.parameters], float)

    @cached_property
    def _problem(self) -> Problem:
        return self.problem()

    @cached_property
    def search_needs_outputs(self) -> bool:
        """Whether the search learns from more of a trial than its objective."""
        return bool(self.goal.limits or self.goal.targets)

    def fill_params(self, params: "MessageMap[str, pb.Value]", numbers: Iterable[float]) -> None:
        """Set a message's `params` from the engine's numbers, which are in the study's order."""
        for (name, set_value), number in zip(self._setters, numbers, strict=True):
            set_value(params[name], number)

    def differences(self, other: Self, compare_seeds: bool) -> list[str]:
        """Describe each setting in which `other` differs, for a caller who tried to join with it.

        The budget, the stopping rules, the tolerance and the window are not compared, because
        joining may change them.
        """
        problems = self.problem(), other.problem()
        ours, theirs = self._settings(problems[0]), other._settings(problems[1])
        found = [
            (key, ours.get(key, "not set"), theirs.get(key, "not set"))
            for key in ours | theirs
            if ours.get(key) != theirs.get(key) and (compare_seeds or key != "seed")
        ]
        found += goals.data_differences(*problems)
        return [f"{key} is {there} there and {here} here" for key, there, here in found]

    def _settings(self, problem: Problem) -> dict[str, object]:
        return {
            "goal": "maximize" if problem.maximize else "minimize",
            "seed": problem.seed,
            "noise": "not set" if problem.noise is None else problem.noise,
            "lease": f"{self.lease_seconds} s",
            "algorithm.name": problem.algorithm,
            **{f"algorithm.{name}": value for name, value in problem.options.items()},
            **{f"parameters.{each.name}": parameters.describe(each) for each in self._parameters},
            **goals.describe(problem, self.names),
        }


def _lease_seconds(study: pb.Study) -> float:
    if not study.HasField("lease"):
        return DEFAULT_LEASE_SECONDS
    seconds = study.lease.seconds + study.lease.nanos / 1e9
    least, most = LEASE_RANGE_SECONDS
    if not least <= seconds <= most:
        raise SpecError("lease", f"must be from {least} to {most:,} seconds, not {seconds:g}")
    return seconds


def _most_bytes(parameter: pb.Parameter) -> int:
    """The most that one parameter can add to a trial's message."""
    value = max((each.ByteSize() for each in parameter.choice.values), default=11)
    return len(parameter.name.encode()) + value + 12
