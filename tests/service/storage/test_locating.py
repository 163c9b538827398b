"""Every listed point names a trial that was evaluated there, whatever kind of study it is in."""

import random

import pytest

from manypeaks.service.storage import locating
from manypeaks.v1 import study_service_pb2 as pb
from tests.support.problems import himmelblau, spec, work

pytestmark = pytest.mark.parametrize("store", ["valkey"], indirect=True)


def listed_with_trials(study):
    found, trials = study.findings(), {each.id: each for each in study.list_trials("completed")}
    listed = found.optima + found.local_optima + found.candidates
    assert listed
    return [(each, trials[each.trial_id]) for each in listed]


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_bare_optimum_names_the_first_trial_at_its_point(client, stub, monkeypatch, noise):
    monkeypatch.setattr(locating, "PAGE", 7)
    study, rng, done = client.open_study(spec(budget=90)), random.Random(1), []
    for _ in range(3):
        done += work(study, lambda x, y: himmelblau(x, y) + rng.gauss(0, noise), limit=30)
        held = stub.ListOptima(pb.ListOptimaRequest(parent="studies/test", with_held=True))
        for point, trial in listed_with_trials(study):
            assert trial.id in held.held_trial_ids
            assert trial.id == next(each.id for each in done if each.params == point.params)


def test_imported_points_with_one_value_are_told_apart_though_the_search_rounds_them(client):
    gap, rng = {"low": 1e-9, "high": 7, "scale": "log"}, random.Random(1)
    study = client.open_study(spec(parameters={"x": gap, "y": gap}))
    points = [{name: 10 ** rng.uniform(-9, 0) for name in "xy"} for _ in range(60)]
    study.import_trials([{"params": {"x": 1, "y": 1}}])
    study.import_trials({"params": each, "value": place // 2} for place, each in enumerate(points))
    for point, trial in listed_with_trials(study):
        assert (point.value, point.params) == (trial.value, pytest.approx(trial.params, rel=1e-9))


def test_a_point_to_try_is_found_though_it_had_no_value_when_the_study_was_last_read(client):
    study = client.open_study(spec(parameters={"x": {"low": 1e-9, "high": 7, "scale": "log"}}))
    study.import_trials([{"params": {"x": 0.3}}, {"params": {"x": 1e-5}, "value": 5}])
    assert study.candidates()[0].value == 5
    [trial] = study.ask()
    trial.tell(1)
    assert study.candidates()[0].trial_id == trial.id
