"""Who may read the dashboard, and what they may ask of it."""

import base64

import pytest
from starlette.datastructures import Headers

from manypeaks.cli.dashboard.access import Guard
from manypeaks.service.errors import StartupError
from manypeaks.service.rpc.access.policy import Policy
from tests.support.problems import spec
from tests.support.secrets import READER, STRANGER, write_tokens

PATHS = ["", "study", "static/study.js", "api/studies", "api/summary?name=test"]


def password(token):
    return "Basic " + base64.b64encode(f"anyone:{token}".encode()).decode()


def test_it_only_reads_and_only_for_a_loopback_host(dashboard):
    dashboard.client.open_study(spec())
    for path in PATHS:
        assert dashboard.request(path)[0] == 200
        assert dashboard.request(path, Host="other.example")[0] == 403
        assert dashboard.request(path, "POST")[0] == 405
    for host in "localhost", "localhost:9000", "[::1]", "[::1]:8050", "127.0.0.2:1":
        assert dashboard.request("", Host=host)[0] == 200
    for host in "", "localhost.example", "127.0.0.1.example:80", "localhost:80@other.example":
        assert dashboard.request("", Host=host)[0] == 403
    assert dashboard.request("static/../app.py")[0] == 404
    assert dashboard.request("api/summary?name=absent")[0] == 404
    for view in "[", "[]", '{"ranges":{"value":[1]}}', '{"page":1e999}':
        assert dashboard.request(f"api/trials?name=test&view={view}")[0] == 400


def test_with_tokens_every_request_needs_one(start_dashboard, tmp_path):
    dashboard = start_dashboard(write_tokens(tmp_path))
    dashboard.client.open_study(spec())
    for path in PATHS:
        for wrong in "", "Basic é", READER, f"Bearer {STRANGER}", password(STRANGER):
            assert dashboard.request(path, Authorization=wrong)[0] == 401
        for right in f"Bearer {READER}", password(READER):
            assert dashboard.request(path, Authorization=right)[0] == 200


@pytest.mark.parametrize("listen", ["0.0.0.0:8050", "[::]:8050", "lab.example:8050"])
def test_any_other_address_needs_tokens(listen, tmp_path):
    with pytest.raises(StartupError, match="Pass --tokens"):
        Guard(listen, Policy())
    guard = Guard(listen, Policy.from_files(write_tokens(tmp_path)))
    assert guard.refusal(Headers({"host": "localhost"})).status_code == 401
    assert not guard.refusal(Headers({"host": "lab.example", "authorization": password(READER)}))
