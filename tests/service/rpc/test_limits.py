"""Each stated limit can be reached, and what is past it is refused by name."""

import grpc
import pytest

from manypeaks.cli.runtime.backends import scratch_folder
from manypeaks.client import InvalidError
from manypeaks.service import server
from manypeaks.service.storage.connection import connect
from manypeaks.service.studies import definition
from manypeaks.v1 import study_service_pb2 as pb
from manypeaks.v1.study_service_pb2_grpc import StudyServiceStub
from tests.stored.make import dump
from tests.support.problems import spec, work, write_function
from tests.support.processes import wait_until

pytestmark = pytest.mark.parametrize("store", ["valkey"], indirect=True)

PARENT, X = "studies/test", {"low": 0, "high": 1}
ODD_NAMES = ["..", "../up", "/root", "a/b", "a\\b", "a}:meta", "{a}", "*", "a:b", "a\n", "a\0", ""]


@pytest.mark.parametrize(
    ("limit", "changes"),
    [
        (256, lambda n: {"parameters": {f"x{index}": X for index in range(n)}}),
        (1000, lambda n: {"parameters": {"x": {"choices": list(range(n))}}}),
        (1000, lambda n: {"parameters": {"x": {"choices": ["a", "é" * n]}}}),
        (128, lambda n: {"parameters": {"é" * n: X}}),
        (128, lambda n: {"name": "n" * n}),
    ],
    ids=["parameters", "choices", "a choice's text", "a parameter's name", "a study's name"],
)
def test_a_study_at_a_limit_works_and_one_past_it_is_refused(client, limit, changes):
    with pytest.raises(InvalidError, match=f"{limit:,}"):
        client.open_study(spec(**changes(limit + 1)))
    assert client.list_studies() == []
    assert len(work(client.open_study(spec(budget=2, **changes(limit))), lambda **_: 1)) == 2


def test_a_definition_has_a_size_limit(client):
    choices = {"choices": [f"{index:1000}" for index in range(600)]}
    with pytest.raises(InvalidError, match="at most 524,288 bytes"):
        client.open_study(spec(parameters={"x": choices}))


def test_batches(client, stub):
    study = client.open_study(spec(budget=5000, algorithm={"name": "random"}))
    asked = stub.AskTrials(pb.AskTrialsRequest(parent=PARENT, count=2**31 - 1))
    assert len(asked.trials) == 1000
    assert "at most 1,000 trials" in asked.message
    ids = [trial.id for trial in asked.trials]
    results = [pb.Result(trial_id=each, value=1) for each in ids]
    for method, request in [
        (stub.TellTrials, pb.TellTrialsRequest(parent=PARENT, results=results + results[:1])),
        (stub.RenewTrials, pb.RenewTrialsRequest(parent=PARENT, trial_ids=ids + ids[:1])),
        (stub.ReleaseTrials, pb.ReleaseTrialsRequest(parent=PARENT, trial_ids=ids + ids[:1])),
    ]:
        with pytest.raises(grpc.RpcError, match="at most 1,000, not 1,001"):
            method(request)
    assert study.status().pending == 1000
    stub.TellTrials(pb.TellTrialsRequest(parent=PARENT, results=results))
    assert study.status().completed == 1000


def test_message_size(client, stub):
    study = client.open_study(spec())
    [trial] = study.ask()

    def tell(size):
        results = [pb.Result(trial_id=trial.id, failure_reason="x" * size)]
        stub.TellTrials(pb.TellTrialsRequest(parent=PARENT, results=results))

    with pytest.raises(grpc.RpcError, match=f"(?s)RESOURCE_EXHAUSTED.*{32 * 2**20}"):
        tell(32 * 2**20)
    tell(32 * 2**20 - 100)
    assert len(study.status().last_failure.failure_reason) == 2000


def test_huge_ids_do_not_make_a_reply_too_large_to_read(client, stub):
    study = client.open_study(spec())
    [trial] = study.ask()
    huge = [f"{index}" + "\U000e0001" * 5000 for index in range(999)]
    assert len(study.tell(dict.fromkeys([*huge, trial.id], 1))) == 999
    assert study.status().completed == 1
    renewed = stub.RenewTrials(pb.RenewTrialsRequest(parent=PARENT, trial_ids=huge))
    assert len(renewed.lost_trial_ids) == 999


def test_calls_past_the_seats_are_answered_at_once_and_told_why(client, store, monkeypatch):
    monkeypatch.setattr(server, "WAITING_ASKS", 3)
    monkeypatch.setattr(server, "WATCHERS", 1)
    [trial] = client.open_study(spec(budget=1)).ask()
    with (
        connect(store.url) as database,
        server.serving(database, "127.0.0.1:0") as address,
        grpc.insecure_channel(address) as channel,
    ):
        stub = StudyServiceStub(channel)
        next(watching := stub.WatchStudy(pb.WatchStudyRequest(name=PARENT)))
        with pytest.raises(grpc.RpcError, match="at most 1 watchers"):
            next(stub.WatchStudy(pb.WatchStudyRequest(name=PARENT)))
        watching.cancel()
        request = pb.AskTrialsRequest(parent=PARENT, wait={"seconds": 60})
        asks = [stub.AskTrials.future(request) for _ in range(4)]
        [refused] = wait_until(lambda: [ask.result() for ask in asks if ask.done()])
        assert "3 waiting asks" in refused.message
        assert refused.HasField("retry_delay")
        trial.tell(1)
        assert sum(ask.result().ended for ask in asks) == 3


def test_no_name_reaches_another_studys_keys(client, stub, store):
    names = ["a", "A", "a.meta", "a-", "a.d"]
    for name in names:
        client.open_study(spec(name=name)).ask()[0].tell(1)
    before = [list(dump(store.redis, name)) for name in names]
    for name in ODD_NAMES:
        for method, request in [
            (stub.CreateStudy, pb.CreateStudyRequest(study_id=name)),
            (stub.DeleteStudy, pb.DeleteStudyRequest(name=f"studies/{name}")),
            (stub.AskTrials, pb.AskTrialsRequest(parent=f"studies/{name}")),
        ]:
            with pytest.raises(grpc.RpcError, match="ASCII letters"):
                method(request)
    client.delete_study("a")
    assert [list(dump(store.redis, name)) for name in names] == [[], *before[1:]]


@pytest.mark.slow
def test_no_name_reaches_a_file_outside_the_data_folder(cli, tmp_path, store):
    data = tmp_path / "deep/data"
    assert {scratch_folder(data, name).parent for name in ODD_NAMES} == {data / "trials"}
    assert all(scratch_folder(data, name).name not in (".", "..") for name in ODD_NAMES)
    path = write_function(tmp_path)
    text = path.read_text()
    for name in "../../out", "n" * 300:
        path.write_text(text.replace('"test"', f'"{name}"'))
        assert "1 to 128" in cli("run", path, "--data", data, status=2).stderr
    (tmp_path / "deep/kept").touch()
    cli("delete", "../..", "--data", data, status=2)
    assert sorted(each.name for each in data.parent.iterdir()) == ["data", "kept"]


def test_an_ask_past_the_limit_on_pending_trials_says_why_it_gets_none(client, stub, monkeypatch):
    monkeypatch.setattr(definition, "PENDING_NUMBERS", 5 * (2 + 32))
    study = client.open_study(spec(algorithm={"name": "jade"}))
    trials = study.ask(20)
    assert len(trials) == 5
    refused = stub.AskTrials(pb.AskTrialsRequest(parent=PARENT))
    assert (list(refused.trials), refused.ended) == ([], False)
    assert "may have 5 pending trials" in refused.message
    study.tell({each.id: 1 for each in trials[:2]})
    assert len(study.ask(20)) == 2
