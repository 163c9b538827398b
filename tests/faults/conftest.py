import pytest

from tests.support.forking import ForkServer
from tests.support.processes import ROOT, Commands


@pytest.fixture(scope="session")
def fork_server():
    with ForkServer(ROOT) as server:
        yield server


@pytest.fixture
def cli(tmp_path, fork_server):
    """As in the other tests, but each command starts with its imports done."""
    with Commands(tmp_path, fork_server) as commands:
        yield commands
