"""Divides the cases of one test between `make test` and `make test-all`."""

import pytest


def slow_after(count, values):
    """Return values for `parametrize`, of which all but the first `count` are marked `slow`."""
    values = list(values)
    return values[:count] + [pytest.param(each, marks=pytest.mark.slow) for each in values[count:]]
