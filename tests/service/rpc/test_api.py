"""The API as a worker in another language meets it."""

import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from google.rpc import error_details_pb2
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from grpc_status import rpc_status

from manypeaks.common.wire import SERVICE_NAME
from manypeaks.service.server import WAITING_ASKS, WATCHERS, WORKING_THREADS
from manypeaks.v1 import study_service_pb2 as pb
from tests.support.problems import HIMMELBLAU_OPTIMA, assert_each_once, points_of, spec, work

NAME = "studies/test"
X = {"name": "x", "real": {"low": 0, "high": 1}}
Code = grpc.StatusCode


def call(stub, method, **fields):
    reply = getattr(stub, method)(getattr(pb, f"{method}Request")(**fields))
    return list(reply) if method == "WatchStudy" else reply


def create(study_id="test", **fields):
    return {"study_id": study_id, "study": {"budget": 10, "parameters": [X]} | fields}


def refusal(stub, method, **fields):
    with pytest.raises(grpc.RpcError) as raised:
        call(stub, method, **fields)
    return raised.value


def ids(reply):
    return [trial.id for trial in reply.trials]


def all_pages(stub, method, field, **fields):
    pages = [call(stub, method, **fields)]
    while token := pages[-1].next_page_token:
        pages.append(call(stub, method, page_token=token, **fields))
    return [list(getattr(page, field)) for page in pages]


def test_create_fills_in_defaults_and_is_safe_to_repeat(stub):
    study = call(stub, "CreateStudy", **create())
    assert (study.name, study.goal, study.algorithm.name) == (NAME, pb.GOAL_MINIMIZE, "peaks")
    assert (study.lease.seconds, study.progress.state) == (60, pb.Progress.STATE_ACTIVE)
    assert study.HasField("seed")
    assert not study.HasField("tolerance")
    assert abs(study.create_time.seconds - time.time()) < 600
    assert call(stub, "CreateStudy", **create()) == call(stub, "GetStudy", name=NAME) == study


def one(**parameter):
    return create(parameters=[{"name": "p", **parameter}])


@pytest.mark.parametrize(
    ("method", "fields", "field"),
    [
        *[("CreateStudy", create(n), "study_id") for n in ("", "a b", "a}:x", "../a", "*", "a\n")],
        ("CreateStudy", create("é" * 100_000), "study_id"),
        ("CreateStudy", create(budget=0), "study.budget"),
        ("CreateStudy", create(goal=9), "study.goal"),
        ("CreateStudy", create(seed=-1), "study.seed"),
        ("CreateStudy", create(tolerance=float("nan")), "study.tolerance"),
        ("CreateStudy", create(lease={}), "study.lease"),
        ("CreateStudy", create(parameters=[]), "study.parameters"),
        ("CreateStudy", create(parameters=[X, X]), "study.parameters.x"),
        ("CreateStudy", create(parameters=[X | {"name": "a}"}]), "study.parameters"),
        ("CreateStudy", create(parameters=[X | {"name": "a" * 2**20}]), "study"),
        ("CreateStudy", create(algorithm={"name": "magic"}), "study.algorithm.name"),
        ("CreateStudy", create(algorithm={"options": {"a": {}}}), "study.algorithm.a"),
        ("CreateStudy", one(), "study.parameters.p"),
        ("CreateStudy", one(real={"high": 1}), "study.parameters.p"),
        ("CreateStudy", one(real={"low": 0, "high": 1, "log_scale": True}), "study.parameters.p"),
        ("CreateStudy", one(real={"low": 0, "high": float("inf")}), "study.parameters.p"),
        ("CreateStudy", one(integer={"low": 2, "high": 1}), "study.parameters.p"),
        ("CreateStudy", one(integer={"low": 0, "high": 2**62}), "study.parameters.p"),
        ("CreateStudy", one(choice={}), "study.parameters.p.choices"),
        ("CreateStudy", one(choice={"values": [{}]}), "study.parameters.p.choices"),
        ("CreateStudy", one(choice={"values": [{"text": "a"}] * 2}), "study.parameters.p.choices"),
        ("GetStudy", {"name": "test"}, "name"),
        ("UpdateStudy", {"study": {"name": NAME}}, "study.budget"),
        ("UpdateStudy", {"study": {"name": NAME}, "update_mask": {"paths": ["x"]}}, "update_mask"),
        ("AskTrials", {"parent": NAME, "count": -1}, "count"),
        ("AskTrials", {"parent": NAME, "wait": {"seconds": -1}}, "wait"),
        ("AskTrials", {"parent": NAME, "request_id": "a" * 129}, "request_id"),
        ("TellTrials", {"parent": NAME, "results": [{}] * 1001}, "results"),
        ("TellTrials", {"parent": NAME, "ask": {"parent": "studies/b"}}, "ask.parent"),
        ("RenewTrials", {"parent": NAME, "trial_ids": ["a"] * 1001}, "trial_ids"),
        ("ListTrials", {"parent": NAME, "page_token": "é"}, "page_token"),
        ("ListTrials", {"parent": NAME, "state": 9}, "state"),
        ("ListOptima", {"parent": NAME, "page_token": "MTIz"}, "page_token"),
        ("ListStudies", {"page_size": -1}, "page_size"),
    ],
)
def test_a_wrong_field_is_named(stub, method, fields, field):
    if method != "CreateStudy":
        call(stub, "CreateStudy", **create())
    before = call(stub, "ListStudies")
    error = refusal(stub, method, **fields)
    assert error.code() == Code.INVALID_ARGUMENT
    details = error_details_pb2.BadRequest()
    assert rpc_status.from_call(error).details[0].Unpack(details)
    assert details.field_violations[0].field == field
    assert call(stub, "ListStudies") == before


def test_every_call_about_a_deleted_study_is_not_found(stub, store):
    methods = pb.DESCRIPTOR.services_by_name["StudyService"].methods
    about_one = [each for each in methods if each.name not in ("CreateStudy", "ListStudies")]
    assert len(about_one) == 13
    for method in about_one:
        call(stub, "CreateStudy", **create())
        store.redis.flushall()  # As if through another replica, behind this one's cache.
        first = method.input_type.fields[0].name
        target = {"name": NAME, "budget": 5} if first == "study" else NAME
        assert refusal(stub, method.name, **{first: target}).code() == Code.NOT_FOUND, method.name
        assert store.redis.keys() == []


def test_an_ask_with_the_same_request_id_gets_the_same_trials(stub):
    call(stub, "CreateStudy", **create(budget=30))
    first = call(stub, "AskTrials", parent=NAME, count=12, request_id="a")
    other = call(stub, "AskTrials", parent=NAME, count=2, request_id="a\0" + "1")
    assert call(stub, "AskTrials", parent=NAME, count=12, request_id="a") == first
    assert len(set(ids(first) + ids(other))) == 14
    assert call(stub, "GetStudy", name=NAME).progress.pending == 14


def test_a_tell_can_carry_an_ask_and_is_safe_to_repeat(stub):
    call(stub, "CreateStudy", **create())
    [trial_id] = ids(call(stub, "AskTrials", parent=NAME))
    fields = {"results": [{"trial_id": trial_id, "value": 0}], "ask": {"request_id": "next"}}
    first, again = (call(stub, "TellTrials", parent=NAME, **fields) for _ in range(2))
    assert len(first.ask.trials) == 1
    assert again.ask == first.ask
    progress = call(stub, "GetStudy", name=NAME).progress
    assert (progress.completed, progress.pending, progress.best.HasField("value")) == (1, 1, True)


def test_with_no_work_an_ask_says_when_to_retry_or_waits(stub):
    call(stub, "CreateStudy", **create(budget=1))
    held = ids(call(stub, "AskTrials", parent=NAME, count=5))
    empty = call(stub, "AskTrials", parent=NAME)
    assert (ids(empty), empty.ended) == ([], False)
    assert empty.retry_delay.ToMilliseconds() > 0
    waiting = stub.AskTrials.future(pb.AskTrialsRequest(parent=NAME, wait={"seconds": 60}))
    time.sleep(0.3)
    assert not waiting.done()
    call(stub, "ReleaseTrials", parent=NAME, trial_ids=held)
    assert ids(waiting.result()) == held


@pytest.mark.slow
def test_waiting_calls_leave_room_for_a_tell(stub):
    call(stub, "CreateStudy", **create(budget=1))
    [trial_id] = ids(call(stub, "AskTrials", parent=NAME))
    watchers = [stub.WatchStudy(pb.WatchStudyRequest(name=NAME)) for _ in range(WATCHERS)]
    assert all(next(watcher).study.progress.pending == 1 for watcher in watchers)
    assert refusal(stub, "WatchStudy", name=NAME).code() == Code.RESOURCE_EXHAUSTED
    request = pb.AskTrialsRequest(parent=NAME, wait={"seconds": 60})
    asks = [stub.AskTrials.future(request) for _ in range(WAITING_ASKS + 2 * WORKING_THREADS)]
    call(stub, "TellTrials", parent=NAME, results=[{"trial_id": trial_id, "value": 1}])
    # Had they held every thread, the tell would have come only after they had all given up.
    assert sum(ask.result().ended for ask in asks) >= WAITING_ASKS


def test_renew_says_which_trials_are_no_longer_leased(stub):
    call(stub, "CreateStudy", **create())
    held, told, released = ids(call(stub, "AskTrials", parent=NAME, count=3))
    call(stub, "TellTrials", parent=NAME, results=[{"trial_id": told, "value": 1}])
    call(stub, "ReleaseTrials", parent=NAME, trial_ids=[released, told, "junk"])
    reply = call(stub, "RenewTrials", parent=NAME, trial_ids=[held, told, released, "junk"])
    assert reply.lost_trial_ids == [told, released, "junk"]
    assert ids(call(stub, "ListTrials", parent=NAME)) == [held, told]
    assert ids(call(stub, "AskTrials", parent=NAME)) == [released]


def test_the_budget_can_go_down_to_the_trials_handed_out(client, stub):
    study = client.open_study(spec())
    work(study, limit=5)
    [held] = study.ask()
    too_low = refusal(stub, "UpdateStudy", study={"name": NAME, "budget": 5})
    assert too_low.code() == Code.FAILED_PRECONDITION
    assert call(stub, "UpdateStudy", study={"name": NAME, "budget": 8}).budget == 8
    held.tell(1)
    assert len(work(study)) == 2
    assert study.status().completed == 8


def test_ids_and_workers_of_a_deleted_study_do_not_carry_over(client, stub):
    old = call(stub, "CreateStudy", **create(seed=1))
    [before] = call(stub, "AskTrials", parent=NAME).trials
    call(stub, "DeleteStudy", name=NAME)
    call(stub, "CreateStudy", **create(seed=1))
    [after] = call(stub, "AskTrials", parent=NAME).trials
    assert before.params == after.params
    assert [each.trial_id for each in client.study("test").tell({before.id: 1})] == [before.id]
    assert refusal(stub, "AskTrials", parent=NAME, study_uid=old.uid).code() == Code.NOT_FOUND


def test_studies_are_listed_in_pages(stub):
    for study_id in "b", "a.1", "a", "C", "a-":
        call(stub, "CreateStudy", **create(study_id))
    pages = all_pages(stub, "ListStudies", "studies", page_size=2)
    names = [[study.name.removeprefix("studies/") for study in page] for page in pages]
    assert names == [["C", "a"], ["a-", "a.1"], ["b"]]


def test_trials_are_listed_in_pages_and_by_state(client, stub):
    study = client.open_study(spec())
    batch = [trial.id for trial in study.ask(12)]
    study.tell(dict.fromkeys(batch[0::3], 1) | dict.fromkeys(batch[1::3], None))
    states = pb.Trial.STATE_COMPLETED, pb.Trial.STATE_FAILED, pb.Trial.STATE_PENDING
    for state, expected in [(0, batch), *((s, batch[i::3]) for i, s in enumerate(states))]:
        pages = all_pages(stub, "ListTrials", "trials", parent=NAME, page_size=3, state=state)
        assert [trial.id for page in pages for trial in page] == expected
        assert max(map(len, pages)) <= 3


@pytest.mark.slow
def test_optima_are_listed_in_pages(client, stub):
    study = client.open_study(spec(budget=1200, stop={"optima": 4}))
    work(study)
    assert_each_once(points_of(study.optima()), HIMMELBLAU_OPTIMA, 0.01)
    pages = all_pages(stub, "ListOptima", "optima", parent=NAME, page_size=3)
    assert len(pages[0]) == 3
    assert [each for page in pages for each in page] == call(stub, "ListOptima", parent=NAME).optima


def test_a_read_reflects_a_result_that_the_search_has_not_yet_seen(client):
    study = client.open_study(spec(goal="maximize"))
    work(study, limit=10)
    [trial] = study.ask()
    trial.tell(1e6)
    assert study.candidates()[0] == study.status().best
    assert study.status().best.params == trial.params


def test_a_watch_streams_progress_until_the_end(client):
    study = client.open_study(spec(budget=3))
    updates = study.watch()
    assert next(updates).completed == 0
    work(study, limit=1)
    assert next(each for each in updates if each.completed).state == "active"
    with ThreadPoolExecutor() as pool:
        pool.submit(work, study)
        *_, last = updates
    assert (last.state, last.completed, last.end_reason) == ("finished", 3, "the budget is spent")


def test_every_type_of_parameter_arrives_as_that_type(client):
    choices = ["a b", "", 2, 2.5, True]
    parameters = {
        "real": {"low": -30, "high": 30},
        "log": {"low": 1e-11, "high": 1e-8, "scale": "log"},
        "int": {"type": "int", "low": -1, "high": 2},
        "choice": {"choices": choices},
        "bool": {"type": "bool"},
        "fixed": {"low": 7.528061234e-11, "high": 7.528061234e-11},
    }
    trials = client.open_study(spec(parameters=parameters)).ask(64)
    assert list(trials[0].params) == list(parameters)
    seen = {name: [trial.params[name] for trial in trials] for name in parameters}
    assert all(type(value) is float and -30 <= value <= 30 for value in seen["real"])
    assert 20 <= sum(1e-11 <= value < 1e-10 for value in seen["log"]) <= 23
    assert set(map(repr, seen["int"])) == {"-1", "0", "1", "2"}
    assert set(map(repr, seen["choice"])) == set(map(repr, choices))
    assert set(map(repr, seen["bool"])) == {"True", "False"}
    assert set(seen["fixed"]) == {7.528061234e-11}


def test_a_study_ends_when_its_space_runs_out(client):
    parameters = {"n": {"type": "int", "low": 1, "high": 6}, "on": {"type": "bool"}}
    study = client.open_study(spec(budget=1000, noise=0, parameters=parameters))
    assert len(work(study, lambda n, on: abs(n - 4) - on)) == 12
    assert study.status().end_reason == "every point of the space has been evaluated"
    assert [each.params for each in study.optima()] == [{"n": 4, "on": True}]


def test_health_and_reflection_are_on(address):
    with grpc.insecure_channel(address) as channel:
        for service in "", SERVICE_NAME:
            request = health_pb2.HealthCheckRequest(service=service)
            reply = health_pb2_grpc.HealthStub(channel).Check(request)
            assert reply.status == health_pb2.HealthCheckResponse.SERVING
        reflected = ProtoReflectionDescriptorDatabase(channel)
        assert SERVICE_NAME in reflected.get_services()
        assert reflected.FindFileContainingSymbol(SERVICE_NAME).package == "manypeaks.v1"
