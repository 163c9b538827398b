"""How `peaks` spends its trials where most optima are poor."""

import numpy as np
import pytest

from manypeaks.engine.algorithms.peaks import refining, restarts
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.evidence import Facts, Status
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.start import REFINEMENT, Start
from tests.engine.driving import box

SQUARE, SCALE = Space.of(box([(0, 1)] * 2)), LossScale(1e-6, best=0.0)


def archive_along_a_line(*places):
    """Return an archive whose losses are 0, 1, 2 and so on, and whose ids are 1 more."""
    archive = Archive.empty(2)
    for loss, x in enumerate(places):
        found = Evaluated(np.array([x, 0.5]), float(loss))
        archive.add(SQUARE, loss + 1, found, 1e-6, Facts(Status.ROUGH, 1e-6))
    return archive


@pytest.mark.parametrize(("count", "from_best"), [(3, False), (8, True)])
def test_a_lone_best_optimum_gets_a_hop_only_among_many_poor_ones(count, from_best):
    archive = archive_along_a_line(*0.1 * np.arange(1, count + 1))
    hop = restarts.basin_hop(SQUARE, archive, SCALE, np.random.default_rng(0))
    assert (hop.parent == 1) == from_best


def test_a_hop_is_wide_enough_to_leave_its_ripple():
    hop = restarts.basin_hop(
        SQUARE, archive_along_a_line(0.1, 0.8, 0.85), SCALE, np.random.default_rng(0)
    )
    assert hop.parent == 2
    assert 0.009 < hop.sigma < 0.06


@pytest.mark.parametrize(
    ("x", "spent", "trial"), [(0.8, 200, 0), (0.8, 540, 1500), (0.11, 540, 10_000)]
)
def test_a_slow_refinement_keeps_to_a_share_that_is_smaller_beside_a_better_optimum(
    x, spent, trial
):
    archive = archive_along_a_line(0.1, x)
    niche = Niche.at(Start(REFINEMENT, archive.points[1], 1.0, 1e-6, parent=2), 6)
    assert refining.resumes_at(archive, niche, spent) == trial
