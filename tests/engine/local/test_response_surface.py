"""The refinement for noisy objectives, judged by the true loss at the point where it ends."""

import math

import numpy as np
import pytest

from manypeaks.engine.core import codec
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Parameter
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.response_surface import ResponseSurface


def box(half_width, dimension=2):
    return Space.of([Parameter(f"x{i}", -half_width, half_width) for i in range(dimension)])


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def normal(mean, deviation):
    return lambda x, rng: mean(x) + deviation * rng.standard_normal()


def begin(space, values, step, noise=1.0):
    """Start with a step size in the first parameter's units, and a loss that is far too good."""
    best = Evaluated(space.point_at(np.array(values, float)), -1e3)
    return ResponseSurface.start(space, best, step / space.width[0], np.eye(space.dimension), noise)


def refine(space, draw, search, seed=0, limit=3000, restore=False):
    """Run a search to its end, and return it with the points that it asked for."""
    rng, noise, points = np.random.default_rng(seed), np.random.default_rng(seed + 1000), []
    while not search.accuracy:
        assert len(points) < limit
        checks = search.needs(space, rng, 0)
        assert checks
        for check in checks:
            assert check.replicate
            assert space.snap(check.point).tobytes() == check.point.tobytes()
            points.append(check.point)
            check.loss = draw(space.values_at(check.point), noise)
            search.observe(space, check)
            if restore:
                search = codec.decode(codec.encode(search), ResponseSurface)
    return search, np.array(points)


def found(space, search):
    return space.values_at(search.best.point)


@pytest.mark.parametrize("half_width", [6, 500])
def test_it_ends_near_the_bottom_with_an_honest_loss_and_noise(half_width):
    space, gaps, errors = box(half_width), [], []
    for seed in range(6):
        search = begin(space, [3.2, 1.8], step=10.0 ** (seed % 3 - 3), noise=10.0 ** (seed - 3))
        search, _ = refine(space, normal(himmelblau, 0.5), search, seed, limit=400)
        gaps.append(himmelblau(found(space, search)) / 0.5)
        errors.append(search.best.loss / 0.5 - gaps[-1])
        assert not search.flat
        assert search.noise == pytest.approx(0.5, rel=0.35)
    assert np.mean(gaps) < 0.15
    assert abs(np.mean(errors)) < 0.3


def test_a_plateau_is_flat():
    space = box(5)
    search, _ = refine(space, normal(lambda x: 7.0, 1), begin(space, [1, 1], 0.01))
    assert search.flat
    assert search.best.loss == pytest.approx(7, abs=0.3)


def test_saving_and_restoring_changes_no_point():
    space = box(2, 3)

    def draw(x, rng):
        return math.inf if x[0] < 0.5 else x @ x + 0.05 * rng.standard_normal()

    _, straight = refine(space, draw, begin(space, [0.7, 0.2, 0.1], 0.1))
    _, restored = refine(space, draw, begin(space, [0.7, 0.2, 0.1], 0.1), restore=True)
    assert straight.tobytes() == restored.tobytes()
