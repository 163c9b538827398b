"""A step that takes longer than a claim lasts is neither lost nor made twice."""

import threading
import time

import pytest

from manypeaks.engine.driver.search import Search
from manypeaks.service.scheduling import claims
from manypeaks.service.storage import store as stores
from tests.support.problems import spec
from tests.support.processes import replica_of, wait_until


@pytest.mark.parametrize("store", ["valkey"], indirect=True)
def test_another_replica_waits_for_a_long_step(client, store, monkeypatch):
    study, steps, finish = client.open_study(spec()), [], threading.Event()
    propose, meta = Search.propose, "manypeaks:{test}:meta"

    def slowly(search, *arguments):
        steps.append(int(store.redis.hget(meta, "claim")))
        finish.wait(30)
        return propose(search, *arguments)

    monkeypatch.setattr(Search, "propose", slowly)
    monkeypatch.setattr(stores, "CLAIM_MILLISECONDS", 1000)
    monkeypatch.setattr(claims, "EXTEND_SECONDS", 0.02)
    with replica_of(store.url) as other:
        askers = [threading.Thread(target=each.ask) for each in (study, other.study("test"))]
        for asker in askers:
            asker.start()
        wait_until(lambda: steps and 1000 * time.time() > steps[0] + 400)
        finish.set()
        for asker in askers:
            asker.join()
    assert (len(steps), study.status().pending) == (1, 2)
