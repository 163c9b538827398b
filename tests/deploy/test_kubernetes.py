"""The rendered manifests, run as local processes."""

import json
import signal
import socket
import subprocess

import pytest

from manypeaks.cli.runtime.flags import DEFAULT_GRACE
from manypeaks.client import AccessError
from manypeaks.service.server import GRACE_SECONDS
from tests.conftest import program
from tests.deploy.local import BUDGET
from tests.deploy.manifests import Manifests, selects
from tests.support.monitoring import scrape
from tests.support.problems import spec, work
from tests.support.processes import ROOT, RedisServer, free_port, wait_until
from tests.support.secrets import Authority

pytestmark = pytest.mark.slow


def test_the_service_its_redis_and_the_job_work_together(own, cli, connect, secrets, ngspice):
    probes = own.spec("Deployment")
    redis = own.container("StatefulSet")
    replica = own.container("Deployment", StatefulSet=redis).start(cli)
    wait_until(lambda: replica.passes(probes["startupProbe"]))
    assert not replica.passes(probes["readinessProbe"])
    assert not redis.passes(own.spec("StatefulSet")["readinessProbe"])

    redis.start(cli)
    wait_until(lambda: redis.passes(own.spec("StatefulSet")["readinessProbe"]))
    named = {port["name"]: port["containerPort"] for port in own.spec("StatefulSet")["ports"]}
    port = named[own.spec("StatefulSet")["livenessProbe"]["tcpSocket"]["port"]]
    socket.create_connection(("127.0.0.1", redis.ports[port])).close()
    wait_until(lambda: replica.passes(probes["readinessProbe"]))

    worker = own.container("Job", Deployment=replica)
    worker.env["MANYPEAKS_TLS_SERVER_NAME"] = worker.env["MANYPEAKS_SERVER"].split(":")[0]
    worker.start(cli).process.exits(0)
    with connect(replica, "reader-token") as client:
        assert client.study("ladder").status().completed == BUDGET
        with pytest.raises(AccessError):
            client.delete_study("ladder")
    notes = own.one("Deployment")["spec"]["template"]["metadata"]["annotations"]
    metrics = scrape(f"http://{replica.address(int(notes['prometheus.io/port']))}/metrics")
    assert metrics["manypeaks_results_total", "recorded"] == BUDGET

    redis.process.signal(signal.SIGTERM)
    redis.process.exits(0)
    wait_until(lambda: not replica.passes(probes["readinessProbe"]))
    assert replica.passes(probes["livenessProbe"])
    replica.process.signal(signal.SIGTERM)
    logs = replica.process.exits(0).stderr + worker.process.stderr
    assert all(json.loads(line)["message"] for line in logs.splitlines())
    assert "evict" not in logs
    assert "append-only" not in logs
    for secret in ("redis-password", "worker-token", "reader-token"):
        assert (secrets / secret).read_text() not in logs + redis.process.stdout


def test_the_service_works_on_a_managed_redis(secrets, cli, connect, tmp_path):
    managed, ca, port = Manifests(secrets, "managed-redis"), Authority(tmp_path), free_port()
    cert, key = ca.issue("redis")
    flags = ["--tls-port", port, "--tls-cert-file", cert, "--tls-key-file", key]
    login = {
        "binary": program("redis-server"),
        "password": (secrets / "redis-password").read_text(),
    }
    primary = RedisServer(tmp_path / "primary", flags=[*flags, "--tls-auth-clients", "no"], **login)
    copy = RedisServer(tmp_path / "copy", flags=["--replicaof", "127.0.0.1", primary.port], **login)

    replica = managed.container("Deployment")
    remote = replica.env["MANYPEAKS_REDIS"].split("@")[1]
    assert managed.allows("Deployment", None, int(remote.split(":")[1]))
    replica.peers[remote] = f"127.0.0.1:{port}"
    replica.env["SSL_CERT_FILE"] = "/public-authorities"
    replica.mounts["/public-authorities"] = ca.file
    with primary, copy:
        replica.start(cli)
        wait_until(lambda: replica.passes(managed.spec("Deployment")["readinessProbe"]))
        with connect(replica) as client:
            work(study := client.open_study(spec(budget=5)))
            assert study.status().completed == 5
        assert copy.redis.hlen("manypeaks:{test}:trials") >= 5


def test_no_other_traffic_is_allowed(own):
    kinds = ["Job", "Deployment", "StatefulSet", None]
    allowed = {
        (source, target, port["containerPort"])
        for source in kinds
        for target in ("Deployment", "StatefulSet")
        for port in own.spec(target)["ports"]
        if own.allows(source, target, port["containerPort"])
    }
    assert allowed == {("Job", "Deployment", 50051), ("Deployment", "StatefulSet", 6379)}
    assert own.allows("Deployment", None, 53)
    assert not own.allows("Deployment", None, 443)


def test_the_autoscaler_and_the_disruption_budget_find_the_replicas(own):
    target = own.one("HorizontalPodAutoscaler")["spec"]["scaleTargetRef"]
    assert "replicas" not in own.one(target["kind"], target["name"])["spec"]
    wanted = own.one("PodDisruptionBudget")["spec"]["selector"]["matchLabels"]
    kinds = ["Job", "Deployment", "StatefulSet"]
    assert [kind for kind in kinds if selects(wanted, own.labels(kind))] == ["Deployment"]


def test_pods_have_time_to_stop(own):
    assert own.pod("Deployment")["terminationGracePeriodSeconds"] >= GRACE_SECONDS + 10
    flags = dict(word.split("=") for word in own.spec("Job")["args"] if "=" in word)
    grace = int(flags.get("--grace", DEFAULT_GRACE))
    assert own.pod("Job")["terminationGracePeriodSeconds"] >= grace + 10


def test_secrets_come_only_from_a_private_folder_that_git_ignores(own, secrets):
    assert len(own.all("Secret")) == len(Manifests(secrets).objects)
    assert secrets.stat().st_mode & 0o077 == 0
    assert "/deploy/secrets/" in (ROOT / ".gitignore").read_text().split()


def test_making_secrets_again_renews_the_certificate_alone(secrets):
    before = {file: file.read_bytes() for file in secrets.iterdir()}
    subprocess.run([secrets.parent / "make-secrets", "peaks.example"], check=True)
    changed = [file for file in secrets.iterdir() if file.read_bytes() != before.get(file)]
    assert changed == [secrets / "tls.crt"]
    verify = ["openssl", "verify", "-x509_strict", "-verify_hostname", "peaks.example"]
    subprocess.run([*verify, "-CAfile", secrets / "ca.crt", *changed], check=True)
