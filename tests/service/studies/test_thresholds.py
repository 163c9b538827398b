"""The window and the tolerance, which can be changed on a study that exists."""

import math

import pytest

from manypeaks.client import InvalidError
from manypeaks.engine.core import codec
from manypeaks.engine.driver.search import Search
from manypeaks.service.storage.connection import connect
from manypeaks.service.storage.replies import Saved, Step
from manypeaks.service.storage.store import Store
from manypeaks.v1 import study_service_pb2 as pb
from tests.support.problems import spec, work
from tests.support.processes import replica_of

WELLS = spec(budget=400, parameters={"x": {"low": -0.5, "high": 2.5}})


def wells(x):
    """Basins of value 0, 1 and 2 at those values of x, with ridges of 2.5 between them."""
    bottom = min(round(x), 2)
    return bottom + (2.5 - bottom) * 4 * (x - bottom) ** 2


def bottoms(optima):
    return [round(each.value, 1) for each in optima]


def test_a_window_lists_the_basins_within_it_and_merges_none(client):
    study = client.open_study(WELLS | {"window": 3})
    work(study, wells)
    found = study.findings()
    assert (bottoms(found.optima), found.local_optima, found.window) == ([0, 1, 2], [], 3)
    assert found.tolerance < 1e-3


def test_a_new_window_shows_at_once_in_a_finished_study_on_every_replica(client, store, caplog):
    study = client.open_study(WELLS)
    work(study, wells)
    with replica_of(store.url) as other:
        found = other.study("test").findings()
        assert (bottoms(found.optima), found.window) == ([0], found.tolerance)
        assert client.open_study(WELLS | {"window": 1.5}).status().state == "finished"
        found = other.study("test").findings()
    assert (bottoms(found.optima), bottoms(found.local_optima)) == ([0, 1], [2])
    client.open_study(WELLS | {"window": 1.5})
    assert caplog.messages == ["Changed test: the window is now 1.5 (it was the default)."]
    study.set_thresholds()
    assert bottoms(study.optima()) == [0]


@pytest.mark.parametrize(
    ("joined", "expected"),
    [
        ({}, (0.5, 2)),
        ({"tolerance": 0.5}, (0.5, 2)),
        ({"window": 3}, (None, 3)),
        ({"tolerance": 0}, (0, None)),
        ({"tolerance": 0.5, "window": 0}, (0.5, 0)),
    ],
)
def test_joining_replaces_both_thresholds_if_it_changes_one(client, joined, expected):
    client.open_study(spec(tolerance=0.5, window=2))
    client.open_study(spec(**joined))
    study = client.study("test")._definition
    keys = "tolerance", "window"
    assert tuple(getattr(study, key) if study.HasField(key) else None for key in keys) == expected


def test_an_update_changes_only_the_threshold_in_its_mask(client, stub):
    client.open_study(spec(tolerance=0.5, window=2))
    request = pb.UpdateStudyRequest(study=pb.Study(name="studies/test", window=4))
    request.update_mask.paths.append("window")
    study = stub.UpdateStudy(request)
    assert (study.tolerance, study.window, study.budget) == (0.5, 4, 100)


def test_the_optima_that_end_a_study_are_counted_under_the_new_window(client):
    study = client.open_study(WELLS | {"window": 3, "stop": {"optima": 3}})
    work(study, wells)
    assert study.status().end_reason == "enough optima are found"
    study.set_thresholds(window=1.5)
    assert study.status().state == "active"
    study.set_thresholds(window=2.5)
    assert study.ask() == []


def test_a_step_that_began_under_the_old_window_is_not_saved(client, store):
    study = client.open_study(spec())
    paused = Store(connect(store.url))
    definition = paused.definition("test")
    base = paused.claim(definition, Saved(b"", {}), 1).snapshot
    study.set_thresholds(window=1)
    step = Step(codec.encode(codec.decode(base.saved.parts, Search)), {}, False, 0)
    assert paused.commit(definition, base, step) is None
    assert study.ask()


@pytest.mark.parametrize("key", ["tolerance", "window"])
@pytest.mark.parametrize("value", [-1, math.nan, math.inf, "3", True])
def test_a_wrong_threshold_is_refused_and_changes_nothing(client, key, value):
    study = client.open_study(spec(window=2))
    with pytest.raises(InvalidError, match=f"^{key}: must be a"):
        client.open_study(spec(**{key: value}))
    with pytest.raises(InvalidError, match=f"^{key}: must be a"):
        study.set_thresholds(**{key: value})
    assert study.findings().window == 2


def test_a_new_tolerance_shows_at_once_and_is_the_default_window(client):
    study = client.open_study(WELLS)
    work(study, wells)
    found = client.open_study(WELLS | {"tolerance": 1.25}).findings()
    assert (found.tolerance, found.window, bottoms(found.optima)) == (1.25, 1.25, [0, 1])
