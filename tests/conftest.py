import shutil

import grpc
import pytest

from manypeaks.client import Client
from manypeaks.service.server import serving
from manypeaks.service.storage.connection import connect
from manypeaks.v1.study_service_pb2_grpc import StudyServiceStub
from tests.support.processes import Commands, RedisServer

# The garbage collector may report an earlier test's socket or process at any time.
no_warnings = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="Fail any test that would skip.")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome = "failed"
        report.longrepr = f"--no-skips: {report.longrepr}"
    return report


def program(name):
    return shutil.which(name) or pytest.skip(f"needs {name}, which is not installed")


@pytest.fixture
def ngspice():
    return program("ngspice")


@pytest.fixture(scope="session", params=["valkey", "redis"])
def store(request, tmp_path_factory):
    """Each real server that we support: the embedded store's Valkey, and the system's Redis."""
    binary = program("redis-server") if request.param == "redis" else None
    with RedisServer(tmp_path_factory.mktemp("store"), binary) as server:
        yield server


@pytest.fixture
def own_store(tmp_path):
    """A store that the test may kill or reconfigure: Redis if it is installed, else Valkey."""
    with RedisServer(tmp_path / "store", shutil.which("redis-server"), fsync="always") as server:
        yield server


@pytest.fixture
def address(store):
    with connect(store.url) as database, serving(database, "127.0.0.1:0") as address:
        yield address
        store.redis.flushall()


@pytest.fixture
def client(address):
    with Client(address, patience=10) as client:
        yield client


@pytest.fixture
def stub(address):
    with grpc.insecure_channel(address) as channel:
        yield StudyServiceStub(channel)


@pytest.fixture
def cli(tmp_path):
    with Commands(tmp_path) as commands:
        yield commands
