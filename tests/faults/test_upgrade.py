"""A rolling upgrade, in which replicas and workers of different versions share one Redis.

There are three versions. The `released` one is installed from git history, and the `current` one
is this checkout. `newer_replica.py` stands in for a later one, whose studies neither can read.
"""

import json
import os
import random
import re
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, closing

import grpc
import pytest

from manypeaks.client import Client, ConflictError
from manypeaks.client.spec.study_file import read_spec
from manypeaks.service.storage.embedded.store import embedded_store
from manypeaks.service.storage.store import Store
from manypeaks.v1 import study_service_pb2 as pb
from manypeaks.v1.study_service_pb2_grpc import StudyServiceStub
from tests.conftest import program
from tests.examples.workers import example_worker
from tests.support.dns import NameServer
from tests.support.forking import ForkServer
from tests.support.monitoring import scrape
from tests.support.problems import himmelblau, points_of, spec, work, write_function
from tests.support.processes import ROOT, Commands, RedisServer, free_port, replica_of, wait_until

pytestmark = pytest.mark.slow

RELEASE = "2b03cc7"
NAMES = [
    *("peaks", "simple-rs-cmsa-es", "random", "de-eda", "eda-ls", "fep", "ifep", "jade"),
    *("fitness-sharing", "clustering-crowding", "deterministic-crowding", "probabilistic-crowding"),
]
RELEASED_ALGORITHMS = [
    *(pytest.param({"name": name}, id=name) for name in NAMES),
    pytest.param({"name": "jade", "preselection": "one-class"}, id="jade-one-class"),
]
WORKER_PAUSE = 0.02
"""Each evaluation takes this many seconds, so that workers leave time for one that is starting."""
REFUSALS = {
    "keys": "study 'test' is stored in format 99, .* upgrade manypeaks",
    "search": "the search was saved in format 99, .* upgrade manypeaks",
    "field": "the saved Search has added_later, which needs a newer manypeaks",
    "class": "the saved state has a LaterSearch, which needs a newer manypeaks",
}
"""The message with which an older replica refuses each change that `newer_replica.py` can make."""
TAKEN_OVER = "a newer replica has taken over this study's search: upgrade manypeaks"
"""What the current client makes of the released replica's failure to read a search that moved."""
NEW_KEYS = {
    "window": {"window": 1},
    "noise": {"noise": 0},
    "periodic": {"parameters": {"x": {"low": -6, "high": 6, "periodic": True}}},
    "step": {"parameters": {"x": {"type": "int", "low": -6, "high": 6, "step": 2}}},
}
OUTPUT_KEYS = {
    "objective": {"objective": "weight"},
    "constraints": {"constraints": {"stress": {"max": 1}}},
    "fit": {"fit": {"gain": {"target": [1, 2]}}},
}
META, SEARCH = "manypeaks:{test}:meta", "manypeaks:{test}:search"


class Fleet(Commands):
    """Starts replicas and workers of any version, on one Redis."""

    def __init__(self, folder, versions, store):
        super().__init__(folder, versions["current"])
        self.store, self._versions = store, versions

    def python(self, version, *arguments):
        return self.spawn([sys.executable, *arguments], {}, self._versions[version].popen)

    def replica(self, version, listen=None):
        """Start a replica. `version` may also be one of the changes in `REFUSALS`."""
        listen, metrics = listen or f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
        serve = "serve", "--redis", self.store.url, "--listen", listen, "--metrics-listen", metrics
        if version in REFUSALS:
            replica = self.python("current", "-m", "tests.faults.newer_replica", version, *serve)
        else:
            replica = self.python(version, "-m", "manypeaks.cli", *serve)
        wait_until(lambda: "Listening on" in replica.stderr or replica.process.poll() is not None)
        assert replica.process.poll() is None, replica.stderr
        replica.address, replica.metrics = listen, f"http://{metrics}/metrics"
        return replica

    def worker(self, version, *replicas, pause=WORKER_PAUSE):
        return self.python(version, "-m", "tests.faults.worker", address_of(*replicas), pause, 0)


def address_of(*replicas):
    return "ipv4:" + ",".join(replica.address for replica in replicas)


def calls(replica, *codes):
    """How many calls the replica has ended with one of these status codes."""
    samples = scrape(replica.metrics).items()
    return sum(n for key, n in samples if key[0] == "manypeaks_calls_total" and key[1] in codes)


def refusal(version, change):
    return TAKEN_OVER if version == "released" and change != "keys" else REFUSALS[change]


def refusals(replica):
    return calls(replica, "UNAVAILABLE", "FAILED_PRECONDITION")


def steps(replica, algorithm):
    return scrape(replica.metrics)["manypeaks_step_seconds_count", algorithm["name"]]


def assert_every_result_is_stored(study, workers):
    """Wait for the workers to finish, and compare what they told with what the study holds."""
    told = [json.loads(line) for each in workers for line in each.exits(0).stdout.splitlines()]
    stored = [[trial.id, trial.params, trial.value] for trial in study.list_trials()]
    assert sorted(told) == sorted(stored)
    assert len(stored) == study.status().budget


def finish(study, workers):
    """Let the study end soon, and check that no worker stopped and that no result was lost."""

    def lower_budget():
        try:
            study.set_budget(study.status().completed + 40)
        except ConflictError:
            return False  # The workers passed that number between the two calls.
        return True

    wait_until(lower_budget)
    assert_every_result_is_stored(study, workers)


@pytest.fixture(scope="module")
def release_source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    archive = folder / "source.tar"
    git = subprocess.run(
        [program("git"), "-C", ROOT, "archive", "--output", archive, RELEASE],
        capture_output=True,
        text=True,
    )
    if git.returncode:
        pytest.fail(
            f"these tests need commit {RELEASE} from git history. In a shallow clone, run "
            f"`git fetch --unshallow`. Git said: {git.stderr.strip()}",
            pytrace=False,
        )
    shutil.unpack_archive(archive, folder / "source", filter="data")
    return folder / "source"


@pytest.fixture(scope="module")
def installed_release(release_source):
    """A folder that holds the release's packages. It shares this checkout's dependencies."""
    target = release_source.with_name("installed")
    pip = sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"
    subprocess.run([*pip, "--target", target, release_source], check=True)
    return target


@pytest.fixture(scope="module")
def versions(installed_release, fork_server):
    """The fork server of each version."""
    with ForkServer(installed_release, ROOT) as released:
        yield {"released": released, "current": fork_server}


@pytest.fixture(scope="module")
def shared_fleet(tmp_path_factory, versions):
    with (
        RedisServer(tmp_path_factory.mktemp("store")) as store,
        Fleet(tmp_path_factory.mktemp("replicas"), versions, store) as fleet,
    ):
        yield fleet


@pytest.fixture(scope="module")
def replicas(shared_fleet):
    """A replica of each version. Tests share them, and so must not stop them."""
    return {each: shared_fleet.replica(each) for each in ("released", "current", *REFUSALS)}


@pytest.fixture
def fleet(tmp_path, versions, shared_fleet):
    """Starts the processes that end with the test, on the shared Redis, which is now empty."""
    shared_fleet.store.redis.flushall()
    with Fleet(tmp_path, versions, shared_fleet.store) as fleet:
        yield fleet


def test_the_released_version_runs_none_of_the_current_code(fleet, installed_release, tmp_path):
    (tmp_path / "list_modules.py").write_text(
        "import sys, manypeaks.cli.main, manypeaks.client, manypeaks.service.server\n"
        "for name, module in sys.modules.items():\n"
        "    if name.startswith('manypeaks.'): print(module.__file__)"
    )
    files = fleet.python("released", "-m", "list_modules").exits(0).stdout.splitlines()
    assert str(installed_release / "manypeaks/service/store.py") in files
    assert [file for file in files if not file.startswith(str(installed_release))] == []


def evaluate(asked, told, until):
    """Take batches from one study object and tell them to another, and return their points."""
    points = []
    while len(points) < until and (batch := asked.ask(min(150, until - len(points)))):
        assert told.tell({t.id: himmelblau(**t.params) for t in batch}) == []
        points += points_of(batch)
    return points


@pytest.mark.parametrize("algorithm", RELEASED_ALGORITHMS)
def test_the_current_version_goes_on_from_what_the_released_one_saved(fleet, replicas, algorithm):
    """It must also make no difference which of the two takes the results from then on."""

    def run(name, teller):
        settings = spec(name=name, budget=600, algorithm=algorithm)
        with ExitStack() as stack:
            studies = {
                version: stack.enter_context(Client(replicas[version].address, patience=0))
                for version in ("released", "current")
            }
            studies = {version: client.open_study(settings) for version, client in studies.items()}
            old, new = studies.values()
            points = evaluate(old, old, 300)
            assert (new.status().best, new.optima()) == (old.status().best, old.optima())
            points += evaluate(new, studies[teller], 300)
            assert old.status().state == new.status().state == "finished"
            with pytest.raises(ConflictError, match=TAKEN_OVER):
                old.optima()
        return points

    before = {version: steps(replicas[version], algorithm) for version in ("released", "current")}
    together = run("together", "released")
    assert all(steps(replicas[version], algorithm) > count for version, count in before.items())
    assert len(together) == 600
    assert together == run("alone", "current")


@pytest.mark.parametrize("algorithm", RELEASED_ALGORITHMS)
def test_workers_of_both_versions_work_through_replicas_of_both(fleet, replicas, algorithm):
    """The first two workers reach only the released replica, which the third then displaces."""
    old, new = replicas["released"], replicas["current"]
    refused = calls(old, "FAILED_PRECONDITION"), refusals(new)
    with Client(old.address) as client:
        study = client.open_study(spec(budget=10**6, algorithm=algorithm))
        workers = [fleet.worker("released", old), fleet.worker("current", old)]
        wait_until(lambda: all(worker.stdout for worker in workers))
        workers += [fleet.worker("released", new), fleet.worker("released", old, new)]
        wait_until(lambda: fleet.store.redis.type(SEARCH) == b"string")
        counts = {worker: worker.stdout.count("\n") for worker in workers}
        wait_until(lambda: all(w.stdout.count("\n") > n + 20 for w, n in counts.items()), 200)
        assert (calls(old, "FAILED_PRECONDITION"), refusals(new)) == refused
        finish(study, workers)


def test_a_released_work_command_ends_well_beside_a_released_replica(fleet, replicas, tmp_path):
    """It also reads the optima, which only the current replica can give."""
    address = address_of(replicas["released"], replicas["current"])
    words = "-m", "manypeaks.cli", "work", write_function(tmp_path, budget=400), "--json"
    result = fleet.python("released", *words, "--server", address).exits(0).json
    assert result["completed"] == 400
    assert result["optima"]


@pytest.mark.parametrize("keys", NEW_KEYS.values(), ids=NEW_KEYS)
def test_the_released_replica_neither_creates_nor_reads_a_study_with_new_keys(
    fleet, replicas, keys
):
    old, new = replicas["released"], replicas["current"]
    with Client(old.address, patience=0) as older, Client(address_of(old, new)) as either:
        with pytest.raises(ConflictError, match="too old for window, noise, periodic and step"):
            older.open_study(spec(**keys))
        assert older.list_studies() == []
        for _ in range(3):
            assert either.open_study(spec(**keys)).ask()
        with pytest.raises(ConflictError, match=r"stored in format 2, .* upgrade manypeaks"):
            older.study("test")


@pytest.mark.parametrize("keys", OUTPUT_KEYS.values(), ids=OUTPUT_KEYS)
def test_the_released_replica_neither_creates_nor_reads_a_study_with_a_goal(fleet, replicas, keys):
    old, new = replicas["released"], replicas["current"]
    with Client(old.address, patience=0) as older, Client(address_of(old, new)) as either:
        with pytest.raises(ConflictError, match="too old for objective, constraints and fit"):
            older.open_study(spec(**keys))
        assert older.list_studies() == []
        assert either.open_study(spec(**keys)).ask()
        with pytest.raises(ConflictError, match=r"stored in format 3, .* upgrade manypeaks"):
            older.study("test")


def test_the_released_replica_serves_a_bare_study_whose_trials_have_outputs(fleet, replicas):
    """It keeps only the value, so the outputs may be told again to a current replica."""
    with (
        Client(replicas["released"].address) as older,
        Client(replicas["current"].address) as newer,
    ):
        new = newer.open_study(spec())
        old, (first, second) = older.study("test"), new.ask(2)
        assert new.tell({first.id: {"value": 1, "cost": 2}}) == []
        assert old.tell({second.id: {"value": 3, "cost": 4}}) == []
        assert [each.value for each in old.list_trials()] == [1, 3]
        assert new.tell({second.id: {"value": 3, "cost": 4}}) == []
        assert [each.outputs["cost"] for each in new.list_trials()] == [2, 4]
        older.delete_study("test")
    assert not fleet.store.redis.exists("manypeaks:{test}:trials")


def test_a_step_that_the_released_replica_ignored_is_not_taken_for_part_of_the_study(
    fleet, replicas
):
    """A caller in another language may leave out the option that makes that replica refuse."""
    settings = spec(**NEW_KEYS["step"])
    with grpc.insecure_channel(replicas["released"].address) as channel:
        request = pb.CreateStudyRequest(study_id="test", study=read_spec(settings).study)
        StudyServiceStub(channel).CreateStudy(request)
    with (
        Client(replicas["current"].address) as client,
        pytest.raises(ConflictError, match=r"-6 to 6 there and .* in steps of 2 here"),
    ):
        client.open_study(settings)


def test_a_lucky_value_does_not_end_a_noisy_study_at_the_released_replica(fleet, replicas):
    rng = random.Random(1)
    with (
        Client(replicas["current"].address) as newer,
        Client(replicas["released"].address) as older,
    ):
        study = newer.open_study(spec(budget=1000, stop={"target": -20}))
        work(study, lambda x, y: himmelblau(x, y) + rng.gauss(0, 1), limit=100)
        assert older.study("test").tell({study.ask()[0].id: -21}) == []
        assert older.study("test").status().state == "active"


def test_a_new_window_stops_no_released_worker_and_is_never_ignored(fleet, replicas):
    old, new = replicas["released"], replicas["current"]
    with Client(old.address, patience=0) as older, Client(new.address) as newer:
        study = older.open_study(spec(budget=10**6))
        evaluate(study, study, 50)
        with pytest.raises(ConflictError, match="too old to change a tolerance or a window"):
            study.set_thresholds(window=5)
        newer.open_study(spec(window=5))
        with pytest.raises(ConflictError, match=TAKEN_OVER):
            study.findings()
        study.set_budget(150)
        assert len(fleet.worker("released", old, new, pause=0).exits(0).stdout.splitlines()) == 100
        assert newer.study("test").findings().window == 5


def test_workers_go_on_while_a_released_replica_is_replaced(fleet):
    old = fleet.replica("released")
    with Client(old.address) as client:
        study = client.open_study(spec(budget=10**6))
        workers = [fleet.worker(version, old) for version in ("released", "current")]
        wait_until(lambda: all(worker.stdout for worker in workers))
        old.signal(signal.SIGTERM)
        old.exits(0)
        printed = [worker.stdout for worker in workers]
        fleet.replica("current", listen=old.address)
        wait_until(lambda: all(w.stdout != p for w, p in zip(workers, printed, strict=True)))
        finish(study, workers)


@pytest.mark.parametrize(
    ("worker_version", "replica_version", "change"),
    [
        *(("current", "released", change) for change in REFUSALS),
        ("released", "released", "field"),
        *(
            (worker, "current", change)
            for worker in ("released", "current")
            for change in ("keys", "field")
        ),
    ],
)
def test_a_worker_takes_a_refused_call_to_another_replica(
    fleet, replicas, worker_version, replica_version, change
):
    older, newer = replicas[replica_version], replicas[change]
    before = refusals(older)
    with Client(newer.address) as client:
        study = client.open_study(spec(budget=10**6))
        worker = fleet.worker(worker_version, older, newer)
        wait_until(lambda: refusals(older) >= before + 3 or worker.process.poll() is not None)
        finish(study, [worker])


@pytest.mark.parametrize("change", REFUSALS)
@pytest.mark.parametrize("version", ["released", "current"])
def test_with_no_newer_replica_the_refusal_is_a_conflict(fleet, replicas, version, change):
    with Client(replicas[change].address) as client:
        client.open_study(spec())
    with (
        Client(replicas[version].address, patience=0.3) as client,
        pytest.raises(ConflictError, match=f"^{refusal(version, change)}$"),
    ):
        client.study("test").ask()
    assert not fleet.store.redis.hexists(META, "breakdown")
    if version == "current":
        assert fleet.store.redis.hget(META, "claimed_until") in (None, b"0")
    else:
        # The released replica leaves its claim behind, and it must not hold up a newer one.
        fleet.store.redis.hset(META, "claimed_until", 2**52 if change != "keys" else 0)
    with Client(replicas[change].address) as client:
        assert client.study("test").ask()


@pytest.mark.parametrize("version", ["released", "current"])
def test_a_refusal_of_another_kind_is_not_retried(fleet, replicas, version):
    with Client(replicas[version].address) as client:
        study = client.open_study(spec())
        study.ask(5)
        before = refusals(replicas[version])
        with pytest.raises(ConflictError, match="cannot go down"):
            study.set_budget(1)
    wait_until(lambda: refusals(replicas[version]) > before)
    assert refusals(replicas[version]) == before + 1


@pytest.mark.parametrize("version", ["released", "current"])
def test_a_result_is_kept_by_a_replica_that_cannot_step_its_study(fleet, replicas, version):
    with (
        Client(replicas["field"].address) as newer,
        Client(replicas[version].address, patience=0) as older,
    ):
        study = newer.open_study(spec(budget=10**6))
        [ready, *_] = study.ask(100)
        study.release([ready.id])
        # This tell also asks for the next trial, which needs a step.
        with closing(older.study("test").trials()) as trials, pytest.raises(ConflictError):
            next(trials).tell(2.5)
        assert [(each.id, each.value) for each in study.list_trials("completed")] == [
            (ready.id, 2.5)
        ]
        assert study.ask()


def test_retries_at_an_older_replica_do_not_keep_a_newer_one_from_stepping(
    fleet, replicas, monkeypatch
):
    """No replica can make a step that another has claimed, so a refusal must not claim again."""
    claims, claim = [], Store.claim
    monkeypatch.setattr(Store, "claim", lambda *args: claims.append(args) or claim(*args))
    with Client(replicas["field"].address) as newer, replica_of(fleet.store.url) as older:
        older.patience = 0
        study, refused = newer.open_study(spec(budget=10**6)), older.study("test")
        for attempts in 1, 2:
            for _ in range(5):
                with pytest.raises(ConflictError, match=REFUSALS["field"]):
                    refused.ask(100)
            assert len(claims) == attempts
            study.tell({trial.id: himmelblau(**trial.params) for trial in study.ask(100)})


def test_a_refused_client_finds_a_replica_that_was_not_there_when_it_connected(fleet):
    """gRPC looks up a name again only when a connection ends, and this one stays open."""
    port = free_port()
    newer = fleet.replica("keys", f"127.0.0.12:{port}")
    with Client(newer.address) as client:
        client.open_study(spec())
    older = fleet.replica("released", f"127.0.0.11:{port}")
    with NameServer() as names:
        names.hosts.add("127.0.0.11")
        with Client(names.target(port), patience=30) as client:
            client._transport.first_patience = 30
            assert client.list_studies()[0].state == "unspecified"
            names.hosts.add("127.0.0.12")
            assert client.study("test").ask()
    assert refusals(older) > 0


@pytest.mark.parametrize("version", ["released", "current"])
@pytest.mark.parametrize(("command", "change"), [("show", "keys"), ("watch", "field")])
def test_a_command_that_is_not_a_worker_gives_up_soon(fleet, replicas, version, command, change):
    with Client(replicas[change].address) as client:
        client.open_study(spec())
    refused = fleet(command, "test", "--server", replicas[version].address, status=1)
    assert re.search(f"error: {refusal(version, change)}", refused.stderr)


def test_the_released_version_refuses_a_data_folder_once_this_one_has_run_there(fleet, tmp_path):
    def released(*words):
        return fleet.python("released", "-m", "manypeaks.cli", *words, "--data", "data")

    released("run", write_function(tmp_path, budget=5)).exits(0)
    fleet("show", "test", "--data", "data")
    assert released("run", write_function(tmp_path, budget=10), "--json").exits(0).json["best"]
    fleet("run", write_function(tmp_path, budget=100), "--data", "data")
    refused = released("run", write_function(tmp_path, budget=200)).exits(1)
    assert re.search("stored in format 2, .* upgrade manypeaks", refused.stderr)


def test_a_run_on_a_newer_data_folder_stops_at_once(cli, tmp_path):
    cli("run", write_function(tmp_path, budget=5), "--data", "data")
    with embedded_store(tmp_path / "data") as store:
        store.client.hset(SEARCH, "format", 99)
    refused = cli("run", write_function(tmp_path, budget=500), "--data", "data", status=1)
    assert re.search(f"error: {REFUSALS['search']}", refused.stderr)
    assert "waiting" not in refused.stderr


def create_examples_study(replica, name, **keys):
    with Client(replica.address) as client:
        client.open_study(spec(name=name, budget=1000, stop={"optima": 4}, **keys))


def completed(replica, name):
    with Client(replica.address) as client:
        return client.study(name).status().completed


@pytest.mark.timeout(600)
@pytest.mark.parametrize("language", ["node", "cpp"])
def test_an_example_worker_takes_a_refused_call_to_another_replica(
    fleet, replicas, tmp_path_factory, language
):
    command, name = example_worker(tmp_path_factory, language), f"himmelblau-{language}"
    older, newer = replicas["current"], replicas["keys"]
    create_examples_study(newer, name, fit={"sides": {"target": [11, 7]}})
    worker = fleet.spawn([*command, address_of(older, newer)], {})
    wait_until(lambda: "upgrade manypeaks" in worker.stderr)
    before = completed(newer, name)
    # The wait is shorter than a connection's maximum age, which could also move the worker.
    wait_until(lambda: completed(newer, name) >= before + 2, seconds=40)


@pytest.mark.timeout(600)
@pytest.mark.parametrize("language", ["node", "cpp"])
def test_a_released_example_worker_waits_until_the_older_replica_is_replaced(
    fleet, replicas, release_source, tmp_path_factory, language
):
    command = example_worker(tmp_path_factory, language, release_source)
    older = fleet.replica("current")
    create_examples_study(replicas["keys"], f"himmelblau-{language}")
    worker = fleet.spawn([*command, older.address], {})
    wait_until(lambda: "upgrade manypeaks" in worker.stderr)
    older.signal(signal.SIGTERM)
    older.exits(0)
    fleet.replica("keys", listen=older.address)
    assert len(worker.exits(0).stdout.splitlines()) == 4


def test_the_released_shell_worker_takes_a_refused_call_to_another_replica(
    fleet, replicas, release_source, installed_release
):
    older, newer, name = replicas["current"], replicas["keys"], "himmelblau-shell"
    folder, before = release_source / "examples/workers/shell", refusals(older)
    fleet("create", folder / "study.toml", "--server", newer.address)
    environment = {
        "MANYPEAKS_SERVER": address_of(older, newer),
        "PATH": f"{installed_release / 'bin'}:{os.environ['PATH']}",
        "PYTHONPATH": str(installed_release),
    }
    worker = fleet.spawn([folder / "worker.sh"], environment)
    wait_until(lambda: refusals(older) >= before + 3 and completed(newer, name) >= 2, seconds=120)
    with Client(newer.address) as client:
        client.study(name).set_stop(target=1e9)
    wait_until(lambda: "has ended: the target is reached" in worker.stderr)


def test_a_withdrawal_finds_a_newer_replica_and_the_released_one_keeps_to_it(fleet, replicas):
    released, current = replicas["released"], replicas["current"]
    with Client(address_of(released, current)) as both, Client(released.address) as old:
        study = both.open_study(spec(budget=4))
        trials = study.ask(4)
        study.tell({trial.id: value for value, trial in enumerate(trials)})
        assert [study.withdraw(trial.id).withdrawn for trial in trials[:2]] == [1, 1]
        behind = old.study("test")
        assert behind.tell({trials[0].id: 0})
        status = behind.status()
        assert (status.state, status.best.value, status.failed) == ("finished", 2, 2)
        assert next(behind.list_trials()).failure_reason == "withdrawn value: 0"
        old.patience = 0
        with pytest.raises(ConflictError, match="too old for this call"):
            behind.withdraw(trials[2].id)
