"""The parts of `peaks`, one at a time."""

import numpy as np
import pytest

from manypeaks.engine.algorithms.peaks import taboo
from manypeaks.engine.algorithms.peaks.sample_preselection import SamplePreselection
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core import codec
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Parameter
from manypeaks.engine.core.space import Space
from manypeaks.engine.driver import history
from manypeaks.engine.driver.history import History
from manypeaks.engine.local import quadratic
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.start import PROMISING, Start

SQUARE = Space.of([Parameter("x", -6, 6), Parameter("y", -6, 6)])


@pytest.mark.parametrize(("loss", "repels"), [(0.0, True), (2.0, False)])
def test_only_a_better_optimum_repels_and_in_the_niches_own_metric(loss, repels):
    niche = Niche.at(Start(PROMISING, np.zeros(2), 1.0, 0.01), 6)
    niche.cmsa.covariance = np.diag([25.0, 1.0])
    archive = Archive.empty(2)
    archive.add(SQUARE, 1, Evaluated(np.zeros(2), loss), 0.1)
    allowed = taboo.outside(SQUARE, niche, archive, [], 0.0)
    children = niche.cmsa.sample(SQUARE, 2000, np.random.default_rng(0), allowed)
    points = np.array([child.point for child in children])
    inside = np.mean(np.linalg.norm(points / [0.05, 0.01], axis=1) < 0.99)
    assert inside == 0 if repels else inside > 0.3
    assert np.linalg.norm(points, axis=1).min() < 0.02


@pytest.mark.parametrize(("dimension", "count"), [(2, 12), (5, 50), (40, 100)])
def test_the_model_recovers_a_quadratic(dimension, count):
    rng = np.random.default_rng(0)
    root = np.diag(rng.uniform(1, 2, dimension))
    if dimension <= quadratic.FULL_UP_TO:
        root += rng.uniform(-0.5, 0.5, root.shape)
    gradient, curvature = rng.standard_normal(dimension), root @ root.T
    moves = rng.standard_normal((count, dimension)) / np.sqrt(dimension)
    model = quadratic.fit(moves, moves @ gradient + 0.5 * ((moves @ root) ** 2).sum(axis=1))
    assert model.gradient == pytest.approx(gradient, abs=0.03)
    assert model.curvature == pytest.approx(curvature, abs=0.3)


@pytest.mark.parametrize("clustered", [True, False])
def test_preselection_steers_only_while_it_proves_itself(clustered):
    rng, preselection = np.random.default_rng(0), SamplePreselection()
    points = SQUARE.uniform(400, rng)
    losses = np.linalg.norm(points - 0.2, axis=1) if clustered else rng.random(400)
    preselection.learn(points[:200], losses[:200], 200)
    assert len(preselection.draw(SQUARE, 100, rng)) == 0
    preselection.learn(points, losses, 200)
    preselected = codec.decode(codec.encode(preselection), SamplePreselection).draw(
        SQUARE, 100, rng
    )
    assert 30 < len(preselected) < 70 if clustered else len(preselected) == 0
    assert (np.linalg.norm(preselected - 0.2, axis=1) < 0.3).all()


def test_a_full_history_forgets_its_oldest_point(monkeypatch):
    monkeypatch.setattr(history, "CAPACITY_WITH_REALS", 512)
    rng = np.random.default_rng(0)
    past = History.empty(SQUARE, rng)
    digests = [history.fingerprint(point) for point in SQUARE.uniform(600, rng)]
    for loss, digest in enumerate(digests):
        past.remember(digest, loss)
    for each in (past, codec.decode(codec.encode(past), History)):
        assert [each.loss_of(digest) for digest in digests] == [None] * 88 + list(range(88, 600))
