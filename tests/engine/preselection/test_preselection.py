"""Preselection, alone and inside the population methods."""

import numpy as np
import pytest

from benchmarks.published.descent import Job, run
from manypeaks.engine import find_optima
from manypeaks.engine.algorithms.registry import ALGORITHMS
from manypeaks.engine.core import codec
from manypeaks.engine.core.problem import Parameter, Problem
from manypeaks.engine.core.space import Space
from manypeaks.engine.driver.optimize import spend
from manypeaks.engine.driver.search import Search
from manypeaks.engine.preselection import models
from manypeaks.engine.preselection.models import KINDS
from manypeaks.engine.preselection.preselection import Preselection

CUBE = [Parameter("", -1, 1)] * 4
HOSTS = [name for name, each in ALGORITHMS.items() if "candidates" in each.OPTIONS]


def squares(points):
    return (points**2).sum(axis=-1)


def taught(options, f=squares, spread=0.1, generations=6):
    """It has seen populations and children about the origin."""
    rng, part = np.random.default_rng(0), Preselection.of(options, Space.of(CUBE))
    for _ in range(generations):
        members, children = spread * rng.standard_normal((2, 100, 4))
        part.learn(members, f(members), children, f(children))
    return part


def gain(part, spread=0.1):
    """The mean of `squares` at the chosen candidates, as a share of that at all of them."""
    groups = spread * np.random.default_rng(1).standard_normal((500, 3, 4))
    assert part.active
    points = np.concatenate(groups)
    return squares(points[part.pick(points)]).mean() / (4 * spread**2)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("spread", [0.1, 1e-100])
def test_every_model_picks_better_candidates_however_small_the_population(kind, spread):
    assert gain(taught({"preselection": kind}, spread=spread), spread) < 0.8


def test_raw_coordinates_go_blind_as_the_population_shrinks():
    options = {"preselection": "one-class", "standardize": False}
    assert gain(taught(options)) < 0.8
    assert gain(taught(options, spread=1e-100), 1e-100) > 0.9


def test_one_class_backs_off_when_the_middle_is_not_best():
    assert not taught({"preselection": "one-class"}, lambda x: -squares(x)).active


@pytest.mark.parametrize("window", [1, 3])
def test_the_window_counts_populations(window):
    assert len(taught({"preselection": "tree", "window": window}).model.points) == 100 * window


@pytest.mark.slow
@pytest.mark.parametrize("name", HOSTS)
def test_every_population_method_uses_it_and_can_be_saved_with_it(name):
    def points(options, saved):
        search, seen = Search.start(Problem(CUBE, seed=0, algorithm=name, options=options)), []
        for budget in range(37, 600, 37):
            spend(search, lambda x: seen.append(tuple(x)) or squares(x), budget, vectorized=False)
            search = codec.decode(codec.encode(search), Search) if saved else search
        return seen

    options = {"population": 12, "preselection": "svr", "window": 2}
    assert points(options, True) == points(options, False) != points({"population": 12}, False)


@pytest.mark.slow
def test_one_class_saves_evaluations_with_the_optimum_off_centre():
    plain, chosen = (
        run(Job("de-eda", "f1", 16_000, options, dimension=10, moved=True), seed=0)["to_target"]
        for options in ({}, {"preselection": "one-class"})
    )
    assert chosen < 0.8 * plain < 16_000


def test_more_candidates_cost_no_evaluations():
    calls, options = [], {"preselection": "rbf", "candidates": 20}
    find_optima(
        lambda x: calls.append(x) or x @ x, [(-1, 1)] * 3, 300, 0, False, None, "jade", options
    )
    assert len(calls) == 300


@pytest.mark.parametrize("kind", models.KINDS)
def test_scoring_in_blocks_gives_the_same_scores(kind, monkeypatch):
    known, points = np.random.default_rng(0).random((2, 30, 3))
    model = models.Model(kind, known, squares(known), models.Frame.standard(known))
    whole = model.scores(points)
    monkeypatch.setattr(models, "BLOCK_ENTRIES", 7 * len(known))
    assert model.scores(points) == pytest.approx(whole)
