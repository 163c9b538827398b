"""Metrics and JSON logs."""

import json
import re
import signal
from contextlib import suppress
from datetime import datetime

import grpc
import pytest

from manypeaks.client import Client, ManypeaksError
from tests.support.monitoring import scrape
from tests.support.problems import spec, work
from tests.support.processes import ROOT, free_port, wait_until
from tests.support.secrets import READER, STRANGER, WRITER, write_tokens


@pytest.fixture
def server(cli, own_store, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    flags = ["--metrics-listen", address, "--tokens", write_tokens(tmp_path), "--log-format=json"]
    server = cli.serve("--redis", own_store.url, *flags)
    server.metrics = lambda: scrape(f"http://{address}/metrics")
    return server


def test_the_metrics_count_what_happened_and_name_nothing(server, own_store):
    with Client(server.address, token=WRITER) as client:
        study = client.open_study(spec(name="private"))
        work(study, limit=20)
        failed, _ = study.ask(2)
        failed.fail("private")
        failed.tell(1)
        brief = client.open_study(spec(name="private-too", budget=1, lease=0.1))
        assert brief.ask()[0].id == brief.ask()[0].id  # The second waits for the lease to run out.
    for token in (STRANGER, READER):
        with Client(server.address, token=token) as client, suppress(ManypeaksError):
            client.study("private-absent")
    with grpc.insecure_channel(server.address) as channel, suppress(grpc.RpcError):
        channel.unary_unary("/manypeaks.v1.StudyService/private")(b"")

    found = server.metrics()
    expected = {
        ("calls_total", "OK", "TellTrials"): 22,
        ("calls_total", "UNAUTHENTICATED", "GetStudy"): 1,
        ("calls_total", "NOT_FOUND", "GetStudy"): 1,
        ("call_seconds_count", "TellTrials"): 22,
        ("results_total", "recorded"): 21,
        ("results_total", "conflict"): 1,
        ("expired_leases_total",): 1,
        ("studies", "active"): 2,
        ("trials", "completed"): 20,
        ("trials", "failed"): 1,
        ("trials", "pending"): 2,
        ("ready",): 1,
    }
    assert {key: found[f"manypeaks_{key[0]}", *key[1:]] for key in expected} == expected
    assert found["manypeaks_step_seconds_sum", "peaks"] > 0
    assert not re.search("private|secret", str(found))

    names = {re.sub("_(bucket|count|sum)$", "", key[0]) for key in found}
    described = set(re.findall(r"manypeaks_\w+", (ROOT / "docs/monitoring.md").read_text()))
    assert {name for name in names if name.startswith("manypeaks_")} <= described

    own_store.kill()
    wait_until(lambda: server.metrics()["manypeaks_ready",] == 0)
    assert ("manypeaks_trials", "completed") not in server.metrics()


@pytest.mark.slow
def test_each_line_of_the_log_is_json(server, cli):
    with Client(server.address, token=WRITER) as client:
        client.open_study(spec())
        client.delete_study("test")
    server.signal(signal.SIGTERM)
    entries = [json.loads(line) for line in server.exits().stderr.splitlines()]
    assert all(datetime.fromisoformat(entry["time"]).tzinfo for entry in entries)
    changes = [entry for entry in entries if entry.get("study") == "test"]
    assert [entry["message"] for entry in changes] == [
        "Created study 'test'",
        "Deleted study 'test'",
    ]
    assert "127.0.0.1" in changes[0]["peer"]
    assert "secret" not in server.stderr

    refused = cli("work", "two\nlines", status=2, env={"MANYPEAKS_LOG_FORMAT": "json"})
    entry = json.loads(refused.stderr)
    assert (entry["level"], entry["message"][:21]) == ("error", "cannot read two\nlines")
