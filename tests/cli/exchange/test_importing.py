"""What `import` does to a study, and what it says."""

import io

import pytest

from manypeaks.cli.exchange import exporting, importing, progress
from manypeaks.cli.exchange.importing import Hints, import_file
from manypeaks.client import InvalidError, UnavailableError
from manypeaks.client.rpc import batches, imports
from tests.support.problems import spec

# None of this depends on the store, so the machine's Redis need not repeat it.
pytestmark = pytest.mark.parametrize("store", ["valkey"], indirect=True)


@pytest.fixture
def small_batches(monkeypatch):
    """Makes ten rows a request, and has them wait in a file, as a large import does."""
    monkeypatch.setattr(batches, "MAX_BATCH", 10)
    monkeypatch.setattr(importing, "MAX_BATCH", 10)
    monkeypatch.setattr(imports, "SPOOL_BYTES", 1)


@pytest.fixture
def table(tmp_path):
    (path := tmp_path / "old.csv").write_text(
        "x,y,value\n" + "".join(f"{row / 10},1,{row}\n" for row in range(35))
    )
    return path


def test_the_command_says_what_became_of_every_row(inline, address, client, tmp_path):
    study = client.open_study(spec())
    (tmp_path / "log").write_text("1 7.5 ok\n2 NA ok\n3 0.1 doubtful\n4 2 killed\n5 3 gut\n")
    flags = "--set", "y=2", "--header", "x,value,status", "--success", "gut", "--server", address
    assert inline("import", "test", "log", *flags).stdout.splitlines() == [
        "Imported 3 results.",
        "That includes 1 failure.",
        "Left out 1 row marked doubtful, on line 3.",
        "Left out 1 row marked killed, on line 4.",
        "A status that is not known is not taken for success. If one means that, import the file "
        "again with a flag such as --success doubtful. If the column holds no statuses, pass "
        "--column status=",
        "Set y to 2 in 3 rows that lacked it.",
    ]
    assert study.status().best.params == {"x": 5, "y": 2}


def test_a_wrong_last_row_imports_nothing(client, small_batches, table):
    study = client.open_study(spec())
    table.write_text(table.read_text() + "1,oops,1\n")
    with pytest.raises(InvalidError, match=r"line 37: y: 'oops' .*\nNothing was imported"):
        import_file(study, table, Hints())
    assert study.status().imported == 0


def test_an_import_that_is_cut_short_says_how_far_it_came(
    client, small_batches, table, monkeypatch, caplog
):
    study, calls = client.open_study(spec()), []
    call = study._transport.call

    def fail_the_third(method, request):
        calls.append(request)
        if len(calls) == 3:
            raise UnavailableError("gone")
        return call(method, request)

    monkeypatch.setattr(progress, "FIRST_SECONDS", 0)
    monkeypatch.setattr(progress, "LATER_SECONDS", 0)
    caplog.set_level("INFO", "manypeaks.cli")
    with monkeypatch.context() as patch:
        patch.setattr(study._transport, "call", fail_the_third)
        with pytest.raises(UnavailableError):
            import_file(study, table, Hints())
    assert caplog.messages[0].startswith("Checking: ")
    assert caplog.messages[-2] == "Importing: 57%"
    assert "has the first 20 of 35 rows, up to line 21, and perhaps" in caplog.messages[-1]
    assert study.status().imported == 20
    import_file(study, table, Hints())
    assert sorted(each.value for each in study.list_trials()) == list(range(35))


@pytest.mark.parametrize("as_csv", [True, False])
def test_a_withdrawn_trial_is_exported_as_such_and_never_comes_back(client, tmp_path, as_csv):
    study, copy = (client.open_study(spec(name=name)) for name in ("test", "copy"))
    good, mistyped, failed, _pending = study.ask(4)
    good.tell({"value": 1 / 3, "drop": [1.0, 2.5]})
    mistyped.tell(-99)
    failed.fail("=no mesh; -1\n at node 7 ")
    study.withdraw([mistyped.id])
    text, rows = io.StringIO(newline=""), exporting.trials_of(study)
    exporting.write_csv(rows, text, True) if as_csv else exporting.write_json_lines(rows, text)
    assert text.getvalue().count("withdrawn") == 1
    (path := tmp_path / "all").write_bytes(text.getvalue().encode())
    for each in (study, copy):
        import_file(each, path, Hints())
        assert each.status().best.value == 1 / 3

    def results(source):
        trials = (each for each in source.list_trials() if each.state in ("completed", "failed"))
        return [(t.params, t.state, t.value, t.outputs, t.failure_reason) for t in trials]

    assert results(copy) == results(study)
    assert len(list(copy.list_trials())) == 2
