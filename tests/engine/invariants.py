"""Checks that hold for every search, whatever its algorithm and objective."""

import itertools

import numpy as np
import pytest

NOISE_SETTINGS = pytest.mark.parametrize("noise", [None, 0], ids=["default", "exact"])


def assert_distinct(points, noise):
    """An exact objective pays for at most three repeats, and for none if its `noise` is given."""
    assert len(points) - len(set(map(tuple, points))) <= (3 if noise is None else 0)


def assert_consistent(report, maximize=False):
    """The lists are in order, no point is in them twice, and they account for the best point."""
    sign, lists = -1 if maximize else 1, [report.optima, report.local_optima, report.candidates]
    everything = list(itertools.chain(*lists))
    if not (best := report.best):
        assert everything == []
        return
    assert len({tuple(each.x) for each in everything}) == len(everything)
    for each in lists:
        losses = [sign * found.value for found in each]
        assert losses == sorted(losses)
    assert all(sign * each.value >= sign * best.value for each in everything)
    assert all(
        sign * each.value > sign * best.value + report.window for each in report.local_optima
    )
    if not (
        report.optima and sign * report.optima[0].value <= sign * best.value + report.tolerance
    ):
        assert report.candidates[0].value == best.value
        assert np.array_equal(report.candidates[0].x, best.x)
    for each in [best, *report.optima, *report.local_optima]:
        assert (each.error is not None) == bool(report.noise)
