"""Results from elsewhere, and points to try first."""

import itertools
import math
import random

import grpc
import pytest

from manypeaks.client import ConflictError, ImportCounts, InvalidError
from manypeaks.engine.algorithms.peaks import sample
from manypeaks.engine.algorithms.registry import ALGORITHMS
from manypeaks.engine.core import codec
from manypeaks.engine.driver.search import Search
from manypeaks.service.scheduling import stepper
from manypeaks.v1 import study_service_pb2 as pb
from tests.support.marks import slow_after
from tests.support.problems import HIMMELBLAU_OPTIMA, assert_each_once, himmelblau, spec, work

GRID = {"n": {"type": "int", "low": 0, "high": 3}, "alloy": {"choices": ["a", "b", "c"]}}


def point(x, y=0.0, **outcome):
    return {"params": {"x": x, "y": y}} | outcome


def results(count):
    rng = random.Random(0)
    points = [(rng.uniform(-6, 6), rng.uniform(-6, 6)) for _ in range(count)]
    return [point(*each, value=himmelblau(*each)) for each in points]


def test_results_cost_no_budget_and_a_repeat_adds_nothing(client):
    study = client.open_study(spec(budget=20))
    old = [*results(1500), point(3, 2, value=-1), point(1, failure_reason="broke")]
    old += [point(2, value=math.nan)]
    assert study.import_trials(old) == ImportCounts(1503, 0, 0)
    assert study.import_trials(reversed(old)) == ImportCounts(0, 0, 1503)
    assert len(work(study)) == 20
    status = study.status()
    assert (status.completed, status.failed, status.imported) == (20, 0, 1503)
    assert (status.best.params, status.best.value) == ({"x": 3, "y": 2}, -1)
    listed = list(study.list_trials())
    assert [each.imported for each in listed] == [True] * 1503 + [False] * 20
    assert [{"params": t.params, "value": t.value} for t in listed[:1501]] == old[:1501]
    reasons = [each.failure_reason for each in study.list_trials("failed")]
    assert reasons == ["broke", "the value was nan"]
    assert study.tell({listed[0].id: 1e9})


def test_a_second_measurement_of_a_point_is_kept(client):
    rows = [point(0.0, value=1), point(-0.0, value=1), point(0, value=2), point(0)]
    assert client.open_study(spec()).import_trials(rows) == ImportCounts(2, 0, 2)


def test_a_studys_own_trials_are_not_added_again(client):
    study, other = client.open_study(spec()), client.open_study(spec(name="other"))
    work(study, limit=5)
    rows = [{"id": t.id, "params": t.params, "value": t.value} for t in study.list_trials()]
    assert study.import_trials(rows) == ImportCounts(0, 0, 5)
    assert other.import_trials(rows) == ImportCounts(5, 0, 0)


def test_points_to_try_go_next_exactly_as_given_and_within_the_budget(client):
    study = client.open_study(spec(budget=9))
    study.tell({trial.id: 1 for trial in study.ask(3)})
    study.release([study.ask()[0].id])
    wanted = [point(0.1 * n, 7.528061234e-11) for n in range(1, 9)]
    assert study.import_trials(wanted[:3]) == ImportCounts(0, 3, 0)
    assert [t.params for t in work(study, limit=3)] == [each["params"] for each in wanted[:3]]
    assert study.import_trials(wanted) == ImportCounts(0, 5, 3)
    assert len(work(study)) == 3
    assert study.status().completed == len(list(study.list_trials())) == 9
    with pytest.raises(ConflictError, match="9 trials have been handed out"):
        study.set_budget(8)
    study.set_budget(50)
    assert [t.params for t in work(study)[:3]] == [each["params"] for each in wanted[5:]]
    assert study.status().completed == 50


def test_a_point_to_try_is_leased_like_any_other(client):
    study = client.open_study(spec())
    study.import_trials([point(1), point(2)])
    first, second, third = study.ask(3)
    assert [t.id for t in study.list_trials("pending")] == [first.id, second.id, third.id]
    study.release([first.id])
    assert study.ask()[0].id == first.id
    second.fail("no")
    assert study.status().last_failure.params["x"] == 2


def test_a_point_that_gets_its_result_from_elsewhere_is_not_tried(client):
    study = client.open_study(spec(budget=5))
    study.import_trials([point(1), point(2)])
    study.import_trials([point(1, value=7)])
    tried = [trial.params["x"] for trial in work(study)]
    assert (tried[0], 1 in tried, len(tried)) == (2, False, 5)


@pytest.mark.parametrize("known", [5, 11])
def test_no_known_point_of_a_small_space_is_evaluated(client, known):
    study = client.open_study(spec(noise=0, parameters=GRID))
    every = [{"n": n, "alloy": alloy} for n, alloy in itertools.product(range(4), "abc")]
    study.import_trials([{"params": each, "value": each["n"]} for each in every[:known]])
    study.import_trials([{"params": every[-1]}])
    tried = [trial.params for trial in work(study, lambda n, alloy: n)]
    assert sorted(tried, key=every.index) == every[known:]
    assert study.status().end_reason == "every point of the space has been evaluated"


@pytest.mark.slow
@pytest.mark.parametrize("backlog", [1, 10**9])
def test_earlier_results_save_trials(client, monkeypatch, backlog):
    monkeypatch.setattr(stepper, "BACKLOG_NUMBERS", backlog)
    cold, warm = (client.open_study(spec(name=n, budget=500, stop={"optima": 4})) for n in "ab")
    warm.import_trials(results(500))
    # The imports take the place of the sample, and give the descents a head start.
    assert len(work(warm)) <= 0.9 * len(work(cold))
    assert_each_once([each.params.values() for each in warm.optima()], HIMMELBLAU_OPTIMA, 1e-3)


@pytest.mark.slow
def test_a_run_that_converged_on_one_optimum_hides_neither_it_nor_the_others(client):
    rng, study = random.Random(0), client.open_study(spec(budget=400, stop={"optima": 4}))
    steps = [(rng.gauss(0, 0.9**n), rng.gauss(0, 0.9**n)) for n in range(900)]
    study.import_trials(point(3 + a, 2 + b, value=himmelblau(3 + a, 2 + b)) for a, b in steps)
    work(study)
    assert_each_once([each.params.values() for each in study.optima()], HIMMELBLAU_OPTIMA, 1e-3)


def test_every_algorithm_takes_imports(client):
    for name in ALGORITHMS:
        study = client.open_study(spec(name=name, budget=10, algorithm={"name": name}))
        study.import_trials([*results(300), point(3, 2)])
        assert len(work(study)) == 10
        found = study.findings()
        assert min(each.value for each in found.optima + found.candidates) < 1e-20, name


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (point(7), r"params.x: 7 is outside -6.0 to 6.0"),
        (point("1"), r"params.x: '1' is not a number"),
        (point(True), r"params.x: True is not a number"),
        (point(math.nan), r"params.x: nan is not a number"),
        ({"params": {"x": 1}}, r"params.y: is missing"),
        ({"params": {"x": 1, "y": 1, "z": 1}}, r"params.z: "),
        (point(1, value=1, failure_reason="a"), "has both"),
    ],
)
def test_one_wrong_trial_imports_nothing_in_any_language(client, stub, wrong, message):
    study = client.open_study(spec())
    with pytest.raises(InvalidError, match=r"trials\[1001\].*" + message):
        study.import_trials([*results(1001), wrong])
    kinds = {bool: "boolean", int: "integer", float: "real", str: "text"}
    trials = [
        each | {"params": {k: {kinds[type(v)]: v} for k, v in each["params"].items()}}
        for each in [*results(1), wrong]
    ]
    with pytest.raises(grpc.RpcError, match=r"(?s)INVALID_ARGUMENT.*trials\[1\].*" + message[:9]):
        stub.ImportTrials(pb.ImportTrialsRequest(parent="studies/test", trials=trials))
    assert list(study.list_trials()) == []


@pytest.mark.parametrize("seed", slow_after(2, range(6)))
def test_any_mix_of_imports_and_work_ends_exactly(client, stub, monkeypatch, seed):
    monkeypatch.setattr(stepper, "BACKLOG_NUMBERS", 12)
    rng, held, told = random.Random(seed), [], set()
    levels = {"type": "int", "low": 0, "high": 6 if seed % 2 else 99}
    study = client.open_study(spec(budget=60, noise=0, parameters={"x": levels, "y": levels}))
    for turn in range(1000):
        if turn < 60 and rng.random() < 0.4:
            outcome = rng.choice([{}, {}, {"value": rng.random()}, {"failure_reason": "old"}])
            study.import_trials([point(rng.randrange(7), rng.randrange(7), **outcome)])
        reply = stub.AskTrials(pb.AskTrialsRequest(parent="studies/test", count=rng.randint(1, 3)))
        if reply.ended:
            break
        held += [trial.id for trial in reply.trials]
        assert len(told | set(held)) == len(told) + len(held) <= 60
        rng.shuffle(held)
        if held and rng.random() < 0.3:
            study.release([held.pop()])
        while held and rng.random() < 0.6:
            told.add(trial_id := held.pop())
            assert study.tell({trial_id: rng.random()}) == []
    status, listed = study.status(), list(study.list_trials())
    assert (status.state, status.completed, held) == ("finished", len(told), [])
    assert {each.id for each in listed if not each.imported} == told
    assert len(told) == 60 or len({tuple(each.params.values()) for each in listed}) == 49
    assert status.best.value == min(each.value for each in listed if each.value is not None)


def test_repeats_with_equal_values_are_kept_if_they_were_different_trials(client):
    study = client.open_study(spec())
    rows = [point(1, value=3, id=f"{number}-0123456789ab") for number in (4, 9, 17)]
    assert study.import_trials(rows) == ImportCounts(3, 0, 0)
    assert study.import_trials(reversed(rows)) == ImportCounts(0, 0, 3)
    copies = [point(1, value=3), point(1, value=3, id="i2-ba9876543210"), point(1, value=3, id="5")]
    assert study.import_trials(copies) == ImportCounts(0, 0, 3)


@pytest.mark.parametrize("store", ["valkey"], indirect=True)
def test_the_search_stays_small_however_much_is_imported(client, store, monkeypatch):
    monkeypatch.setattr(sample, "MAX_POINTS", 64)
    monkeypatch.setattr(stepper, "BACKLOG_NUMBERS", 1)
    study, rng = client.open_study(spec()), random.Random(1)
    points = [{"x": rng.uniform(-6, 6), "y": rng.uniform(-6, 6)} for _ in range(1000)]
    study.import_trials({"params": each, "value": himmelblau(**each)} for each in points)
    parts = {k.decode(): v for k, v in store.redis.hgetall("manypeaks:{test}:state").items()}
    assert len(codec.decode(parts, Search).algorithm.sources.sample.losses) < 150
    assert study.candidates()[0].value == min(himmelblau(**each) for each in points)
    assert len(work(study, limit=3)) == 3
