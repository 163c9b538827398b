"""The methods that search one basin at a time, and their equations."""

import numpy as np
import pytest

from manypeaks.engine import find_optima
from manypeaks.engine.algorithms.evolution.differential import two_others
from manypeaks.engine.algorithms.evolution.eda_ls import sample_histograms, vertices
from manypeaks.engine.algorithms.evolution.generation import Generation, Offspring
from manypeaks.engine.core.problem import Parameter
from manypeaks.engine.core.space import Space
from tests.support.problems import (
    assert_each_once,
)

LINE = Space.of([Parameter("x", 0, 1)])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ifep", "fep", "de-eda", "jade", "eda-ls"])
def test_a_spent_run_is_archived_and_the_next_finds_other_optima(name):
    result = find_optima(
        lambda x: (x[0] ** 2 - 1) ** 2, [(-2, 2)], 4000, 0, False, 1e-4, name, {"population": 8}
    )
    assert_each_once([each.x for each in result.optima], [(-1,), (1,)], within=0.01)


def test_a_member_meets_the_best_of_its_late_children():
    results = [(2, 5.0), (0, 1.0), (2, 3.0), (2, 4.0)]
    offspring = Generation.of(
        [Offspring(slot, np.array([loss]), None, loss) for slot, loss in results]
    )
    best = offspring.best_for(offspring.slots)
    assert dict(zip(best.slots.tolist(), best.points[:, 0].tolist(), strict=True)) == {0: 1, 2: 3}


def test_the_three_members_of_a_difference_are_distinct_and_any_can_be_drawn():
    rng = np.random.default_rng(0)
    drawn = {row for _ in range(400) for row in zip(range(4), *two_others(4, 6, rng), strict=True)}
    assert {len(set(row)) for row in drawn} == {3}
    assert len(drawn) == 4 * 3 * 4


def test_a_coordinate_that_leaves_the_box_goes_half_way_to_the_bound():
    points = LINE.halfway_back(np.array([[-3], [0.9], [7]]), np.full((3, 1), 0.5))
    assert points[:, 0].tolist() == [0.25, 0.9, 0.75]


def test_the_vertex_of_a_parabola_and_of_a_line():
    ranked = np.array([[1.0, 0.0], [4.0, 3.0], [-1.0, 8.0]])
    assert vertices(ranked, (ranked[:, 0] - 2) ** 2).tolist() == [[2, 0]]


def test_histograms_follow_the_members_and_seldom_leave_their_range():
    rng = np.random.default_rng(0)
    members = np.r_[np.linspace(0.40, 0.41, 90), np.linspace(0.59, 0.60, 10)][:, None]
    drawn = np.concatenate([sample_histograms(members, LINE, rng) for _ in range(300)])
    shares = np.histogram(drawn, [0, 0.399, 0.416, 0.584, 0.601, 1])[0] / len(drawn)
    assert shares == pytest.approx(np.array([0.1, 91, 11, 11, 0.1]) / 113.2, rel=0.35)
