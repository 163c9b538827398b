import shutil
import subprocess

import pytest

from manypeaks.client import Client, Tls
from tests.conftest import program
from tests.deploy.manifests import Manifests
from tests.support.processes import ROOT


@pytest.fixture
def secrets(tmp_path):
    program("openssl")
    script = shutil.copy(ROOT / "deploy/make-secrets", tmp_path)
    subprocess.run([script], check=True, capture_output=True)
    return tmp_path / "secrets"


@pytest.fixture
def own(secrets):
    program("redis-server")
    return Manifests(secrets, "own-redis", "filter-job")


@pytest.fixture
def connect(secrets):
    def connect(replica, token="worker-token"):
        tls = Tls(ca=secrets / "ca.crt")
        return Client(replica.address(50051), patience=30, tls=tls, token_file=secrets / token)

    return connect
