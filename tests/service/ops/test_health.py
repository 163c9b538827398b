"""Probes, and a replica's exit."""

import re
import signal
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from manypeaks.client import Client
from manypeaks.v1 import study_service_pb2 as pb
from manypeaks.v1.study_service_pb2_grpc import StudyServiceStub
from tests.support.monitoring import probe, scrape
from tests.support.problems import spec
from tests.support.processes import wait_until

Reply = health_pb2.HealthCheckResponse


def announced(server, what):
    return wait_until(lambda: re.search(rf"{what} on (\S+)\n", server.stderr))[1]


def test_readiness_follows_redis_and_liveness_does_not(cli, own_store):
    server = cli.serve("--redis", own_store.url)

    def answers():
        names = ["", "readiness", "manypeaks.v1.StudyService", "liveness"]
        return [probe(server.address, name) for name in names]

    assert answers() == [True] * 4
    own_store.kill()
    wait_until(lambda: answers() == [False, False, False, True])
    own_store.start()
    wait_until(lambda: answers() == [True] * 4)
    assert re.search("Not ready, since Redis .*\nReady, since Redis", server.stderr)


@pytest.mark.slow
def test_a_replica_can_wait_for_redis_at_its_start(cli, own_store):
    own_store.kill()
    flags = ["--listen=127.0.0.1:0", "--health-listen=127.0.0.1:0", "--wait-for-redis"]
    server = cli.start("serve", "--redis", own_store.url, *flags)
    probes = announced(server, "Health")
    wait_until(lambda: "waiting, and not ready: cannot use Redis" in server.stderr)
    assert (probe(probes, "liveness"), probe(probes, "readiness")) == (True, False)
    own_store.start()
    wait_until(lambda: probe(probes, "readiness"))
    with grpc.insecure_channel(probes) as channel, pytest.raises(grpc.RpcError, match="UNIMPL"):
        StudyServiceStub(channel).ListStudies(pb.ListStudiesRequest())


@pytest.mark.slow
def test_sigterm_ends_what_waits_and_finishes_the_rest(cli, own_store):
    flags = ["--health-listen=127.0.0.1:0", "--metrics-listen=127.0.0.1:0"]
    server = cli.serve("--redis", own_store.url, *flags)
    with (
        ThreadPoolExecutor() as pool,
        Client(server.address, patience=0) as client,
        grpc.insecure_channel(server.address) as channel,
    ):
        [trial] = client.open_study(spec(budget=1)).ask()
        [slow] = client.open_study(spec(name="slow")).ask()
        stub = StudyServiceStub(channel)
        health = health_pb2_grpc.HealthStub(channel).Watch(health_pb2.HealthCheckRequest())
        next(watch := stub.WatchStudy(pb.WatchStudyRequest(name="studies/test")))
        ask = stub.AskTrials.future(
            pb.AskTrialsRequest(parent="studies/test", wait={"seconds": 60})
        )
        metrics = announced(server, "Metrics")
        wait_until(lambda: scrape(metrics)["manypeaks_waiting_calls", "ask"] == 1)

        # Redis holds up one result's script, so that it is in progress when the signal comes.
        own_store.redis.client_pause(9000, all=False)
        told = pool.submit(slow.tell, 2.5)
        wait_until(lambda: own_store.redis.info()["blocked_clients"] >= 2)
        server.signal(signal.SIGTERM)
        assert [reply.status for reply in health] == [Reply.SERVING, Reply.NOT_SERVING]
        probes = announced(server, "Health")
        assert (probe(probes, "liveness"), probe(probes, "readiness")) == (True, False)
        assert not told.done()
        own_store.redis.client_unpause()

        assert told.result() is None
        assert not ask.result().trials
        assert ask.result().retry_delay.ToMilliseconds() > 0
        with pytest.raises(grpc.RpcError, match="shutting down") as caught:
            next(watch)
        assert caught.value.code() == grpc.StatusCode.UNAVAILABLE
        server.exits(0)
    with Client(cli.serve("--redis", own_store.url).address) as client:
        assert client.study("slow").status().best.value == 2.5
        assert client.study("test").tell({trial.id: 1}) == []
