"""Means and pooled deviations, against values worked out by hand."""

import math

import numpy as np
import pytest

from manypeaks.engine.core.noise import MAX_GROUPS, Mean, NoiseModel

POINT = np.zeros(1)


def mean_of(*losses):
    return Mean.of(POINT, losses, guess=7.0)


def model_of(*groups, given=None):
    """Each group is a mean, a count and a standard deviation."""
    model = NoiseModel(given)
    for group in groups:
        model.learn(Mean(POINT, *group))
    return model


@pytest.mark.parametrize("unit", [1, 1e-300, 1e300])
def test_a_mean_has_the_sample_deviation_and_its_standard_error(unit):
    mean = mean_of(*(unit * each for each in (2, 4, 4, 6)))
    expected = 4, math.sqrt(8 / 3), math.sqrt(2 / 3)
    assert (mean.loss / unit, mean.deviation / unit, mean.error / unit) == pytest.approx(expected)


def test_one_draw_takes_the_guess_as_its_deviation():
    assert (mean_of(3).loss, mean_of(3).error) == (3, 7)


@pytest.mark.parametrize("split", [1, 2, 4])
def test_joining_two_means_gives_the_mean_of_all_their_draws(split):
    losses = [1, 2, 3, 4, 10]
    joined = mean_of(*losses[:split]).joined(mean_of(*losses[split:]))
    assert (joined.loss, joined.count, joined.deviation) == pytest.approx((4, 5, math.sqrt(12.5)))


def test_a_given_deviation_holds_at_every_loss():
    assert model_of((0, 10, 3), given=0.5).at(0) == 0.5


def test_repeats_at_like_losses_are_pooled_by_their_degrees_of_freedom():
    assert model_of((0, 4, 1), (1, 2, 3)).at(0) == pytest.approx(math.sqrt((3 * 1 + 1 * 9) / 4))


def test_noise_that_grows_with_the_loss_is_not_pooled():
    model = model_of((0, 10, 0.1), (100, 10, 5))
    assert (model.at(1), model.at(90)) == pytest.approx((0.1, 5))


def test_a_single_pair_is_pooled_even_with_distant_repeats():
    assert model_of((0, 2, 1), (100, 4, 3)).at(0) == pytest.approx(math.sqrt((1 + 3 * 9) / 4))


def test_nothing_is_learnt_from_one_draw_or_from_an_overflow():
    assert model_of((0, 1, 5), (0, 2, math.inf)).at(0) == 0


def test_a_full_model_forgets_the_repeats_nearest_to_the_new_ones():
    model = model_of(*((100 * place, 10, 1) for place in range(MAX_GROUPS)), (501, 10, 2))
    assert len(model.groups) == MAX_GROUPS
    assert (model.at(0), model.at(500)) == pytest.approx((1, 2))
