"""Ending at a target, a number of optima or a deadline."""

import math
import time
from datetime import UTC, datetime, timedelta

import pytest

from manypeaks.client import InvalidError
from manypeaks.client.spec.study_file import read_spec
from tests.support.problems import (
    HIMMELBLAU_OPTIMA,
    assert_each_once,
    himmelblau,
    points_of,
    spec,
    undisturbed_points,
    work,
)


@pytest.mark.parametrize(("goal", "sign"), [("minimize", 1), ("maximize", -1)])
def test_the_first_value_that_reaches_the_target_is_the_last(client, goal, sign):
    study = client.open_study(spec(goal=goal, budget=500, noise=0, stop={"target": sign * 0.01}))
    values = [himmelblau(**t.params) for t in work(study, lambda x, y: sign * himmelblau(x, y))]
    assert values[-1] <= 0.01 < min(values[:-1])
    status = study.status()
    assert (status.state, status.end_reason, status.pending) == (
        "finished",
        "the target is reached",
        0,
    )


def test_a_target_of_zero_is_a_target_and_trials_under_way_still_count(client):
    study = client.open_study(spec(stop={"target": 0}, noise=0))
    first, second, third = study.ask(3)
    first.tell(5e-324)
    assert study.status().state == "active"
    second.tell(0)
    assert study.ask() == []
    assert third.tell(-1) is None
    assert study.status().best.value == -1


def test_it_ends_at_enough_optima_and_goes_on_unchanged_if_more_are_wanted(client):
    study = client.open_study(spec(budget=500, stop={"optima": 2}))
    done = work(study)
    assert (len(study.optima()), study.status().end_reason) == (2, "enough optima are found")
    for same in (spec(budget=500, stop={"optima": 2}), spec(budget=500)):
        assert client.open_study(same).ask() == []
    done += work(client.open_study(spec(budget=500, stop={"optima": 4})))
    assert_each_once([each.params.values() for each in study.optima()], HIMMELBLAU_OPTIMA, 1e-3)
    assert len(done) < 300
    study.set_stop()
    assert points_of(done + work(study)) == undisturbed_points(500)


def test_with_a_target_the_optima_that_reach_it_count_and_no_others(client):
    def tilted(x, y):
        return himmelblau(x, y) + x  # Its minima are near -3.8, -2.8, 3.0 and 3.6.

    study = client.open_study(spec(budget=400, stop={"optima": 2, "target": 0}))
    work(study, tilted)
    assert study.status().end_reason == "enough optima are found"
    assert sum(each.value < 0 for each in study.optima() + study.local_optima()) == 2
    study.set_stop(optima=3, target=0)
    work(study, tilted)
    assert study.status().end_reason == "the budget is spent"


def test_a_deadline_ends_it_and_a_later_one_reopens_it(client):
    study = client.open_study(spec())
    [trial] = study.ask()
    study.set_stop(deadline=datetime.now(UTC) + timedelta(seconds=0.3))
    assert list(study.watch())[-1].end_reason == "the deadline has passed"
    assert study.ask() == []
    assert trial.tell(1) is None
    assert client.open_study(spec(stop={"deadline": "2999-01-01T00:00:00Z"})).ask()


def test_a_deadline_with_no_zone_is_local(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "XXX-5")
        time.tzset()
        stop = read_spec(spec(stop={"deadline": datetime(2030, 1, 31, 18)})).study.stop
    time.tzset()
    assert stop.deadline.ToJsonString() == "2030-01-31T13:00:00Z"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stop": {"target": math.nan}}, "stop.target: must be a finite number"),
        ({"stop": {"optima": 0}}, "stop.optima: must be 1 or more"),
        ({"stop": {"deadline": "2030-01-31"}}, "stop.deadline: must be a date and a time"),
        ({"stop": {"deadline": "8h"}}, "stop.deadline: must be a date and a time"),
        ({"stop": {"deadline": "1901-01-01T00:00Z"}}, "stop.deadline: must be a time from 1970"),
        ({"target": 1}, r"target: belongs in a \[stop\] table"),
    ],
)
def test_a_wrong_rule_is_refused(client, changes, message):
    with pytest.raises(InvalidError, match=message):
        client.open_study(spec(**changes))
    assert client.list_studies() == []
