"""The manual's steps, with what follows `kubectl exec ... --` run beside a real Redis."""

import re
import signal
from dataclasses import replace

import pytest

from tests.support.problems import spec, work
from tests.support.processes import ROOT, wait_until

pytestmark = pytest.mark.slow


def step(name):
    page = (ROOT / "docs/deployment.md").read_text()
    return re.search(rf"kubectl exec .* -- (.* {name}) [<>]", page)[1].split()


@pytest.fixture
def boot(own, cli):
    def boot(redis):
        redis.start(cli)
        wait_until(lambda: redis.passes(own.spec("StatefulSet")["readinessProbe"]))
        return redis

    return boot


def stop(redis):
    redis.process.signal(signal.SIGTERM)
    redis.process.exits(0)


def contents(study):
    return [replace(trial, end_time=None) for trial in study.list_trials()], study.findings()


def test_a_backup_restores_a_study_that_then_goes_on(own, boot, cli, connect):
    redis = boot(own.container("StatefulSet"))
    replica = own.container("Deployment", StatefulSet=redis).start(cli)
    wait_until(lambda: replica.passes(own.spec("Deployment")["readinessProbe"]))
    with connect(replica) as client:
        work(study := client.open_study(spec(budget=200)), limit=100)
        saved, backup = contents(study), redis.execute(step("backup"), check=True).stdout
        work(study)
        finished = contents(study)
        client.open_study(spec(name="later"))

        for damaged in (b"", backup[:-20], backup.decode("latin-1").encode("utf-16")):
            refusal = redis.execute(step("restore"), input=damaged)
            assert (refusal.returncode, b"Nothing has changed" in refusal.stderr) == (1, True)
        stop(redis)
        boot(redis)
        assert contents(study) == finished

        redis.execute(step("restore"), input=backup, check=True)
        stop(redis)
        boot(redis)
        assert [each.name for each in client.list_studies()] == ["test"]
        assert contents(study) == saved
        assert len(list(redis.mounts["/data"].glob("replaced-*/appendonlydir/*.manifest"))) == 1

        work(study)
        redis.process.kill()
        boot(redis)
        assert contents(study) == finished

        # The volume is lost, and its successor starts empty.
        stop(redis)
        (empty := redis.mounts["/data"].with_name("new")).mkdir()
        redis.mounts["/data"] = empty
        boot(redis)
        assert client.list_studies() == []
        redis.execute(step("restore"), input=backup, check=True)
        stop(redis)
        boot(redis)
        assert contents(study) == saved


def test_redis_takes_any_password_as_text(own, boot):
    redis = own.container("StatefulSet")
    (redis.mounts["/secrets/redis"] / "password").write_text('a "b" \\ $HOME `id` é\n')
    boot(redis)
    ping = redis.execute(["redis-cli", "-p", "6379", "ping"])
    assert b"NOAUTH" in ping.stdout
