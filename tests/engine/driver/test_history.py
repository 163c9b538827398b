"""The memory of evaluated points."""

import hashlib

import numpy as np

from manypeaks.engine.core import codec
from manypeaks.engine.core.problem import Parameter
from manypeaks.engine.core.space import Space
from manypeaks.engine.driver import history
from manypeaks.engine.driver.history import History

SQUARE = Space.of([Parameter("x", -6, 6), Parameter("y", -6, 6)])


def test_a_full_history_forgets_its_oldest_point(monkeypatch):
    monkeypatch.setattr(history, "CAPACITY_WITH_REALS", 512)
    rng = np.random.default_rng(0)
    past = History.empty(SQUARE, rng)
    digests = history.fingerprints(SQUARE.uniform(600, rng))
    for loss, digest in enumerate(digests):
        past.remember(digest, loss)
    for each in (past, codec.decode(codec.encode(past), History)):
        assert [each.loss_of(digest) for digest in digests] == [None] * 88 + list(range(88, 600))


def test_a_fingerprint_is_that_of_the_first_release_whatever_the_order_in_memory():
    points = np.asfortranarray([[0.25, -0.5], [0.0, 0.125]])
    hashes = [hashlib.blake2b(point.tobytes(), digest_size=8).digest() for point in points]
    assert history.fingerprints(points) == [int.from_bytes(each, signed=True) for each in hashes]
