import math

import numpy as np
import pytest

from manypeaks.engine.core.problem import Parameter
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.roughness import Levels, RoughnessProbe, jump_among

SPACE = Space.of([Parameter("x", 0, 1)])
ORDERS = np.arange(21)


def measure(loss, seed, jump=0.0):
    """Probe from the middle of the range. `loss` takes the distance from there."""
    rng, slot = np.random.default_rng(seed), 0
    probe = RoughnessProbe(np.array([0.5]), np.ones(1), 0.0, jump)
    while probe.roughness is None:
        point, slot = probe.point(SPACE, slot, rng), slot + 1
        probe.observe(SPACE, point, loss(point[0] - 0.5))
    return probe


def sizes(loss, jump=0.0):
    return np.array([measure(loss, seed, jump).roughness for seed in range(40)])


@pytest.mark.parametrize("frequency", [1e7, 1e8, 1e12])
def test_ripples_on_a_steep_curve_are_measured_from_peak_to_peak(frequency):
    found = sizes(lambda x: 50 * x + 900 * x * x + 1e-3 * math.sin(frequency * x))
    assert np.mean((found > 1e-3) & (found < 4e-3)) >= 0.9


@pytest.mark.parametrize(
    "loss",
    [
        lambda x: 1 + x + x * x,
        lambda x: abs(x - 4e-6) + abs(x - 7e-6),
        lambda x: math.sqrt(abs(x - 5e-6)),
        lambda x: x + 1e9 * (x > 5e-6),
        lambda x: math.cos(2 * math.pi * 1e4 * x),
        lambda x: (1 - np.cos(2 * np.pi * 3.0**ORDERS * x)) @ 0.5**ORDERS,
    ],
    ids=["smooth", "kinks", "cusp", "cliff", "wide ripples", "self-similar"],
)
def test_a_clean_loss_has_no_roughness(loss):
    assert sizes(loss).max() < 1e-12


def test_a_jump_is_roughness_only_if_there_are_more_like_it():
    def mesh(x):
        return x + 1e-3 * (math.floor(x / 7e-4) ** 2 * 0.618 % 1)

    assert np.median(sizes(mesh, 5e-4)) == pytest.approx(1e-3, rel=0.5)
    assert not sizes(lambda x: x, 5e-4).any()
    assert not sizes(mesh, 1e9).any()


def test_a_line_that_fails_says_so():
    assert measure(lambda x: math.inf, 0).blocked
    assert not measure(lambda x: x, 0).blocked


def test_a_jump_is_a_finite_gap_above_a_tight_group():
    assert jump_among([0, 1e-9, 2e-9, 1, 3, math.inf]) == pytest.approx(3)
    assert jump_among([0, 1e-9, 2e-9, math.inf]) == 0
    assert jump_among([0, 0, 0, 1, 2, 3]) == 0


@pytest.mark.parametrize(
    ("losses", "quantum"),
    [
        ([5, 9, 7, 5, 6, 5, 6, 6, 8], 1),
        ([5, 5, 5, 5.1, 5.25, 5.7], 0),
        ([5, 5, 1e9, 1e9, 1e9, math.inf], 0),
    ],
    ids=["rounded", "flat bottom", "constant penalty"],
)
def test_only_repeated_levels_that_are_close_together_show_rounding(losses, quantum):
    levels = Levels()
    for loss in losses:
        levels.add(loss)
    assert levels.quantum(5) == quantum
