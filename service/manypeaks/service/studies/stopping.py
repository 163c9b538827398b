"""The rules that end a study early. `storage/lua/common.lua` applies them."""

import math
import struct

from manypeaks.engine.core.problem import SpecError
from manypeaks.engine.driver.details import estimates_unseen
from manypeaks.engine.driver.report import Optimum, Report
from manypeaks.v1 import study_service_pb2 as pb

_DEADLINE_RANGE = range(253_402_300_800)
"""The seconds from the start of 1970 to the end of 9999, the last year that a Timestamp can
hold."""
STANDARD_ERRORS = 3
"""A mean of repeats reaches the target only if it is better by this many standard errors. More
would end fewer studies by luck, but spend more trials after the target is truly reached."""
DEVIATIONS = 5
"""A value with few repeats must be better than the target by this many standard deviations, because
it may be the luckiest of many thousands."""
FEW_REPEATS = 4
"""A mean of fewer repeats than this has few."""


def check(stop: pb.Stop) -> None:
    """Raise `SpecError` if one of the rules has a value that is out of range."""
    if not math.isfinite(stop.target):
        raise SpecError("study.stop.target", f"must be a finite number, not {stop.target}")
    if stop.HasField("optima") and stop.optima < 1:
        raise SpecError("study.stop.optima", f"must be 1 or more, not {stop.optima}")
    if stop.deadline.seconds not in _DEADLINE_RANGE or not 0 <= stop.deadline.nanos < 10**9:
        raise SpecError("study.stop.deadline", "must be a time from 1970 to 9999")


def check_algorithm(stop: pb.Stop, algorithm: str) -> None:
    """Raise `SpecError` if a study with this algorithm could never meet one of the rules."""
    if stop.probably_all_found and not estimates_unseen(algorithm):
        raise SpecError(
            "study.stop.probably_all_found",
            "only the algorithm 'peaks' estimates how many optima are unseen, and this study uses "
            f"{algorithm!r}",
        )


def verdict_needs_search(stop: pb.Stop) -> bool:
    """Say whether one of the rules depends on what the search has found."""
    return bool(stop.optima or stop.HasField("target") or stop.probably_all_found)


def optima_counted(stop: pb.Stop, goal: pb.Goal.ValueType, report: Report) -> int:
    """Return how many of the report's points count towards ending the study.

    With no target, the global optima count. With a target and `stop.optima`, every global or local
    optimum that reaches it counts. With a target alone, the best point counts if it reaches it.
    """
    if not stop.HasField("target"):
        return len(report.optima)
    sign = -1 if goal == pb.GOAL_MAXIMIZE else 1
    best = [report.best] if report.best else []
    found = report.optima + report.local_optima if stop.optima else best
    return sum(sign * each.value + _margin(each, report) <= sign * stop.target for each in found)


def to_arguments(stop: pb.Stop) -> dict[str, bytes | int]:
    """Return the serialised rules, and each rule by itself, by their names in `stop.lua`.

    A rule that is not set becomes empty bytes.
    """
    return {
        "stop": stop.SerializeToString(),
        "target": struct.pack("<d", stop.target) if stop.HasField("target") else b"",
        "optima": stop.optima or b"",
        "deadline": stop.deadline.ToMilliseconds() if stop.HasField("deadline") else b"",
    }


def _margin(point: Optimum, report: Report) -> float:
    """Return how much of a point's value could be due to luck."""
    noise = report.noise or 0.0
    if point.error is None or point.error > noise / math.sqrt(FEW_REPEATS):
        return DEVIATIONS * noise
    return STANDARD_ERRORS * point.error
