"""The Compose file and the Dockerfile, as far as they can run with no container engine."""

import json
import tempfile
import tomllib
from pathlib import Path

import pytest
import yaml

from tests.conftest import program
from tests.deploy.local import BUDGET, Container, files_of, stage
from tests.support.processes import ROOT, free_port, wait_until

COMPOSE = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())


def container(name, secrets, ports=(), peers=None):
    service, folder = COMPOSE["services"][name], Path(tempfile.mkdtemp(dir=secrets.parent))
    mounts = {
        f"/run/secrets/{secret}": secrets.parent / COMPOSE["secrets"][secret]["file"]
        for secret in service["secrets"]
    }
    for source, path, *_ in (volume.split(":") for volume in service.get("volumes", [])):
        mounts[path] = folder if source in COMPOSE["volumes"] else ROOT / "deploy" / source
    if "build" in service:
        mounts |= files_of(image := service["build"]["target"], folder)
    entry = service.get("entrypoint") or json.loads(dict(stage(image))["ENTRYPOINT"])
    return Container(entry + service["command"], dict(service["environment"]), mounts, ports, peers)


@pytest.mark.slow
def test_redis_two_replicas_and_the_workers_finish_the_study(cli, secrets, connect, ngspice):
    program("redis-server")
    services = COMPOSE["services"]
    redis = container("redis", secrets, [6379]).start(cli)
    healthy = {"exec": {"command": services["redis"]["healthcheck"]["test"][1:]}}
    wait_until(lambda: redis.passes(healthy))
    [port] = [int(each.split(":")[-1]) for each in services["manypeaks"]["ports"]]
    replicas = [
        container("manypeaks", secrets, [port], {"redis:6379": redis.address(6379)}).start(cli)
        for _ in range(services["manypeaks"]["deploy"]["replicas"])
    ]
    wait_until(lambda: all("Listening" in each.process.stderr for each in replicas))
    workers = []
    for replica in replicas:
        worker = container("worker", secrets, peers={f"manypeaks:{port}": replica.address(port)})
        worker.env["MANYPEAKS_TLS_SERVER_NAME"] = "manypeaks"
        workers.append(worker.start(cli))
    for worker, replica in zip(workers, replicas, strict=True):
        worker.process.exits(0)
        with connect(replica) as client:
            assert client.study("ladder").status().completed == BUDGET


def test_the_published_range_has_a_port_for_each_replica():
    service = COMPOSE["services"]["manypeaks"]
    [(_, published, _)] = [each.split(":") for each in service["ports"]]
    first, last = map(int, published.split("-"))
    assert last - first + 1 >= service["deploy"]["replicas"]


def test_the_image_is_built_from_every_package_and_nothing_else():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed = {path.split("/")[0] for path in packages} | {"LICENSE", "README.md", "pyproject.toml"}
    copied = {path for word, text in stage("build") if word == "COPY" for path in text.split()[:-1]}
    let_in = {
        line[1:] for line in (ROOT / ".dockerignore").read_text().split("\n") if line[:1] == "!"
    }
    assert copied == needed == let_in - {"examples/filter"}


@pytest.mark.slow
def test_the_image_runs_as_the_manifests_user_and_never_open(own, cli):
    for image, kind in ("server", "Deployment"), ("filter", "Job"):
        user = own.pod(kind)["securityContext"]
        assert dict(stage(image))["USER"] == f"{user['runAsUser']}:{user['runAsGroup']}" != "0:0"
    # A replica listens only once it has Redis. Without one, a missing refusal opens no port.
    absent = {"MANYPEAKS_REDIS": f"redis://127.0.0.1:{free_port()}"}
    refusal = cli(*json.loads(dict(stage("server"))["CMD"]), status=1, env=absent)
    assert "--allow-unauthenticated" in refusal.stderr
