"""Decides which of the trials that the search does not hold now will not be listed later either."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from manypeaks.client.views import TrialRecord
from manypeaks.common.domains import Domain
from manypeaks.engine.core.space import Space
from manypeaks.service.studies.definition import Definition
from manypeaks.v1 import study_service_pb2 as pb

RECENT = 20
"""If there may be noise, this many of the latest trials are spared, and two more for each pending
one, since the search may be about to repeat them."""
NEIGHBOURS = 2
"""A trial is compared with this many others for each parameter. With more, fewer folders are kept,
but a start is more often compared with the trials of another basin."""


def dispensable(
    study: pb.Study, trials: Sequence[TrialRecord], ids: Collection[str], exact: bool
) -> list[str]:
    """Return those of `ids` that are infeasible, repeat one of the others, or are beaten nearby.

    A point that none of its neighbours beats may yet start a search, and prove to be its optimum.
    One that is repeated may prove to have the best mean. One of `ids` is spared at each of those.

    `trials` are all of the study's, in the order in which the service lists them. `exact` says that
    the objective is known to have no noise.
    """
    completed = [each for each in trials if each.state == "completed"]
    pending = [each for each in trials if each.state == "pending"]
    by_age = sorted(completed, key=lambda each: each.end_time.timestamp() if each.end_time else 0)
    spared = {each.id for each in by_age[-RECENT - 2 * len(pending) :] if not exact}
    domains = [Domain(each) for each in study.parameters]

    def point_of(trial: TrialRecord) -> tuple[float, ...]:
        return tuple(each.number_of(trial.params[each.name]) for each in domains)

    at_point: defaultdict[tuple[float, ...], list[TrialRecord]] = defaultdict(list)
    for trial in (each for each in completed if not each.infeasible):
        at_point[point_of(trial)].append(trial)
    running = set(map(point_of, pending))
    space = Space.of(Definition(study).problem().parameters)
    points = space.point_at(np.reshape(list(at_point), (len(at_point), len(domains))))
    sign = -1 if study.goal == pb.GOAL_MAXIMIZE else 1
    losses = sign * np.array([group[0].value for group in at_point.values()])

    def is_beaten(row: int) -> bool:
        count = min(NEIGHBOURS * space.dimension, len(points) - 1)
        near = np.argpartition(space.distances_to(points, points[row]), count)[: count + 1]
        # Among equals the earliest is the best, or else a plateau would keep all its folders.
        return bool(
            np.where(near < row, losses[near] <= losses[row], losses[near] < losses[row]).any()
        )

    for row, (point, group) in enumerate(at_point.items()):
        first = next((each.id for each in group if each.id in ids), None)
        if first and (len(group) > 1 or point in running or not is_beaten(row)):
            spared.add(first)
    return [each.id for each in completed if each.id in ids and each.id not in spared]
