"""What went wrong for users of other optimisers, over real gRPC and a real store."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from manypeaks.client import Client, ConflictError
from manypeaks.v1 import study_service_pb2 as pb
from tests.support.leases import assert_leases_are_kept, renew_often
from tests.support.problems import (
    himmelblau,
    points_of,
    spec,
    undisturbed_points,
    work,
    write_function,
)

PARENT = "studies/test"


def counts(study):
    status = study.status()
    return status.completed, status.failed, status.pending


def at_once(count, job):
    barrier = threading.Barrier(count)

    def run(index):
        barrier.wait()
        return job(index)

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(run, range(count)))


@pytest.mark.parametrize("goal", ["minimize", "maximize"])
def test_nan_infinity_and_no_value_fail_the_trial(client, stub, goal):
    study = client.open_study(spec(goal=goal))
    *bad, silent, good = study.ask(7)
    values = [math.nan, math.inf, -math.inf, None, "oops"]
    assert study.tell({trial.id: value for trial, value in zip(bad, values, strict=True)}) == []
    stub.TellTrials(pb.TellTrialsRequest(parent=PARENT, results=[pb.Result(trial_id=silent.id)]))
    assert counts(study) == (0, 6, 1)
    assert study.status().best is None
    assert study.candidates() == []
    assert [each.failure_reason for each in study.list_trials("failed")] == [
        "the value was nan",
        "the value was inf",
        "the value was -inf",
        "the value was None, not a real number",
        "the value was 'oops', not a real number",
        "no value was told",
    ]
    good.tell(0)
    assert study.status().best.value == 0


def test_a_trial_that_is_never_told_is_reissued(client):
    study = client.open_study(spec(lease=1))
    [abandoned] = study.ask()
    done = work(study)
    assert [trial.params for trial in done if trial.id == abandoned.id] == [abandoned.params]
    assert counts(study) == (100, 0, 0)
    assert study.status().state == "finished"


def test_a_trial_that_keeps_killing_workers_fails_and_a_late_value_still_counts(client):
    study = client.open_study(spec(lease=0.1, budget=1))
    [[first], [second], [third], last] = [study.ask() for _ in range(4)]
    assert first.id == second.id == third.id
    assert (last, counts(study)) == ([], (0, 1, 0))
    assert "lease ran out 3 times" in study.status().last_failure.failure_reason
    assert first.tell(-5) is None
    assert counts(study) == (1, 0, 0)
    assert study.status().last_failure is None
    assert [each.value for each in study.candidates()] == [study.status().best.value] == [-5]
    study.set_budget(50)
    assert len(work(study)) == 49


def test_a_worker_renews_its_lease_through_a_long_evaluation(client, stub, store):
    renew_often(study := client.open_study(spec(budget=1)))
    with ThreadPoolExecutor() as pool:
        for trial in study.trials():
            assert_leases_are_kept(store.redis, stub)
            rival = pool.submit(client.study("test").ask)
            trial.tell(1.0)
    assert rival.result() == []
    assert counts(study) == (1, 0, 0)


def test_an_expired_trial_that_two_workers_tell_counts_once(client):
    study = client.open_study(spec(lease=1, budget=1))
    [slow], [other] = study.ask(), study.ask()
    assert slow.id == other.id
    assert slow.tell(1.0) is None
    assert "already has the value 1.0" in other.tell(1.001).reason
    assert counts(study) == (1, 0, 0)


def test_a_repeat_succeeds_and_a_conflict_is_reported(client, stub, caplog):
    study = client.open_study(spec())
    [trial] = study.ask()

    def tell(**outcome):
        results = [pb.Result(trial_id=trial.id, **outcome)]
        return stub.TellTrials(pb.TellTrialsRequest(parent=PARENT, results=results)).receipts[0]

    assert tell(value=1.0).status == pb.Receipt.STATUS_RECORDED
    assert tell(value=1.0).status == pb.Receipt.STATUS_REPEATED
    assert tell(value=2.0).status == pb.Receipt.STATUS_CONFLICT
    assert tell(failure_reason="no").status == pb.Receipt.STATUS_CONFLICT
    assert trial.tell(1.0) is None
    assert trial.tell(0.5).trial_id == trial.id
    assert "already has the value 1.0" in caplog.text
    assert [each.value for each in study.list_trials()] == [study.status().best.value] == [1.0]
    assert counts(study) == (1, 0, 0)


def test_unknown_trials_are_reported_and_the_rest_of_the_batch_is_kept(client):
    study = client.open_study(spec())
    first, second, untold = study.ask(3)
    unknown = ["nonsense", "", "3", "3-000000000000", f"0{untold.id}", "9" * 126 + "-a", "é\0"]
    rejections = study.tell({first.id: 1, **dict.fromkeys(unknown, 0), second.id: 2})
    assert [each.trial_id for each in rejections] == unknown
    assert counts(study) == (2, 0, 1)


def test_32_asks_at_once_get_32_different_points(client):
    study = client.open_study(spec(seed=0))
    trials = at_once(32, lambda _: study.ask()[0])
    assert len(set(points_of(trials))) == len({trial.id for trial in trials}) == 32


def test_16_workers_spend_exactly_the_budget_and_a_latecomer_is_told(
    client, address, cli, tmp_path
):
    done = at_once(16, lambda _: work(client.open_study(spec(budget=101))))
    assert sum(map(len, done)) == 101
    latecomer = cli("work", write_function(tmp_path, budget=101), "--server", address)
    assert "already ended: the budget is spent" in latecomer.stderr
    assert counts(client.study("test")) == (101, 0, 0)


@pytest.mark.slow
def test_asking_one_replica_and_telling_another_loses_nothing(cli, own_store):
    replicas = [cli.serve("--redis", own_store.url).address for _ in range(2)]

    def worker(index):
        told = []
        with Client(replicas[index % 2]) as one, Client(replicas[1 - index % 2]) as other:
            asked, telling = one.open_study(spec(budget=400)), other.study("test")
            while batch := asked.ask(1 + index % 3):
                values = {trial.id: himmelblau(**trial.params) for trial in batch}
                assert telling.tell(values) == []
                told += values.items()
        return told

    told = [result for results in at_once(16, worker) for result in results]
    with Client(replicas[0]) as client:
        stored = {each.id: each.value for each in client.study("test").list_trials()}
    assert len(told) == len(stored) == 400
    assert stored == dict(told)


@pytest.mark.slow
def test_killing_the_server_in_mid_generation_changes_no_point(cli, own_store):
    server, done = cli.serve("--redis", own_store.url), []
    with Client(server.address) as client:
        for trial in client.open_study(spec(budget=130)).trials():
            done.append(trial)
            if len(done) in (10, 41, 102):
                server.kill()
                server = cli.serve("--redis", own_store.url, listen=server.address)
            trial.tell(himmelblau(**trial.params))
    assert points_of(done) == undisturbed_points(130)


@pytest.mark.slow
def test_restarting_redis_between_ask_and_tell_keeps_the_result(cli, own_store):
    with Client(cli.serve("--redis", own_store.url).address) as client:
        study = client.open_study(spec())
        done = work(study, limit=40)
        [trial] = study.ask()
        own_store.kill()
        threading.Timer(1, own_store.start).start()
        assert trial.tell(himmelblau(**trial.params)) is None
        assert counts(study) == (41, 0, 0)
        assert points_of([*done, trial, *work(study)]) == undisturbed_points(100)


@pytest.mark.slow
def test_two_interleaved_studies_each_match_their_solo_run(client):
    studies = [client.open_study(spec(name=f"s{seed}", seed=seed, budget=110)) for seed in (0, 7)]
    done = [], []
    for pair in zip(*(study.trials() for study in studies), strict=True):
        for study, trial, trials in zip(studies, pair, done, strict=True):
            trial.tell(himmelblau(**trial.params))
            trials.append(trial)
            study.optima()
    assert points_of(done[0]) == undisturbed_points(110, seed=0)
    assert points_of(done[1]) == undisturbed_points(110, seed=7)


X, Y = {"low": -6, "high": 6}, {"low": -6.0, "high": 6.0}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"parameters": {"x": X, "y": {"low": -6, "high": 7}}},
            "exists: parameters.y is -6.0 to 6.0 there and -6.0 to 7.0 here. ",
        ),
        ({"parameters": {"x": X}}, "parameters.y is -6.0 to 6.0 there and not set here"),
        ({"parameters": {"x": X, "y": Y | {"type": "int"}}}, "an integer from -6 to 6 here"),
        ({"goal": "maximize"}, "goal is minimize there and maximize here"),
        ({"seed": 0}, "seed is 1 there and 0 here"),
        ({"noise": 0}, "noise is not set there and 0.0 here"),
        ({"parameters": {"x": X, "y": Y | {"step": 0.5}}}, "-6.0 to 6.0 in steps of 0.5 here"),
        ({"parameters": {"x": X, "y": Y | {"periodic": True}}}, r"6.0 \(periodic\) here"),
        ({"algorithm": {"name": "random"}}, "algorithm.name is peaks there and random here"),
        ({"algorithm": {"population": 9}}, "algorithm.population is not set there and 9 here"),
    ],
)
def test_joining_with_a_different_definition_is_refused(client, change, message):
    study = client.open_study(spec())
    with pytest.raises(ConflictError, match=message):
        client.open_study(spec(budget=500, **change))
    assert study.status().budget == 100


def test_joining_can_raise_the_budget_and_never_lowers_it(client):
    done = work(client.open_study(spec(budget=45)))
    same = spec(seed=None, lease=60, algorithm={"name": "peaks"}, parameters={"y": Y, "x": X})
    assert client.open_study(same | {"budget": 10}).status().budget == 45
    done += work(client.open_study(same | {"budget": 90}))
    assert points_of(done) == undisturbed_points(90)


@pytest.mark.slow
def test_listing_large_trials_fits_default_message_limits(client, stub):
    """These trials take 11 MB, and the 1,000 of a full page would take 7."""
    parameters = {f"{'long_name_' * 12}{index}": X for index in range(50)}
    study = client.open_study(
        spec(budget=1500, parameters=parameters, algorithm={"name": "random"})
    )
    by_client, by_stub = study.ask(2)
    noise = "begins " + "x" * 10_000_000 + " ends"
    by_client.fail(noise)
    results = [pb.Result(trial_id=by_stub.id, failure_reason=noise)]
    stub.TellTrials(pb.TellTrialsRequest(parent=PARENT, results=results))
    while batch := study.ask(5000):
        study.tell({trial.id: 1 for trial in batch})
    reasons = {each.id: each.failure_reason for each in study.list_trials()}
    assert len(reasons) == 1500
    for trial in by_client, by_stub:
        assert len(reasons[trial.id]) == 2000
        assert reasons[trial.id].startswith("begins x")
        assert reasons[trial.id].endswith("x ends")
