"""CSV files as people save them, and the export's way back in."""

import csv
import io
import json

import optuna
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from manypeaks.cli.exchange import exporting
from manypeaks.cli.exchange.importing import Hints, read_trials
from manypeaks.client import Client, InvalidError
from manypeaks.client.spec.study_file import read_spec
from manypeaks.client.tabular.cells import Decimal
from tests.support.problems import himmelblau, spec, work

PARAMETERS = {
    "Höhe": {"low": 0, "high": 5000},
    "ribs": {"type": "int", "low": 1, "high": 40},
    "alloy": {"choices": ["Stähle", "brass, cast"]},
    "hollow": {"type": "bool"},
}
HEADER = "Höhe,ribs,alloy,hollow,value\n"
CLEAN = HEADER + '1234.5,3,Stähle,true,-7.5e-05\n0.25,40,"brass, cast",false,2\n'
GERMAN = "Höhe;ribs;alloy;hollow;value\r\n1.234,5;3;Stähle;WAHR;-7,5E-05\r\n"
GERMAN += "0,25;40;brass, cast;FALSCH;2\r\n"
MEANT = [((1234.5, 3, "Stähle", True), -7.5e-05), ((0.25, 40, "brass, cast", False), 2)]


@pytest.fixture
def read(tmp_path):
    def read(content, parameters=PARAMETERS, **hints):
        path = tmp_path / "old.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        trials = read_trials(
            read_spec(spec(parameters=parameters)).study, path, Hints(**hints)
        ).trials
        return [
            (tuple(t["params"].values()), t.get("value", t.get("failure_reason"))) for t in trials
        ]

    return read


SAVED = {
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "mac-roman"]},
    "German Excel": ("sep=;\r\n" + GERMAN).encode("cp1252"),
    "DOS": GERMAN.encode("cp850") + b"\x1a",
    "tabs": GERMAN.replace(";", "\t").encode("utf-16"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "title": 'Runs of "Höhe, ribs\n,,,,\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,\n\n  \n# rig 2\n"),
    "letter case": CLEAN.upper(),
    "decomposed": CLEAN.replace("ö", "o\u0308").replace("ä", "a\u0308"),
    "padding": GERMAN.replace(";", " ;\u00a0"),
    "joined files": CLEAN.replace("05\n", "05\n\ufeff" + HEADER),
    "NumPy": "# " + CLEAN,
    "other columns": 'Value,"my\nnotes",hollow,alloy,ribs,Höhe,\n'
    '-7.5D-05,"5"" pipe,\nbent",1,Stähle,3.0,"1,234.5",\n2,,no,"brass, cast",40,.25\n',
}


@pytest.mark.parametrize("name", SAVED)
def test_however_it_was_saved_it_means_the_same(read, name):
    assert read(SAVED[name]) == read(CLEAN) == MEANT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("40", "41"), "line 3: ribs: 41.0 is outside 1 to 40. .* --skip-outside"),
        (CLEAN.replace("40", "3.5"), "line 3: ribs: 3.5 is not a whole number"),
        (CLEAN.replace("0.25", ""), "line 3: Höhe: is empty"),
        (CLEAN.replace("0.25", "25%"), "line 3: Höhe: '25%' is not a number"),
        (CLEAN.replace("Stähle", "tin"), "line 2: alloy: 'tin' is not one of"),
        (CLEAN.replace(",2\n", ",#####\n"), "line 3: the value: '#####' is not a number"),
        (CLEAN.replace("0.25", "0,25"), "line 3: has 6 cells, and the header has 5"),
        (CLEAN.replace(",2\n", ""), "line 3: has 4 cells"),
        (CLEAN.replace("-7.5", '"-7.5'), "line 2: a quote is not closed"),
        (GERMAN.replace("0,25", "0.25"), "mixes .* line 2 has '1.234,5', and line 3 has '0.25'"),
        (CLEAN.replace("Höhe", "Höhe (mm)"), r"line 1: .*--column 'Höhe=Höhe \(mm\)'"),
        (CLEAN.replace("value", "loss"), "line 1: .*--value COLUMN, or --try-first.*'loss'"),
        (CLEAN.replace("value", "value,RIBS"), "line 1: columns 2 and 6 could both be ribs"),
        (HEADER, "no rows below the header"),
        ("\n", "it is empty"),
        (b"PK\x03\x04\xff", "it is a workbook"),
    ],
)
def test_a_wrong_file_is_refused_by_line_and_cause(read, content, message):
    with pytest.raises(InvalidError, match=message):
        read(content)


@pytest.mark.parametrize(("mark", "point", "comma"), [(",", 1234, 1.234), (".", 1.234, 1234)])
def test_a_number_that_could_have_thousands_is_not_guessed(read, mark, point, comma):
    content = f"Höhe;ribs;alloy;hollow;value\n1;1;Stähle;1;1{mark}234"
    with pytest.raises(InvalidError, match="line 2: '1.234' could have decimals or thousands"):  # noqa: RUF043
        read(content)
    assert [read(content, decimal=each)[0][1] for each in Decimal] == [point, comma]


def test_hints_name_columns_and_leave_out_rows(read):
    renamed = CLEAN.replace("value", "Loss").replace("ribs", "n")
    assert read(renamed, value="loss", columns={"ribs": "N"}) == MEANT
    assert read(CLEAN.replace("40", "41"), skip_outside=True) == MEANT[:1]
    assert read(CLEAN, try_first=True) == [(point, None) for point, _ in MEANT]


def test_rows_with_no_value_are_points_to_try(read):
    assert read(CLEAN.replace(",2\n", ",\n")) == [MEANT[0], (MEANT[1][0], None)]
    assert read("x\n1,5\n2", {"x": {"low": 0, "high": 9}}) == [((1.5,), None), ((2,), None)]


def test_names_that_differ_only_in_case_are_told_apart(read):
    both = {name: {"low": 0, "high": 9} for name in ("r", "R")}
    assert read("R,r,value\n1,2,3", both) == [((2, 1), 3)]


@pytest.mark.filterwarnings("ignore:.*is experimental")
def test_optunas_export_is_read_as_it_is(read):
    def objective(trial):
        height = trial.suggest_float("Höhe", 0, 5000)
        if trial.number == 1:
            raise ValueError
        trial.suggest_int("ribs", 1, 40)
        trial.suggest_categorical("alloy", PARAMETERS["alloy"]["choices"])
        trial.set_user_attr("note", trial.suggest_categorical("hollow", [True, False]))
        if trial.number == 2:
            trial.report(-1, 0)
            raise optuna.TrialPruned
        return height / 7 if trial.number != 3 else float("nan")

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, n_trials=8, catch=ValueError)
    study.ask()
    meant = [
        (tuple(t.params.values()), t.value or "it was imported as failed")
        for t in study.trials
        if t.number not in (1, 2, 8)
    ]
    assert read(study.trials_dataframe().to_csv()) == meant
    study.set_metric_names(["stress"])
    assert read(study.trials_dataframe().to_csv(index=False)) == meant


TEXT = st.text(st.sampled_from("=+-@'\";,\t\r\n #aA1.é"), max_size=5)
NAMES = st.sampled_from(["value", "State", "=x", "a,b", "params_x", "x", "X", "#", "trial"])


@settings(derandomize=True, deadline=None, database=None)
@given(
    names=st.lists(NAMES, min_size=2, max_size=2, unique=True),
    choices=st.lists(TEXT, min_size=1, max_size=4, unique=True),
    number=st.floats(-1e300, 1e300),
)
def test_an_export_reads_back_exactly_and_holds_no_formula(
    tmp_path_factory, names, choices, number
):
    parameters = {names[0]: {"choices": choices}, names[1]: {"low": -1e300, "high": 1e300}}
    study = read_spec(spec(parameters=parameters)).study
    points = [dict(zip(names, (choice, number), strict=True)) for choice in choices]
    fields = [("1-a", "completed", number, point, None, False, None) for point in points]
    rows = [dict(zip(exporting._TRIAL_KEYS, each, strict=True)) for each in fields]
    text = io.StringIO()
    exporting.write_csv(exporting.Rows(study, exporting._TRIAL_KEYS, iter(rows)), text, True)
    (path := tmp_path_factory.getbasetemp() / "out.csv").write_bytes(text.getvalue().encode())
    trials = read_trials(study, path, Hints()).trials
    assert [(each["params"], each["value"]) for each in trials] == [(p, number) for p in points]
    cells = {cell for row in csv.reader(io.StringIO(text.getvalue(), "")) for cell in row}
    assert not [cell for cell in cells - {str(number)} if cell.strip().startswith(tuple("=+-@"))]


@pytest.mark.slow
@pytest.mark.parametrize("store", ["valkey"], indirect=True)
def test_export_and_import_between_studies(inline, address, monkeypatch, tmp_path):
    monkeypatch.setenv("MANYPEAKS_SERVER", address)
    with Client(address) as client:
        study, copy = (client.open_study(spec(name=n, budget=200)) for n in ("test", "copy"))
        study.ask()[0].fail('=HYPERLINK("x")\nsecond line')
        work(study)
        inline("export", "test", "-o", "all.csv")
        rows = list(csv.DictReader((tmp_path / "all.csv").open(newline="")))
        assert rows[0]["failure_reason"] == '\'=HYPERLINK("x")\nsecond line'
        assert all(float(r["value"]) == himmelblau(float(r["x"]), float(r["y"])) for r in rows[1:])

        (tmp_path / "bad.csv").write_text("x,y,value\n" + "1,1,1\n" * 1500 + "1,oops,1\n")
        refused = inline("import", "copy", "bad.csv", status=2).stderr
        assert "bad.csv: line 1502: y: 'oops' is not a number\nNothing was imported" in refused
        assert "Imported 200 results." in inline("import", "copy", "all.csv").stdout
        for name in ("copy", "test"):
            said = inline("import", name, "all.csv").stdout
            assert said == "Imported 0 results.\nLeft out 200 rows that the study already had.\n"
        lines = inline("export", "copy", "--format", "jsonl").stdout.splitlines()
        assert [(each["params"], each["value"]) for each in map(json.loads, lines)] == [
            (each.params, each.value) for each in study.list_trials()
        ]
        assert copy.status().completed == 0
        assert next(copy.list_trials()).failure_reason == '=HYPERLINK("x")\nsecond line'

        inline("export", "test", "--optima", "-o", "optima.jsonl")
        listed = map(json.loads, (tmp_path / "optima.jsonl").read_text().splitlines())
        exported = [each for each in listed if each["kind"] == "optimum"]
        assert [each["params"] for each in exported] == [each.params for each in study.optima()]
        assert list(exported[0]["margins"]) == ["x", "y"]
    absent = inline("export", "absent", "-o", "all.csv", status=1)
    assert "Studies there: copy, test" in absent.stderr
    assert len(list(csv.DictReader((tmp_path / "all.csv").open(newline="")))) == 200
    assert "cannot write" in inline("export", "test", "-o", "no/a.csv", status=1).stderr
