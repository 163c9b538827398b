"""The memory of evaluated points."""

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
    digests = [history.fingerprint(point) for point in SQUARE.uniform(600, rng)]
    for loss, digest in enumerate(digests):
        past.remember(digest, loss)
    for each in (past, codec.decode(codec.encode(past), History)):
        assert [each.loss_of(digest) for digest in digests] == [None] * 88 + list(range(88, 600))
