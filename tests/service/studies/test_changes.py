"""Whoever changes a study is told what changed, and so is the server's log."""

import logging
from datetime import UTC, datetime

import pytest

from tests.support.problems import spec

pytestmark = pytest.mark.parametrize("store", ["valkey"], indirect=True)


def test_a_join_says_what_it_changed_and_from_what(client, caplog):
    caplog.set_level(logging.INFO)
    first = spec(stop={"target": 0.5, "optima": 4})
    client.open_study(first)
    for unchanged in first, spec(), spec(budget=50):
        client.open_study(unchanged)
    assert caplog.messages == ["Created study 'test'"]
    caplog.clear()
    deadline = datetime(2100, 1, 2, tzinfo=UTC)
    client.open_study(spec(budget=2000, window=1, stop={"target": 0, "deadline": deadline}))
    changes = (
        "the budget is now 2,000 (it was 100), and the window is now 1 (it was the default), and "
        "stop.target is now 0 (it was 0.5), and stop.optima is now not set (it was 4), and "
        "stop.deadline is now 2100-01-02T00:00:00+00:00 (it was not set)"
    )
    assert caplog.messages == [f"Changed study 'test': {changes}", f"Changed test: {changes}."]


def test_an_update_is_logged_once(client, caplog):
    study = client.open_study(spec(stop={"optima": 4}))
    caplog.set_level(logging.INFO)
    study.set_stop()
    study.set_stop()
    assert caplog.messages == ["Changed study 'test': stop.optima is now not set (it was 4)"]
