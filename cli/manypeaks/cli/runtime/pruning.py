"""Decides which of the trials that are not listed now will not be listed later either."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from manypeaks.client.views import TrialRecord
from manypeaks.common.domains import Domain
from manypeaks.engine.core.space import Space
from manypeaks.service.studies.definition import Definition
from manypeaks.v1 import study_service_pb2 as pb

RECENT = 20
"""The latest trials are spared, since the search may be about to repeat or to refine them."""
NEIGHBOURS = 2
"""A trial is compared with this many others for each parameter. With more, fewer folders are kept,
but an optimum is more often compared with the trials of another basin."""


def dispensable(
    study: pb.Study, trials: Sequence[TrialRecord], ids: Collection[str | None], settled: bool
) -> list[str]:
    """Return those of `ids` that are infeasible, repeat a point, or have a better trial nearby.

    `trials` are all the completed ones, in the order in which the service lists them. The first
    trial at a point that was repeated is spared, since a noisy optimum is known by that trial. So
    are the `RECENT` ones, unless the study has ended and has no noise, which is to be `settled`.
    """
    by_age = sorted(trials, key=lambda each: each.end_time.timestamp() if each.end_time else 0)
    recent = {each.id for each in by_age[-RECENT:] if not settled}
    domains = [Domain(each) for each in study.parameters]
    at_point: defaultdict[tuple[float, ...], list[TrialRecord]] = defaultdict(list)
    for trial in (each for each in trials if not each.infeasible):
        at_point[tuple(each.number_of(trial.params[each.name]) for each in domains)].append(trial)
    spared = set(recent)
    if at_point:
        space = Space.of(Definition(study).problem().parameters)
        points = space.point_at(np.array(list(at_point)))
        sign = -1 if study.goal == pb.GOAL_MAXIMIZE else 1
        losses = sign * np.array([group[0].value for group in at_point.values()])
        for row, (first, *repeats) in enumerate(at_point.values()):
            if first.id not in ids or first.id in recent:
                continue
            distances = space.distances_to(points, points[row])
            count = min(NEIGHBOURS * space.dimension, len(points) - 1)
            near = np.argpartition(distances, count)[: count + 1]
            # Among equals the earliest is the best, or else a plateau would keep all its folders.
            beaten = (losses[near] < losses[row]) | (losses[near] == losses[row]) & (near < row)
            if repeats or not beaten.any():
                spared.add(first.id)
    return [each.id for each in trials if each.id in ids and each.id not in spared]
