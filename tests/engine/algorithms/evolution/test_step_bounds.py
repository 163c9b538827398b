"""The lower bounds on η, on cases worked by hand and in `ifep`."""

import numpy as np
import pytest

from benchmarks.published.descent import Job, run
from manypeaks.engine.algorithms.evolution.step_bounds import StepBound


def after_an_interval(rule, bound, means):
    bound, steps = StepBound.first(rule, bound, len(means)), np.tile(means, (2, 1))
    for _ in range(5):
        bound.update(steps, gained=True)
    return bound, steps


@pytest.mark.parametrize(("rule", "least"), [("none", 1e-9), ("fixed", 0.01), ("dlb2", 0.01)])
def test_what_bounds_a_child(rule, least):
    steps = StepBound.first(rule, 0.01, 2).enforce(np.array([[1e-9, 0.5]]))
    assert steps.tolist() == [[least, 0.5]]


@pytest.mark.parametrize(("rule", "expected"), [("fixed", 0.01), ("dlb2", 0.2)])
def test_only_dlb2_becomes_the_median_step(rule, expected):
    assert after_an_interval(rule, 0.01, [0.1, 0.2, 0.9])[0].shared == expected


def test_adaptive_waits_longer_while_the_steps_are_above_the_bound():
    bound, steps = after_an_interval("adaptive", 0.08, [0.001, 0.16, 0.9])
    assert (bound.interval, steps[0].tolist()) == (15, [0.001, 0.16, 0.9])
    assert bound.each == pytest.approx([0.09] * 3)


def test_adaptive_raises_the_steps_once_their_median_is_below_the_bound():
    bound, steps = after_an_interval("adaptive", 0.08, [0.001, 0.04, 0.9])
    assert (bound.interval, steps[0].tolist()) == (2, [0.08, 0.08, 0.9])
    assert bound.each == pytest.approx([0.075] * 3)


def test_per_component_follows_each_components_own_step():
    bound, _ = after_an_interval("per-component", 0.08, [0.06, 0.16, 0.96])
    assert bound.each == pytest.approx([0.07 + target / 8 for target in (0.07, 0.16, 0.88)])


def best(rule, function, budget, dimension):
    return run(Job("ifep", function, budget, {"step_bound": rule}, dimension), seed=0)["best"]


@pytest.mark.slow
def test_dlb2_runs_away_on_the_sphere_and_adaptive_does_not():
    assert best("dlb2", "f1", 20_000, 20) > 10
    assert best("adaptive", "f1", 20_000, 20) < 0.1


@pytest.mark.slow
def test_per_component_crosses_ripples_that_stop_adaptive():
    assert best("per-component", "f9", 15_000, 10) < 1.5 < best("adaptive", "f9", 15_000, 10)
