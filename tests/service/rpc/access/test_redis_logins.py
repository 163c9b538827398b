"""Redis's passwords, users and TLS."""

import re
from urllib.parse import quote

import pytest

from manypeaks.client import UnavailableError
from manypeaks.service.errors import StartupError
from manypeaks.service.storage.connection import connect
from tests.conftest import program
from tests.support.logins import acl_rule, use
from tests.support.problems import spec
from tests.support.processes import RedisServer, client_of, free_port, replica_of
from tests.support.secrets import Authority, replace

pytestmark = pytest.mark.slow

PASSWORD = "secret:/@#?%é 1"


@pytest.fixture
def locked(tmp_path):
    with RedisServer(tmp_path / "store", program("redis-server"), password=PASSWORD) as server:
        yield server


def test_a_password_works_in_the_url_or_in_a_file(locked, tmp_path):
    use(f"redis://:{quote(PASSWORD, safe='')}@{locked.address}")
    (file := tmp_path / "password").write_text(PASSWORD + "\n", "utf-16", newline="\r\n")
    use(locked.url, password_file=file)


def test_the_manuals_acl_user_can_do_all_that_is_needed(locked, tmp_path):
    locked.redis.execute_command(*acl_rule("its-own"))
    use(f"redis://manypeaks:its-own@{locked.address}/1")
    use(f"redis://manypeaks@{locked.address}", password_file=replace(tmp_path / "file", "its-own"))
    assert [entry for entry in locked.redis.acl_log() if entry["reason"] != "auth"] == []


@pytest.mark.parametrize(
    ("taken", "lacking"),
    [
        ("-@scripting", "+@scripting"),
        ("-evalsha", "+@scripting"),
        ("-eval -info", "+info +@scripting"),
        ("-time -@write", "+time +@write"),
        ("-@read", "+@read"),
        ("resetkeys ~other:*", "~manypeaks:*"),
    ],
)
def test_a_login_is_told_which_rights_it_lacks(store, taken, lacking):
    store.redis.execute_command(*acl_rule("its-own"), *taken.split())
    try:
        with pytest.raises(StartupError, match=re.escape(f"login lacks {lacking}. In all")):
            connect(f"redis://manypeaks:its-own@{store.address}")
    finally:
        store.redis.acl_deluser("manypeaks")


@pytest.mark.parametrize("taken", ["-@scripting", "-zadd"])
def test_a_right_that_is_lost_later_is_named_with_those_needed(store, taken):
    store.redis.execute_command(*acl_rule("its-own"))
    try:
        with replica_of(f"redis://manypeaks:its-own@{store.address}") as client:
            study, client.patience = client.open_study(spec()), 0
            store.redis.execute_command("ACL", "SETUSER", "manypeaks", taken)
            with pytest.raises(UnavailableError, match=r"manypeaks needs .*\+@scripting"):
                study.ask()
    finally:
        store.redis.acl_deluser("manypeaks")


def test_the_password_file_can_change_with_no_restart(locked, tmp_path):
    file = replace(tmp_path / "password", PASSWORD)
    with connect(locked.url, password_file=file) as database, client_of(database) as client:
        study = client.open_study(spec())
        locked.redis.config_set("requirepass", "new")
        replace(file, "new")
        assert locked.redis.client_kill_filter(_type="normal", skipme=True)
        assert study.ask()


def test_rediss_checks_the_certificate_and_can_show_one(tmp_path):
    ca, port = Authority(tmp_path), free_port()
    (cert, key), (our_cert, our_key) = ca.issue("redis"), ca.issue("replica", "replica.example")
    flags = ["--tls-port", port, "--tls-cert-file", cert, "--tls-key-file", key]
    flags += ["--tls-ca-cert-file", ca.file]
    ours = f"ssl_certfile={our_cert}&ssl_keyfile={our_key}"
    with RedisServer(tmp_path / "store", program("redis-server"), flags=flags):
        use(f"rediss://127.0.0.1:{port}?{ours}&ssl_ca_certs={ca.file}")
        for url, message in [
            (f"rediss://127.0.0.1:{port}?{ours}", "certificate verify failed"),
            (f"rediss://localhost:{port}?{ours}&ssl_ca_certs={ca.file}", "Hostname mismatch"),
        ]:
            with pytest.raises(StartupError, match=message):
                connect(url)


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("redis://{}", "[Aa]uthentication required"),
        ("redis://:secret@{}", "invalid username-password pair"),
        ("redis://nobody:secret@{}", "invalid username-password pair"),
        ("redis://secret@{}", "invalid username-password pair|[Aa]uthentication required"),
        ("redis://{}?password=secret", "invalid username-password pair"),
        ("redis://:a/secret@{}", "percent-encoded"),
        ("redis://:secret#1@{}", "percent-encoded"),
        ("redis://:secret?1@{}", "percent-encoded"),
        ("redis://:[secret]@{}", "percent-encoded|invalid username-password pair"),
        ("redis://user:secret", "must look like"),
        ("reddis://:secret@{}", "must look like"),
        ("redis+cluster://:secret@{}", "cannot use Redis"),
        ("redis+sentinel://:secret@{}/main?sentinel_password=secret", "cannot use Redis"),
    ],
)
def test_no_error_repeats_a_password(locked, caplog, url, message):
    with pytest.raises(StartupError, match=message) as caught:
        connect(url.format(locked.address))
    assert "secret" not in str(caught.value) + caplog.text
    assert caught.value.__suppress_context__
