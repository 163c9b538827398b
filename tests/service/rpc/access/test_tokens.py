"""Token files at both ends, and changing them with no restart."""

import logging
from concurrent.futures import ThreadPoolExecutor

import pytest

from manypeaks.client import AccessError, Client, InvalidError
from manypeaks.service import metrics
from manypeaks.service.errors import StartupError
from manypeaks.service.rpc.access.policy import Policy
from manypeaks.service.rpc.access.reloading import Reloading
from manypeaks.service.rpc.access.tokens import Role, Tokens
from tests.support.problems import spec, write_function
from tests.support.processes import wait_until
from tests.support.secrets import READER, STRANGER, WRITER, guarded, replace, write_tokens

SAVED_AS = [
    ("utf-8", "\n"),
    ("utf-8-sig", "\r\n"),
    ("utf-16", "\r\n"),
    ("utf-16-be", "\n"),
    ("cp1252", "\r"),
]


@pytest.fixture
def tokens(tmp_path):
    return write_tokens(tmp_path)


@pytest.fixture
def address(own_store, tokens):
    with guarded(own_store, tokens=tokens) as address:
        yield address


def admits(address, token):
    with Client(address, token=token) as client:
        try:
            client.list_studies()
        except AccessError:
            return False
    return True


@pytest.mark.parametrize(("encoding", "line_end"), SAVED_AS)
def test_files_work_as_people_save_them(address, tmp_path, encoding, line_end):
    text = f"# José's team\n\n Read-Write\t{WRITER}  # rig\nread-only {READER} \nread-only {READER}"
    (file := tmp_path / "saved").write_text(text, encoding, newline=line_end)
    roles = [Tokens.read(file).role_of(token) for token in (WRITER, READER, STRANGER)]
    assert roles == [Role.READ_WRITE, Role.READ_ONLY, None]
    file.write_text(f"{READER} \n\n", encoding, newline=line_end)
    with Client(address, token_file=file) as client:
        assert client.list_studies() == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"# ours\n{WRITER}", "line 2 of the tokens file must be read-only or read-write"),
        (f"{WRITER} read-write", "line 1 of the tokens file must be"),
        (f"admin {WRITER}", "line 1 of the tokens file must be"),
        ("read-write secret", "the token on line 1 of the tokens file must be 16 to 512"),
        (f'read-write "{WRITER}"', "the token on line 1"),
        (f"read-only {READER}\nread-write {READER}", "line 2 .* repeats a token with another role"),
        ("# none yet", "has no tokens"),
        ("\n".join(f"read-only {READER}{n}" for n in range(1001)), "limit of 1,000"),
    ],
    ids=range(8),
)
def test_a_wrong_tokens_file_is_explained_and_not_quoted(tokens, text, message):
    with pytest.raises(StartupError, match=message) as caught:
        Policy.from_files(tokens=replace(tokens, text))
    assert "secret" not in str(caught.value)


def test_a_wrong_token_is_explained_and_not_quoted(tokens):
    for settings, message in [
        ({"token": "secret"}, "the token must be 16 to 512"),
        ({"token": WRITER.encode()}, "the token must be"),
        ({"token_file": tokens}, "must hold one token alone"),
        ({"token_file": WRITER}, "cannot read the token file"),
        ({"token": WRITER, "token_file": tokens}, "not both"),
    ]:
        with pytest.raises(InvalidError, match=message) as caught:
            Client("127.0.0.1:1", **settings)
        assert "secret" not in str(caught.value)


def test_tokens_are_added_and_revoked_with_no_restart(address, tokens):
    replace(tokens, f"read-write {STRANGER}\nread-only {READER}")
    wait_until(lambda: admits(address, STRANGER))
    assert (admits(address, WRITER), admits(address, READER)) == (False, True)
    replace(tokens, "")
    wait_until(lambda: not admits(address, READER))


@pytest.mark.parametrize("damage", [lambda file: file.unlink(), lambda file: replace(file, WRITER)])
def test_a_damaged_file_locks_no_one_out(address, tokens, caplog, damage):
    alarm = metrics.RELOAD_FAILED.labels("tokens")._value.get
    damage(tokens)
    wait_until(lambda: "keeping the old tokens" in caplog.text)
    assert (alarm(), admits(address, WRITER)) == (1, True)
    assert "secret" not in caplog.text
    write_tokens(tokens.parent)
    wait_until(lambda: alarm() == 0)


def test_a_file_that_is_seen_half_written_is_ignored():
    readings = iter(["old", "", "new", "new"])
    file = Reloading("tokens", lambda: [next(readings)])
    assert [file.refresh() or file.value for _ in range(3)] == [["old"], ["old"], ["new"]]


def test_a_stream_ends_with_its_token(address, tokens):
    with Client(address, token=WRITER) as writer, Client(address, token=READER) as reader:
        study = writer.open_study(spec())
        next(updates := reader.study("test").watch())
        replace(tokens, f"read-write {WRITER}")
        wait_until(lambda: not admits(address, READER))
        study.ask()
        with pytest.raises(AccessError, match="does not know that token"):
            next(updates)


def test_a_worker_keeps_its_result_until_its_new_token_arrives(address, tokens, tmp_path, caplog):
    own = replace(tmp_path / "own", WRITER)
    with ThreadPoolExecutor() as pool, Client(address, token_file=own) as client:
        study = client.open_study(spec())
        [trial] = study.ask()
        replace(tokens, f"read-write {STRANGER}")
        wait_until(lambda: not admits(address, WRITER))
        told = pool.submit(trial.tell, 2.5)
        wait_until(lambda: "does not know that token" in caplog.text)
        replace(own, STRANGER)
        assert told.result() is None
        assert study.status().best.value == 2.5


@pytest.mark.parametrize(
    "listen", ["0.0.0.0:1", "[::]:1", "192.0.2.1:1", "localhost.example:1", "127.0.0.1.example:1"]
)
def test_any_address_but_loopback_needs_a_guard_or_leave(tokens, listen):
    with pytest.raises(StartupError, match="--allow-unauthenticated"):
        Policy().risk_on(listen)
    assert "no authentication" in Policy(allow_unauthenticated=True).risk_on(listen)
    assert "in the clear" in Policy.from_files(tokens).risk_on(listen)


@pytest.mark.parametrize("listen", ["127.0.0.1:1", "127.1.2.3:1", "[::1]:1", "LocalHost:1"])
def test_loopback_needs_nothing(listen):
    assert Policy().risk_on(listen) is None


def test_serve_refuses_to_run_open_before_it_makes_anything(cli, tmp_path):
    # An address kept for documentation, which no machine could bind.
    refused = cli("serve", "--listen", "192.0.2.1:50051", status=1)
    assert "is not a loopback address" in refused.stderr
    assert not (tmp_path / ".manypeaks").exists()


def test_a_token_that_would_cross_in_the_clear_is_warned_of(caplog):
    with caplog.at_level(logging.WARNING):
        Client("127.0.0.1:1", token=WRITER).close()
        assert caplog.text == ""
        Client("server.invalid:1", token=WRITER).close()  # Making a client connects to nothing.
    assert "in the clear" in caplog.text


@pytest.mark.slow
def test_commands_take_tokens_and_show_them_to_no_one(cli, tokens, tmp_path):
    server = cli.serve("--tokens", tokens)
    study = write_function(tmp_path, "assert 'secret' not in str(os.environ)", budget=3)

    def run(*arguments, token="", status=0):
        variables = {"MANYPEAKS_SERVER": server.address, "MANYPEAKS_TOKEN": token}
        command = cli(*arguments, env=variables, status=status)
        assert "secret" not in command.stdout + command.stderr + server.stderr
        return command

    assert run("work", study, "--json", token=WRITER).json["completed"] == 3
    assert "pass --token-file, or set MANYPEAKS_TOKEN" in run("list", status=1).stderr
    assert "does not know that token" in run("work", study, token=STRANGER, status=1).stderr
    assert "read-only" in run("delete", "test", token=READER, status=1).stderr
    assert "cannot read" in run("list", "--token-file", WRITER, status=2).stderr
    file = replace(tmp_path / "own", READER)
    assert "3 completed" in run("show", "test", "--token-file", file, token=STRANGER).stdout
