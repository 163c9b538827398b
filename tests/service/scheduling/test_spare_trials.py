"""A busy study makes trials ahead of need. A quiet one makes each from the latest results."""

import time

import pytest

from manypeaks.service.scheduling import stepper
from tests.support.problems import spec

META = "manypeaks:{test}:meta"


@pytest.fixture
def study(client):
    """With no results, `peaks` proposes exactly as many trials as a step wants."""
    return client.open_study(spec(budget=10_000))


def ready(store):
    proposed, started = store.redis.hmget(META, "proposed", "started")
    return int(proposed) - int(started)


def test_a_rush_of_asks_is_served_by_few_steps_and_never_runs_dry(study, store, monkeypatch):
    monkeypatch.setattr(stepper, "SPARE_SECONDS", 3600)
    study.ask(200)
    versions = set()
    for pending in range(201, 401):
        study.ask()
        versions.add(store.redis.hget(META, "version"))
        assert 25 <= ready(store) <= 0.4 * pending
    assert len(versions) <= 5


def test_rare_asks_get_no_spare_trials_however_many_are_pending(study, store, monkeypatch):
    monkeypatch.setattr(stepper, "SPARE_SECONDS", 0.0001)
    study.ask(200)
    time.sleep(0.05)
    study.ask()
    assert ready(store) == 0
