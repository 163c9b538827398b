"""The part of a study that never changes, and the check of a new study's settings."""

import secrets
from collections import Counter
from collections.abc import Iterable
from typing import Self

from google.protobuf.internal.containers import MessageMap

from manypeaks.common.wire import MAX_BATCH, NEEDS_FORMAT, STUDY_PREFIX, from_value, optional
from manypeaks.engine.core.problem import Problem, SpecError, check_budget
from manypeaks.service.studies import parameters
from manypeaks.v1 import study_service_pb2 as pb

DEFAULT_LEASE_SECONDS = 60
LEASE_RANGE_SECONDS = (0.1, 30 * 86400)
MAX_DEFINITION_BYTES = 2**19
MAX_RESPONSE_BYTES = 3 * 2**20
"""The most bytes of entries in a reply. It leaves room under the 4 MiB that gRPC clients accept by
default."""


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
        self._setters = [(each.name, parameters.setter(each)) for each in self._parameters]
        trial_bytes = 72 + sum(map(_most_bytes, self._parameters))
        self.max_batch = max(1, min(MAX_BATCH, MAX_RESPONSE_BYTES // trial_bytes))
        """The most trials of this study that are sure to fit in one reply."""

    @classmethod
    def new(cls, study_id: str, given: pb.Study) -> Self:
        """Check the settings that a caller sent, fill in the defaults, and choose a new uid.

        Raises `SpecError` for a wrong field. The parameters and the algorithm are checked later,
        when the search is started from `problem`.
        """
        if given.ByteSize() > MAX_DEFINITION_BYTES:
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
        )
        study.algorithm.options.pop(NEEDS_FORMAT, None)
        study.algorithm.name = study.algorithm.name or "peaks"
        study.lease.FromMilliseconds(round(1000 * _lease_seconds(given)))
        return cls(study)

    def problem(self) -> Problem:
        """Return the study as the engine sees it. Raises `SpecError` for a wrong parameter."""
        study = self.study
        return Problem(
            parameters=[parameters.to_engine(each) for each in self._parameters],
            maximize=study.goal == pb.GOAL_MAXIMIZE,
            seed=study.seed,
            tolerance=optional(study, "tolerance"),
            window=optional(study, "window"),
            noise=optional(study, "noise"),
            algorithm=study.algorithm.name,
            options={name: from_value(value) for name, value in study.algorithm.options.items()},
        )

    def fill_params(self, params: "MessageMap[str, pb.Value]", numbers: Iterable[float]) -> None:
        """Set a message's `params` from the engine's numbers, which are in the study's order."""
        for (name, set_value), number in zip(self._setters, numbers, strict=True):
            set_value(params[name], number)

    def differences(self, other: Self, compare_seeds: bool) -> list[str]:
        """Describe each setting in which `other` differs, for a caller who tried to join with it.

        The budget, the stopping rules, the tolerance and the window are not compared, because
        joining may change them.
        """
        ours, theirs = self._settings(), other._settings()
        return [
            f"{key} is {ours.get(key, 'not set')} there and {theirs.get(key, 'not set')} here"
            for key in ours | theirs
            if ours.get(key) != theirs.get(key) and (compare_seeds or key != "seed")
        ]

    def _settings(self) -> dict[str, object]:
        problem = self.problem()
        return {
            "goal": "maximize" if problem.maximize else "minimize",
            "seed": problem.seed,
            "noise": "not set" if problem.noise is None else problem.noise,
            "lease": f"{self.lease_seconds} s",
            "algorithm.name": problem.algorithm,
            **{f"algorithm.{name}": value for name, value in problem.options.items()},
            **{f"parameters.{each.name}": parameters.describe(each) for each in self._parameters},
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
