"""Sorts trials into the groups by which they are coloured.

The service does not record the basin of each trial, and for most trials nobody knows it. So a
feasible trial is put with the listed point that is nearest to it, with each range scaled to 1.
"""

from collections.abc import Sequence

import numpy as np

from manypeaks.cli.dashboard.trials import Trials, parameter_keys
from manypeaks.cli.report import colours
from manypeaks.cli.report.scales import Scale
from manypeaks.client import Optimum
from manypeaks.engine.core.arrays import Indices
from manypeaks.v1 import study_service_pb2 as pb

OTHER, INFEASIBLE, FAILED = range(len(colours.COLOURS), len(colours.COLOURS) + 3)
"""The groups that follow those of the designs which have a colour, and are numbered by rank."""
COLOURS = (*colours.COLOURS, "#9fb0c3", colours.INFEASIBLE, colours.FAILED)
NAMES = (*(f"basin {rank + 1}" for rank in range(OTHER)), "other basins", "infeasible", "failed")
MAX_CENTRES = 100
"""The most listed points that trials are compared with, which bounds the time that it takes."""


def groups_of(
    study: pb.Study, trials: Trials, designs: Sequence[Optimum], others: Sequence[Optimum]
) -> Indices:
    """Return each trial's group. One that is nearest to one of the `others` is in `OTHER`."""
    groups = np.full(len(trials), OTHER)
    if designs:
        nearest = _nearest(study, trials, [*designs, *others][:MAX_CENTRES])
        groups = np.where(nearest < min(len(designs), OTHER), nearest, OTHER)
    groups[trials.facts["infeasible"]] = INFEASIBLE
    groups[trials.failed] = FAILED
    return groups


def _nearest(study: pb.Study, trials: Trials, centres: Sequence[Optimum]) -> Indices:
    """Return the position of the centre that is nearest to each trial.

    Both get coordinates in which distance is Euclidean, so that one product of matrices compares
    them all. A periodic parameter becomes a circle, and different choices lie 1 apart.
    """
    ours, theirs = [np.zeros(len(trials))], [np.zeros(len(centres))]
    for key, scale in zip(parameter_keys(study), map(Scale, study.parameters), strict=True):
        if not scale.is_free:
            continue
        places = np.array([scale.place(each.params[scale.name]) for each in centres])
        for rows, found in (ours, scale.places(trials.numbers[key])), (theirs, places):
            if scale.levels:
                rows += [np.isclose(found, level) / np.sqrt(2) for level in np.unique(places)]
            elif scale.is_periodic:
                rows += [turn(2 * np.pi * found) / (2 * np.pi) for turn in (np.cos, np.sin)]
            else:
                rows.append(found)
    points, targets = np.array(ours).T, np.array(theirs)
    half_lengths = np.square(targets).sum(axis=0) / 2
    blocks = np.array_split(points, 1 + len(points) // 5000)
    return np.concatenate([(block @ targets - half_lengths).argmax(axis=1) for block in blocks])
