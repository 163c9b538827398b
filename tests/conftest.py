"""The fixtures that all tests share, and the rules that keep `make test` quick and self-contained.

`make test` leaves out the tests that are marked `slow`, and `make test-all` runs them too. Mark a
test if it takes more than about two seconds, unless no quicker test covers its layer. A test that
needs an outside program must be marked, and must find that program with `program`.
"""

import os
import shutil
from contextlib import ExitStack
from functools import cache

import grpc
import pytest
from hypothesis import HealthCheck, settings

from manypeaks.client import Client
from manypeaks.service.server import serving
from manypeaks.service.storage.connection import connect
from manypeaks.v1.study_service_pb2_grpc import StudyServiceStub
from tests.support.processes import Commands, RedisServer

# Hypothesis draws the same examples on every run, and never fails a test for a busy machine.
settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")

# This mark turns warnings into errors. It exempts ResourceWarning, because the garbage collector
# may report an earlier test's socket or process at any time.
no_warnings = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")

_current_test_is_slow = False


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="Fail any test that would skip.")
    parser.addoption("--only-valkey", action="store_true", help="Make `own_store` ignore Redis.")


def pytest_configure():
    # A developer's own settings, such as MANYPEAKS_SERVER, must not reach the code under test.
    for name in [name for name in os.environ if name.startswith("MANYPEAKS_")]:
        del os.environ[name]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "own_store" in item.fixturenames:
            item.add_marker(pytest.mark.own_store)
    items.sort(key=lambda item: item.get_closest_marker("first") is None)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    global _current_test_is_slow
    _current_test_is_slow = item.get_closest_marker("slow") is not None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome = "failed"
        report.longrepr = f"--no-skips: {report.longrepr}"
    return report


def program(name):
    """Return the path of an outside program, or skip the test if it is not installed.

    A test that is not marked `slow` fails here even if the program is installed, so that its
    author learns of the mistake before a newcomer does.
    """
    if not _current_test_is_slow:
        pytest.fail(f"this test needs {name}, which pip does not install: mark it pytest.mark.slow")
    return shutil.which(name) or pytest.skip(f"needs {name}, which is not installed")


@pytest.fixture
def ngspice():
    """The path of the circuit simulator."""
    return program("ngspice")


@pytest.fixture(scope="session")
def shared_server(tmp_path_factory):
    """A function that gives the one server for a binary, and starts it when first asked."""
    with ExitStack() as stack:
        yield cache(
            lambda path: stack.enter_context(RedisServer(tmp_path_factory.mktemp("store"), path))
        )


@pytest.fixture(params=["valkey", pytest.param("redis", marks=pytest.mark.slow)])
def store(request, shared_server):
    """An empty server. Other tests use it later, so a test must not kill or reconfigure it.

    A test that uses it runs twice: on the embedded store's Valkey, and on the machine's Redis.
    Redis is an outside program, so `make test` leaves out the second run.
    """
    server = shared_server(program("redis-server") if request.param == "redis" else None)
    server.redis.flushall()
    return server


@pytest.fixture
def own_store(request, tmp_path):
    """A server that the test may kill or reconfigure: Redis if it is installed, else Valkey.

    Under `make test` it is always Valkey, so that those tests do the same on every machine.
    """
    binary = None if request.config.getoption("--only-valkey") else shutil.which("redis-server")
    with RedisServer(tmp_path / "store", binary, fsync="always") as server:
        yield server


@pytest.fixture
def address(store):
    """The address of a replica that runs in this process."""
    with connect(store.url) as database, serving(database, "127.0.0.1:0") as address:
        yield address


@pytest.fixture
def client(address):
    """A Python client of the replica at `address`."""
    with Client(address, patience=10) as client:
        yield client


@pytest.fixture
def stub(address):
    """A bare gRPC stub for the replica at `address`, as a worker in another language has."""
    with grpc.insecure_channel(address) as channel:
        yield StudyServiceStub(channel)


@pytest.fixture
def cli(tmp_path):
    """Runs `manypeaks` commands as real processes in `tmp_path`, and kills any that are left."""
    with Commands(tmp_path) as commands:
        yield commands
