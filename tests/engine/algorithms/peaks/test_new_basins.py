"""How `peaks` uses the basins that it knows to find others: their models and their symmetries."""

import itertools

import numpy as np
import pytest

from manypeaks.engine.algorithms.peaks.recombination import is_coupled, start_from
from manypeaks.engine.algorithms.peaks.symmetry import SUGGESTIONS, Symmetries
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.space import Space
from tests.conftest import no_warnings
from tests.engine.driving import box, run, start
from tests.support.problems import assert_each_once

pytestmark = no_warnings


def listed(f, bounds, budget, seed, off=None):
    search = start("peaks", box(bounds), seed)
    search.algorithm.settings.off += [off] if off else []
    run(search, f, budget)
    return [each.x for each in search.report().optima]


def test_models_of_the_known_basins_find_the_others_sooner():
    rng = np.random.default_rng(0)
    centres = rng.uniform(0.1, 0.9, (5, 6))
    maps = [np.linalg.qr(rng.normal(size=(6, 6)))[0] * np.geomspace(0.3, 3, 6) for _ in centres]

    def f(x):
        return min(np.sum(((x - c) @ a) ** 2) for c, a in zip(centres, maps, strict=True))

    modelled, plain = (
        sum(len(listed(f, [(0, 1)] * 6, 450, seed, off)) for seed in range(3))
        for off in (None, "unexplained")
    )
    assert modelled >= 14
    assert modelled > plain


@pytest.mark.parametrize("seed", range(2))
def test_all_orders_of_four_exchangeable_parts_are_listed_once_a_few_are(seed):
    roots, grid = np.array([-0.7, -0.1, 0.35, 0.8]), np.linspace(-1, 1, 9)[:, None]

    def f(x):
        return float(np.sum(((grid - x).prod(axis=1) - (grid - roots).prod(axis=1)) ** 2))

    found = listed(f, [(-1, 1)] * 4, 600, seed)
    assert_each_once(found, list(itertools.permutations(roots)), 1e-3)


def test_taboo_descents_reach_narrow_basins_beside_a_dominant_one():
    centres, steepness = (
        np.random.default_rng(1).uniform(0.1, 0.9, (4, 6)),
        np.array([1, 9, 16, 25]),
    )

    def f(x):
        return 1 / np.sum(1 / (steepness * np.sum((x - centres) ** 2, axis=1) + 1e-300))

    assert_each_once(listed(f, [(0, 1)] * 6, 700, 0), centres, 1e-3)
    assert len(listed(f, [(0, 1)] * 6, 700, 0, "taboo")) < 4


def test_equal_ranges_give_the_other_orders_as_soon_as_one_is_known():
    def f(x):
        return float(np.sum((np.sort(x) - [0.2, 0.5, 0.9]) ** 2))

    assert_each_once(
        listed(f, [(0, 1)] * 3, 110, 0), list(itertools.permutations([0.2, 0.5, 0.9])), 1e-3
    )
    assert len(listed(f, [(0, 1)] * 3, 110, 0, "symmetry")) < 6


@pytest.mark.parametrize(
    ("bounds", "orders", "signs"),
    [
        ([(0, 1), (0, 2), (1, 2)], [], []),
        ([(0, 1), (-2, 2), (1, 2)], [[0, 1, 2]], [[1, -1, 1]]),
        ([(0, 1), (0, 5), (0, 9), (0, 1), (0, 5)], [[3, 4, 2, 0, 1]], [[1] * 5]),
        ([(0, 1)] * 3, [[1, 0, 2], [2, 0, 1]], [[1] * 3] * 2),
    ],
)
def test_the_symmetries_that_ranges_suggest(bounds, orders, signs):
    suggested = [each for suggest in SUGGESTIONS if (each := suggest(Space.of(box(bounds))))]
    assert [each.order.tolist() for each in suggested] == orders
    assert [each.signs.tolist() for each in suggested] == signs


def test_the_image_of_a_worse_optimum_inside_the_window_starts_a_niche():
    space, archive = Space.of(box([(0, 1)] * 2)), Archive.empty(2)
    for row, loss in enumerate([0.0, 3.0]):
        archive.add(space, row + 1, Evaluated(np.array([0.2, 0.3 + row / 2]), loss), 0.1)
    scale, image = LossScale(1e-6, best=0.0, typical=10.0, window=5.0), np.array([0.8, 0.2])
    assert start_from(space, Evaluated(image, 3.0), archive, scale)
    assert not start_from(space, Evaluated(image, 3.5), archive, scale)


def test_images_of_a_local_optimum_do_not_take_the_whole_budget():
    def rastrigin(x):
        return float(np.sum(x * x + 10 * (1 - np.cos(2 * np.pi * x))))

    search = start("peaks", box([(-5.12, 5.12)] * 8), 0)
    run(search, rastrigin, 800)
    assert search.algorithm.sources.symmetries.known
    assert len(search.algorithm.archive) < 200


def images_of(f, *points):
    """Return the trials that these optima lead to."""
    space, archive, symmetries = Space.of(box([(0, 1)] * 3)), Archive.empty(3), Symmetries()
    ordinary, images = np.array([0.2, 0.6, 0.7]), []
    for row, point in enumerate(points):
        archive.add(space, row + 1, Evaluated(np.array(point), 0.0), 0.1)
        symmetries.learn(space, archive, row, 0.0, Evaluated(ordinary, f(ordinary)))
    while len(image := symmetries.draw(space, archive, 0)):
        images.append(image[0])
        symmetries.observe(space, Evaluated(image[0], f(image[0])), archive, LossScale(None, 0.0))
    return images


MIRRORED = (0.1, 0.25, 0.3), (0.35, 0.8, 0.95), (0.9, 0.25, 0.3)


def test_a_mirror_is_confirmed_on_an_ordinary_point_and_then_applied_to_the_other_optima():
    images = images_of(lambda x: abs(x[0] - 0.5) + x[1], *MIRRORED)
    assert np.array(images) == pytest.approx(np.array([(0.8, 0.6, 0.7), (0.65, 0.8, 0.95)]))


def test_a_mirror_that_holds_only_for_two_optima_costs_one_trial():
    assert len(images_of(lambda x: x[0] + x[1], *MIRRORED)) == 1


def test_unrelated_optima_cost_no_trials():
    assert images_of(lambda x: 1.0, *MIRRORED[:2], (0.88, 0.25, 0.3)) == []


def test_coordinates_are_coupled_only_if_a_chain_links_them_all():
    chain = np.eye(4) + 0.3 * (np.eye(4, k=1) + np.eye(4, k=-1))
    blocks = chain.copy()
    blocks[1, 2] = blocks[2, 1] = 0.01
    units = np.diag([1e3, 1, 1e-3, 1])
    assert is_coupled(units @ chain @ units)
    assert not is_coupled(units @ blocks @ units)
