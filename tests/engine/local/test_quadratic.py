"""The quadratic model behind the surrogate of a niche."""

import numpy as np
import pytest

from manypeaks.engine.local import quadratic


@pytest.mark.parametrize(("dimension", "count"), [(2, 12), (5, 50), (40, 100)])
def test_the_model_recovers_a_quadratic(dimension, count):
    rng = np.random.default_rng(0)
    root = np.diag(rng.uniform(1, 2, dimension))
    if dimension <= quadratic.FULL_UP_TO:
        root += rng.uniform(-0.5, 0.5, root.shape)
    gradient, curvature = rng.standard_normal(dimension), root @ root.T
    moves = rng.standard_normal((count, dimension)) / np.sqrt(dimension)
    model = quadratic.Design.of(moves).fit(
        moves @ gradient + 0.5 * ((moves @ root) ** 2).sum(axis=1)
    )
    assert model.gradient == pytest.approx(gradient, abs=0.03)
    assert model.curvature == pytest.approx(curvature, abs=0.3)
