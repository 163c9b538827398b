"""Studies with a named objective, constraints or a fit: their checks, format and course."""

import math

import grpc
import numpy as np
import pytest
import redis

from manypeaks.client import ConflictError, InvalidError
from manypeaks.client.spec.study_file import read_spec
from manypeaks.engine import find_optima
from manypeaks.service.scheduling import stepper
from manypeaks.service.storage import store as stores
from manypeaks.v1 import study_service_pb2 as pb
from tests.support.problems import HIMMELBLAU_BOUNDS, himmelblau, points_of, spec, work
from tests.support.processes import replica_of

META, INBOX = "manypeaks:{test}:meta", "manypeaks:{test}:inbox"
FIT = {"fit": {"first": {"target": 11}, "second": {"target": [7], "sigma": 2}}}
LIMITED = {"objective": "height", "constraints": {"radius": {"max": 4}}}
SUMMED = {"objective": "height", "constraints": {"blend": {"sum": {"y": 2, "x": 1}, "max": 1}}}


def simulate(x, y):
    if x > 5.5:
        return {"height": math.nan}
    terms = {"first": x * x + y, "second": [x + y * y]}
    return terms | {"height": himmelblau(x, y), "radius": math.hypot(x, y)}


def alone(goal, budget):
    """Return the points that `find_optima` visits for a goal, and its result."""
    points = []
    if goal is SUMMED:
        goal = goal | {"constraints": {"blend": {"sum": {0: 1, 1: 2}, "max": 1}}}

    def f(x):
        points.append(tuple(x))
        return simulate(*x.tolist())

    return points, find_optima(f, HIMMELBLAU_BOUNDS, budget, seed=1, **goal)


@pytest.mark.parametrize("store", ["valkey"], indirect=True)
@pytest.mark.parametrize("goal", [FIT, LIMITED, SUMMED], ids=["fit", "limit", "sum"])
def test_one_worker_visits_the_points_of_find_optima_across_a_restart(client, store, goal):
    done = work(client.open_study(spec(budget=100, **goal)), simulate, limit=45)
    with replica_of(store.url) as other:
        done += work(study := other.study("test"), simulate)
        found = study.findings()
    points, result = alone(goal, 100)
    assert points_of(done) == points
    assert store.redis.hget(META, "format") == b"3"
    trials = {each.id: each.params for each in done}
    listed = found.optima + found.local_optima + found.candidates
    expected = result.optima + result.local_optima + result.candidates
    assert listed
    for ours, theirs in zip(listed, expected, strict=True):
        assert trials[ours.trial_id] == ours.params == dict(zip("xy", theirs.x, strict=True))
        assert (ours.value, ours.outputs) == (theirs.value, simulate(**ours.params))
        errors = zip("xy", theirs.standard_errors or (), strict=False)
        assert ours.standard_errors == {name: each for name, each in errors if each is not None}


def test_an_inbox_that_is_fed_in_parts_gives_the_same_course(client, store, monkeypatch):
    """Each page has one result, each step has time for one page, and a tell may feed the search."""
    settings = spec(budget=60, **FIT)

    def run(name):
        study, points = client.open_study(settings | {"name": name}), []
        while batch := study.ask(6):
            study.tell({trial.id: simulate(**trial.params) for trial in batch})
            points += points_of(batch)
        return points, study.findings().candidates

    points, found = run("whole")
    monkeypatch.setattr(stores, "INBOX_PAGE_BYTES", 1)
    monkeypatch.setattr(stepper, "FEED_SECONDS", 0)
    assert run("paged") == (points, found)
    monkeypatch.setattr(stepper, "BACKLOG_NUMBERS", 4)
    assert run("test") == (points, found)
    assert store.redis.llen(INBOX) == 0


def test_an_outage_while_outputs_are_read_does_not_fail_the_study(client, monkeypatch):
    study = client.open_study(spec(budget=40, **LIMITED))
    read, faults = stores.Store.page_of_outputs, [redis.ConnectionError("down")] * 2

    def outputs(*arguments):
        if faults:
            raise faults.pop()
        return read(*arguments)

    monkeypatch.setattr(stores, "CLAIM_MILLISECONDS", 10)
    monkeypatch.setattr(stores.Store, "page_of_outputs", outputs)
    assert points_of(work(study, simulate)) == alone(LIMITED, 40)[0]
    assert faults == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"constraints": {"g": {}}}, "constraints.g: needs"),
        ({"constraints": {"g": {"min": 2, "max": 1}}}, r"constraints.g: min \(2.0\) is above"),
        ({"constraints": {"g": {"max": 1, "within": 1}}}, "constraints.g.within: "),
        ({"constraints": {"g": {"max": math.nan}}}, "constraints.g.max: "),
        ({"constraints": {"g" * 129: {"max": 1}}}, "constraints.*128 printable"),
        ({"constraints": {f"g{n}": {"max": 1} for n in range(1001)}}, "at most 1,000, not 1,001"),
        ({"constraints": {"s": {"sum": {"xx": 1}, "max": 1}}}, "constraints.s.sum.*mean 'x'"),
        ({"fit": {"g": {"target": [1, 2], "sigma": [1, 2, 3]}}}, "fit.g.sigma: has 3 numbers"),
        ({"fit": {"g": {"target": np.ones(100_001)}}}, "fit.*100,000"),
        ({"constraints": {"s": {"sum": {"x": 1, "y": 1}, "min": 13}}}, "^constraints.s: "),
        (FIT | {"objective": "height"}, "takes the place of objective"),
        (FIT | {"goal": "maximize"}, "fit is always minimised"),
    ],
)
def test_a_wrong_goal_is_refused_at_creation(client, changes, message):
    with pytest.raises(InvalidError, match=message):
        client.open_study(spec(**changes))
    assert client.list_studies() == []


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (LIMITED, {}, "objective is 'height' there and 'value' here; constraints.radius is at"),
        ({}, FIT, "fit.first is not set there and a target of length 1 here"),
        (
            LIMITED,
            LIMITED | {"constraints": {"radius": {"max": 5}}},
            "constraints.radius is at most 4.0 there and at most 5.0 here",
        ),
        (
            SUMMED,
            SUMMED | {"constraints": {"blend": {"sum": {"x": 2, "y": 1}, "max": 1}}},
            r"constraints.blend is 1.0·x \+ 2.0·y at most 1.0 there",
        ),
        (
            {"fit": {"g": {"target": [1, 2, 3]}}},
            {"fit": {"g": {"target": [1, 2, 4], "sigma": 2}}},
            "number 3 of fit.g.target is 3.0 there and 4.0 here; fit.g.sigma is 1.0 there and 2.0",
        ),
    ],
)
def test_a_different_goal_cannot_join(client, first, second, message):
    client.open_study(spec(**first))
    with pytest.raises(ConflictError, match=message):
        client.open_study(spec(**second))


def test_the_same_goal_joins_however_it_is_written(client):
    constraints = SUMMED["constraints"] | {"flow": {"equals": 2, "within": 0.5}}
    client.open_study(spec(constraints=constraints, fit={"g": {"target": [1, 2], "sigma": 3}}))
    again = spec(
        parameters=dict(reversed(spec()["parameters"].items())),
        constraints={"flow": {"min": 1.5, "max": 2.5}} | SUMMED["constraints"],
        fit={"g": {"target": np.array([1, 2]), "sigma": [3, 3]}},
    )
    assert client.open_study(again).ask()


def test_naming_the_default_objective_needs_no_new_format(client, store):
    client.open_study(spec(objective="value"))
    assert client.open_study(spec()).ask()
    assert store.redis.hget(META, "format") == b"1"


def test_a_study_that_needs_a_later_format_is_not_created(client, stub):
    request = pb.CreateStudyRequest(study_id="test", study=read_spec(spec()).study)
    request.study.algorithm.options["least_format"].integer = 99
    with pytest.raises(grpc.RpcError, match=r"needs format 99.*upgrade manypeaks"):
        stub.CreateStudy(request)
    assert client.list_studies() == []


def test_an_import_that_breaks_a_sum_is_infeasible_and_is_never_handed_out(client):
    study, outside = client.open_study(spec(**SUMMED)), {"x": 3, "y": 2}
    with pytest.raises(InvalidError, match=r"trials\[0\].params: breaks constraints.blend by 6"):
        study.import_trials([{"params": outside}])
    study.import_trials([{"params": outside, "outputs": simulate(**outside)}])
    [record] = study.list_trials()
    assert (record.infeasible, record.violations) == (True, {"blend": 6})
    assert (study.status().best, study.optima()) == (None, [])


@pytest.mark.slow
def test_an_optimum_names_the_bounds_and_constraints_that_it_touches(client):
    goal = {"constraints": {"gap": {"min": 1}, "slack": {"max": 99}}, "stop": {"optima": 1}}
    study = client.open_study(spec(budget=1000, **goal))
    work(study, lambda x, y: {"value": x + y, "gap": x, "slack": y})
    [optimum] = study.optima()
    assert optimum.params == pytest.approx({"x": 1, "y": -6}, abs=1e-3)
    assert (optimum.at_limits, optimum.violations) == (["y", "gap"], {})


def test_while_nothing_is_feasible_the_candidates_say_what_is_in_the_way(client):
    rules = {"constraints": {"radius": {"min": 20}}, "stop": {"optima": 1, "target": 1e9}}
    study = client.open_study(spec(budget=40, objective="height", **rules))
    work(study, simulate)
    status, found = study.status(), study.findings()
    assert (status.end_reason, status.best) == ("the budget is spent", None)
    assert status.infeasible == status.completed > 0
    assert (found.optima, found.local_optima) == ([], [])
    nearest = found.candidates[0]
    assert nearest.violations == {"radius": 20 - nearest.outputs["radius"]}
    assert nearest.value == nearest.outputs["height"]


@pytest.mark.slow
def test_a_fit_names_what_its_data_cannot_pin_down(client):
    ramp, box = np.arange(1, 6), {"low": 0, "high": 4}
    fit = {"line": {"target": 3 * ramp + 1, "sigma": 0.1}}
    settings = spec(budget=2000, parameters={"a": box, "offset": box, "b": box}, fit=fit)
    study = client.open_study(settings | {"stop": {"optima": 1}})
    work(study, lambda a, offset, b: {"line": (a + b) * ramp + offset})
    optimum = study.optima()[0]
    [weights] = optimum.undetermined
    assert weights.keys() == {"a", "b"}
    assert weights["a"] == pytest.approx(-weights["b"], rel=0.01)
    # The intercept of a line through five such points has the variance 1.1 sigma².
    assert optimum.standard_errors == {"offset": pytest.approx(0.1 * math.sqrt(1.1), rel=0.01)}


def test_the_best_of_a_noisy_study_is_a_mean_with_the_outputs_of_one_of_its_trials(client):
    study, rng = client.open_study(spec(budget=120, objective="height")), np.random.default_rng(1)
    work(study, lambda x, y: {"height": x * x + y * y + rng.normal(), "at": [x, y]})
    best = study.status().best
    assert (best.error > 0, best.outputs["at"]) == (True, list(best.params.values()))
