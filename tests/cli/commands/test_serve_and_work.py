import re
import signal

import pytest

from manypeaks.client import Client
from tests.support.problems import spec, write_function
from tests.support.processes import free_port, wait_until

MEET_THE_OTHER_WORKER = """\
pathlib.Path("calls", str(os.getpid())).open("a").write(".")
while len(os.listdir("calls")) < 2: time.sleep(0.01)
"""


@pytest.mark.slow
def test_two_work_processes_spend_exactly_the_budget(cli, store, tmp_path):
    (tmp_path / "calls").mkdir()
    study = write_function(tmp_path, MEET_THE_OTHER_WORKER, budget=1001)
    server = cli.serve("--redis", store.url)
    workers = [cli.start("work", study, "--server", server.address, "--json") for _ in range(2)]
    for worker in workers:
        result = worker.exits().json
        assert (result["state"], result["completed"], result["pending"]) == ("finished", 1001, 0)
    assert sum(len(file.read_text()) for file in (tmp_path / "calls").iterdir()) == 1001

    variables = {"MANYPEAKS_SERVER": server.address}
    assert "1,001 completed" in cli("show", "test", env=variables).stdout
    [_, row] = cli("list", env=variables).stdout.splitlines()
    assert row.split()[:6] == ["test", "finished", "1001", "0", "0", "1001"]
    cli("delete", "test", env=variables)
    assert cli("list", "--json", env=variables).json == {"studies": []}
    assert "no study 'test'" in cli("show", "test", env=variables, status=1).stderr
    assert store.redis.keys() == []


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_serve_stops_cleanly_and_its_folder_keeps_the_study(cli, number):
    server = cli.serve()
    with Client(server.address) as client:
        study = client.open_study(spec())
        study.ask()[0].tell(2.5)
        updates = study.watch()
        next(updates)
        server.signal(number)
        server.exits(0)
    # The flag beats the variable.
    variables = {"MANYPEAKS_SERVER": server.address}
    shown = cli("show", "test", "--data", ".manypeaks", "--json", env=variables)
    assert shown.json["best"]["value"] == 2.5


@pytest.mark.slow
def test_a_worker_keeps_its_result_while_the_server_is_away(cli, tmp_path):
    body = "pathlib.Path('calls').open('a').write('.')\n"
    body += "while not os.path.exists('go'): time.sleep(0.01)"
    server = cli.serve()
    worker = cli.start("work", write_function(tmp_path, body, budget=1), "--server", server.address)
    wait_until((tmp_path / "calls").exists)
    server.kill()
    (tmp_path / "go").touch()
    wait_until(lambda: re.search(r"waiting up to 59\d s for the server", worker.stderr))
    cli.serve(listen=server.address)
    assert "1 completed" in worker.exits().stdout
    assert (tmp_path / "calls").read_text() == "."


@pytest.mark.slow
def test_a_port_in_use_is_refused(cli):
    second = cli("serve", "--listen", cli.serve().address, status=1)
    assert "the port is in use" in second.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("serve --listen 50051", 1, "must be HOST:PORT"),
        ("serve --redis 127.0.0.1:{port}", 1, "must look like redis://"),
        ("serve --redis redis://:secret@127.0.0.1:{port}", 1, "cannot use Redis"),
        ("serve --redis redis://127.0.0.1:{port} --data d", 2, "only one of --redis and --data"),
        ("show a --server 127.0.0.1:{port}", 1, "no answer from a manypeaks server"),
        ("list --data typo", 2, "typo is not a manypeaks data folder"),
        ("run absent.toml", 2, "cannot read absent.toml"),
        ("run absent.toml --workers 0", 2, "--workers"),
    ],
)
def test_a_wrong_flag_is_explained(cli, arguments, status, message):
    # If `serve` wrongly accepted its flags, it must not take the default address.
    variables = {"MANYPEAKS_LISTEN": "127.0.0.1:0"}
    stderr = cli(*arguments.format(port=free_port()).split(), status=status, env=variables).stderr
    assert message in stderr
    assert "secret" not in stderr
