"""Calls through a real nginx, and through a proxy that a variable names."""

import socket
import subprocess
import time
from contextlib import contextmanager

import pytest

from manypeaks.client import AccessError, Client, ManypeaksError, UnavailableError
from manypeaks.client.rpc import proxies
from tests.conftest import program
from tests.support.problems import spec
from tests.support.processes import free_port, wait_until

CONFIGURATION = """
daemon off; master_process off; pid nginx.pid; error_log stderr crit;
events {}
http {
    access_log off;
    client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi; scgi_temp_path scgi;
    server { listen 127.0.0.1:PORT PROTOCOL; location / { RULE; } }
}
"""
REMOTE = "peaks.invalid:50051"
"""With a proxy variable set, gRPC leaves this name to the proxy, and never looks it up."""


@contextmanager
def nginx(folder, rule, protocol="http2"):
    port = free_port()
    text = CONFIGURATION.replace("PORT", str(port)).replace("PROTOCOL", protocol)
    (folder / "nginx.conf").write_text(text.replace("RULE", rule))

    def listens():
        assert process.poll() is None, "nginx exited"
        with socket.socket() as probe:
            return not probe.connect_ex(("127.0.0.1", port))

    with subprocess.Popen(
        [program("nginx"), "-e", "stderr", "-p", folder, "-c", "nginx.conf"]
    ) as process:
        try:
            wait_until(listens)
            yield f"127.0.0.1:{port}"
        finally:
            process.kill()


@pytest.fixture(autouse=True)
def no_proxy_variables(monkeypatch):
    for name in "grpc_proxy", "https_proxy", "http_proxy", "no_grpc_proxy", "no_proxy":
        monkeypatch.delenv(name, raising=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "kind", "advice"),
    [
        ("return 404", ManypeaksError, r"404 \(Not Found\).*grpc_pass"),
        ("return 301 /elsewhere", ManypeaksError, "301 .*grpc_pass"),
        ("return 400", ManypeaksError, "400 .*grpc_pass"),
        ("return 401", AccessError, "401 .* the proxy's own rules"),
        ("deny all", AccessError, "403 .* the proxy's own rules"),
    ],
)
def test_a_proxys_refusal_is_not_waited_out(tmp_path, rule, kind, advice):
    with nginx(tmp_path, rule) as proxy, Client(proxy) as client:
        client._transport.first_patience = 600
        with pytest.raises(kind, match=f"at {proxy}: a proxy .* HTTP {advice}") as raised:
            client.list_studies()
    assert raised.type is kind


@pytest.mark.slow
def test_a_result_too_large_for_the_proxy_is_refused_at_once_and_logged(tmp_path, address, caplog):
    rule = f"client_max_body_size 4k; grpc_pass {address}"
    with nginx(tmp_path, rule) as proxy, Client(proxy) as client:
        [trial] = (study := client.open_study(spec())).ask()
        with pytest.raises(ManypeaksError, match=r"a proxy .* HTTP 413 .*client_max_body_size"):
            trial.tell({"value": 0.625, "curve": [0.5] * 1000})
        assert f"not acknowledged: trial {trial.id}" in caplog.text
        trial.tell(0.625)
        assert study.status().completed == 1


@pytest.mark.slow
@pytest.mark.parametrize("status", [429, 500, 502, 503])
def test_a_proxy_whose_server_is_away_is_waited_for_and_then_named(tmp_path, status):
    rule = f"grpc_pass 127.0.0.1:{free_port()}" if status == 502 else f"return {status}"
    with nginx(tmp_path, rule) as proxy, Client(proxy, patience=0.2) as client:
        began = time.monotonic()
        with pytest.raises(UnavailableError, match=f"a proxy .* HTTP {status}"):
            client.list_studies()
    assert time.monotonic() - began >= 0.2


@pytest.mark.slow
def test_a_proxy_without_http_2_is_named(tmp_path):
    with (
        nginx(tmp_path, "return 404", protocol="") as proxy,
        Client(proxy, patience=0.2) as client,
        pytest.raises(UnavailableError, match=r"A proxy .* gRPC needs HTTP/2"),
    ):
        client.list_studies()


@pytest.mark.parametrize("variable", ["grpc_proxy", "https_proxy", "http_proxy"])
def test_a_variable_that_diverts_a_connection_is_named_without_its_password(monkeypatch, variable):
    proxy = f"127.0.0.1:{free_port()}"
    monkeypatch.setenv(variable, f"http://me:hunter2@{proxy}/")
    with Client(REMOTE, patience=0) as client, pytest.raises(UnavailableError) as raised:
        client.list_studies()
    grpcs, ours = str(raised.value).split("). The variable ")
    assert proxy in grpcs
    assert ours == (
        f"{variable} sends the connection through the proxy at {proxy}. "
        "To connect directly, add peaks.invalid to no_proxy"
    )


@pytest.mark.parametrize(
    ("address", "variables", "diverted"),
    [
        (REMOTE, {"no_proxy": "other.invalid,"}, True),
        (REMOTE, {"no_proxy": "invalid", "no_grpc_proxy": "other"}, True),
        ("10.2.0.1:1", {"no_proxy": "10.1.0.0/16"}, True),
        ("10.1.0.1:1", {"no_proxy": "10.1.0.0/16"}, False),
        (f"dns:///{REMOTE}", {"no_proxy": "a, .INVALID"}, False),
        (REMOTE, {"grpc_proxy": ""}, False),
        (REMOTE, {"https_proxy": "socks5://127.0.0.1:1"}, False),
        ("localhost:1", {}, False),
        ("unix:/run/peaks", {}, False),
    ],
)
def test_a_variable_is_blamed_only_if_grpc_follows_it(monkeypatch, address, variables, diverted):
    for name, value in ({"https_proxy": "http://127.0.0.1:1"} | variables).items():
        monkeypatch.setenv(name, value)
    assert bool(proxies.diversion(address)) == diverted
