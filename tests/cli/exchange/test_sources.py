"""Files as other programs write them. Each holds the same three trials, with made-up numbers.

The layouts of Dakota 6.16 and R 4.2 follow files that those programs wrote. NumPy, pandas and
Optuna write their own here.
"""

import io

import numpy as np
import optuna
import pandas as pd
import pytest

from manypeaks.client import InvalidError

NAMES = ["bore", "bend", "fins", "value"]
MEANT = [(12.5, -30.0, 4, 7.25), (0.75, 45.5, 11, "failed"), (40.0, 8.0, 2, 1250.5)]
CSV = "bore,bend,fins,value\n12.5,-30,4,7.25\n0.75,45.5,11,NA\n40,8,2,1250.5\n"
SPACED = CSV.replace(",", " ")
FRAME = pd.read_csv(io.StringIO(CSV))
R_TABLE = '"bore" "bend" "fins" "value" "note"\n"3" 12.5 -30 4 7.25 "5\\" pipe"\n'
R_TABLE += '"1" 0.75 45.5 11 NA NA\n"b 2" 40 8 2 1250.5 ""\n'
DAKOTA = """\
%eval_id interface bore           bend           fins           value
1        NO_ID      12.5           -30            4              7.25
2        NO_ID      0.75           45.5           11             nan
3        NO_ID      40             8              2              1250.5
"""
ALIGNED = """\
run name  started           bore  bend  fins   value  status
--------  ----------------  ----  ----  ----  ------  ------
first go  2031-05-01 09:00  12.5   -30     4    7.25  ok
second    2031-05-01 10:30  0.75  45.5    11          timed out
third     2031-05-02 08:15    40     8     2  1250.5  ok
"""


def savetxt(**options):
    np.savetxt(text := io.StringIO(), FRAME.to_numpy(), **options)
    return text.getvalue()


def without(text, *places):
    rows = [line.lstrip("%").split() for line in text.splitlines()]
    return "".join("  ".join(np.delete(row, places)) + " \n" for row in rows)


def prefixed(prefix, result="value"):
    return CSV.replace("bore,bend,fins,value", f"{prefix}bore,{prefix}bend,{prefix}fins,{result}")


FILES = {
    "Dakota, annotated": DAKOTA,
    "Dakota, header and eval_id": "%" + without(DAKOTA, 1),
    "Dakota, header and interface_id": "%" + without(DAKOTA, 0),
    "Dakota, header": "%    " + without(DAKOTA, 0, 1),
    "savetxt": savetxt(header=" ".join(NAMES), footer="3 runs"),
    "savetxt, commas": savetxt(header=",".join(NAMES), delimiter=","),
    "savetxt, commas only in the header": savetxt(header=", ".join(NAMES)),
    "savetxt, commas only in the rows": savetxt(header=" ".join(NAMES), delimiter=","),
    "savetxt, a title": savetxt(
        header="value by bore bend fins\nbend bore fins value\n" + " ".join(NAMES)
    ),
    "savetxt, appended": savetxt(header=" ".join(NAMES)) + "# bore bend fins value\n",
    "write.csv": '"","bore","bend","fins","value"\n"1",12.5,-30,4,7.25\n"2",0.75,45.5,11,NA\n'
    '"3",40,8,2,1250.5\n',
    "write.csv2": CSV.replace(",", ";").replace(".", ","),
    "write.table": R_TABLE,
    "write.table, decimal commas": R_TABLE.replace(".", ","),
    "write.table, commas": FRAME.to_csv(index_label=False, na_rep="NA")
    .replace("\n0,", '\n"1",')
    .replace("\n1,", '\n"2",')
    .replace("\n2,", '\n"3",'),
    "write.table, no quotes": FRAME.to_csv(sep=" ", index_label=False, na_rep="NA"),
    "write.table, tabs": FRAME.to_csv(sep="\t", index_label=False, na_rep="NA"),
    "to_csv": FRAME.to_csv(na_rep="<NA>"),
    "to_string": FRAME.to_string(),
    "to_json": FRAME.to_json(orient="records", lines=True).replace("null", "NaN"),
    "aligned, with blanks and spaces": ALIGNED,
    "aligned by tabs": "bore\tbend\tfins\tvalue\n12.5\t\t-30\t4\t7.25\n0.75\t45.5\t\t11\tNA\n"
    "40 8\t2\t\t1250.5\n",
    "Markdown": "|bore|bend|fins|value|\n|--:|--:|--:|--:|\n"
    + "".join(f"| {line.replace(',', ' | ')} |\n" for line in CSV.splitlines()[1:]),
    "Excel, German": CSV.replace(",", ";")
    .replace(".", ",")
    .replace("NA", "#WERT!")
    .encode("cp1252"),
    "Excel, French": CSV.replace(",", ";")
    .replace(".", ",")
    .replace("1250", "1\u00a0250")
    .encode("cp1252"),
    "Excel, Swiss": CSV.replace(",", ";").replace("1250", "1’250").encode("cp1252"),
    "Excel, Spanish": CSV.replace("NA", "#¡DIV/0!").encode("cp1252"),
    "Excel, Russian": CSV.replace("NA", "#Н/Д").encode("cp1251"),  # noqa: RUF001
    "Excel, Unicode text": CSV.replace(",", "\t").replace("NA", "#N/A").encode("utf-16"),
    "runs called #1": "run,bore,bend,fins,value\n"
    + "".join(f"#{n},{line}\n" for n, line in enumerate(CSV.splitlines()[1:])),
    "Ray Tune": prefixed("config/"),
    "Ray Tune, nested": prefixed("config/train_loop_config/"),
    "MLflow": prefixed("params.", "metrics.value"),
    "scikit-learn": prefixed("param_"),
    "Optuna's dashboard": prefixed("Param ", "Value"),
    "a prefix that all share": prefixed("pipe."),
}


@pytest.mark.parametrize("name", FILES)
def test_whatever_wrote_it_it_means_the_same(load, name):
    assert load(FILES[name]) == (MEANT, {})


@pytest.mark.parametrize(
    "mark",
    ["NaN", "#DIV/0!", "#NV", "Err:502", "n/a", "None", "null", "-", ".", "-nan(ind)", "crashed"],
)
def test_a_mark_in_place_of_the_value_is_a_failure(load, mark):
    assert load(CSV.replace("NA", mark))[0] == MEANT


@pytest.mark.parametrize(
    ("text", "header"),
    [
        (savetxt(), NAMES),
        ("# 3 runs\n" + savetxt(delimiter=","), NAMES),
        (DAKOTA.partition("\n")[2], ["id", "interface", *NAMES]),
    ],
)
def test_the_columns_of_a_table_with_no_header_are_never_guessed(load, text, header):
    with pytest.raises(InvalidError, match=f"its {len(header)} columns .* --header bore,bend,fins"):
        load(text)
    assert load(text, header=header) == (MEANT, {})
    with pytest.raises(InvalidError, match=f"names 3 columns, and line . has {len(header)} cells"):
        load(text, header=NAMES[:3])


def logged(heading, statuses, prefix=""):
    lines = [f"{status},1,2,3,{count}" for count, status in enumerate(statuses)]
    return "\n".join([f"{heading},{prefix}bore,{prefix}bend,{prefix}fins,value", *lines])


@pytest.mark.parametrize(
    ("heading", "prefix", "success", "failures", "others"),
    [
        ("state", "params_", "COMPLETE", "FAIL", "RUNNING PRUNED WAITING"),
        ("State", "Param ", "TrialState.COMPLETE", "TrialState.FAIL", "TrialState.PRUNED"),
        (
            *("trial_status", "", "COMPLETED", "FAILED"),
            "CANDIDATE STAGED RUNNING ABANDONED DISPATCHED EARLY_STOPPED STALE",
        ),
        ("status", "config/", "TERMINATED", "ERROR", "PENDING RUNNING PAUSED"),
        ("status", "params.", "FINISHED", "FAILED", "RUNNING SCHEDULED KILLED"),
        ("State", "", "finished", "failed crashed", "running pending killed preempting preempted"),
        ("Run Status", "", " OK", "diverged", "terminated cancelled suspect 0 ok?"),
        ("Outcome", "", "done", "error", "doubtful"),
    ],
    ids=["Optuna", "its dashboard", "Ax", "Ray Tune", "MLflow", "W&B", "a lab", "another lab"],
)
def test_only_a_status_that_means_success_gives_a_result(
    load, heading, prefix, success, failures, others
):
    rows, left_out = load(logged(heading, [success, *failures.split(), *others.split()], prefix))
    assert [row[3] for row in rows] == [0, *["failed"] * len(failures.split())]
    assert list(left_out.values()) == [1] * len(others.split())


def test_the_user_can_say_what_a_status_means_and_where_it_is(load):
    text = logged("state", ["solid", "", "withdrawn"])
    assert load(text) == ([], {"marked solid": 1, "with no status": 1, "marked withdrawn": 1})
    assert [row[3] for row in load(text, successes=["Solid", ""])[0]] == [0, 1]
    assert len(load(text, columns={"status": ""})[0]) == 3
    assert len(load(logged("QC", ["ok", "redo"]), columns={"status": "qc"})[0]) == 1
    with pytest.raises(InvalidError, match="a withdrawn result cannot be imported"):
        load(text, successes=["withdrawn"])


@pytest.mark.parametrize(
    ("heading", "statuses", "values"),
    [
        ("status,solver_status", ["ok,converged", "ok,limit", "ok,diverged"], [0, "failed"]),
        ("status,state", ["ok,solid", "killed,liquid"], [0]),
        ("state,user_attrs_status", ["COMPLETE,running"], [0]),
        (
            "status,status_reason",
            ["ok,", "failed,error", "failed,no mesh"],
            [0, "failed", "failed"],
        ),
        ("Lauf", ["done", "cancelled", "done"], [0, 2]),
        ("leak test", ["pass", "fail"], [0, 1]),
        ("success", ["True", "False"], [0, "failed"]),
        ("success", ["0.9", "0.1"], [0, 1]),
        ("exit_code", ["0", "137"], [0, "failed"]),
        ("random_state", ["42"], [0]),
        ("status", ["", ""], [0, 1]),
    ],
)
def test_every_column_of_statuses_counts_and_no_other(load, heading, statuses, values):
    assert [row[3] for row in load(logged(heading, statuses))[0]] == values


def test_a_run_that_reported_nothing_is_no_point_to_try(load):
    mlflow = "run_id,status,metrics.drop,params.bore,params.bend,params.fins\n"
    mlflow += "a,FINISHED,3.5,1,2,3\nb,FINISHED,,1,2,4\nc,FINISHED,3.5,,,\nd,FAILED,,1,,\n"
    assert load(mlflow, value="drop") == (
        [(1, 2, 3, 3.5)],
        {
            "marked finished but with no value": 1,
            "with no parameters": 1,
            "that failed before all parameters were chosen": 1,
        },
    )
    ray = "trial_id,value,config/bore,config/bend,config/fins\na,,1,2,3\n"
    assert load(ray) == ([], {"with no value": 1})


def test_optunas_two_rows_of_headings_keep_their_states(load):
    def objective(trial):
        trial.report(trial.suggest_float("bore", 1, 1), 0)
        if trial.number:
            raise optuna.TrialPruned
        return 2

    (study := optuna.create_study()).optimize(objective, n_trials=2)
    text = study.trials_dataframe(multi_index=True).to_csv()
    assert load(text, {"bore": {"low": 0, "high": 2}}) == ([(1, 2)], {"marked pruned": 1})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (prefixed("log_"), "no column for bore, bend, fins"),
        (prefixed("metrics."), "no column for bore, bend, fins"),
        (CSV.replace("bore", "outer_bore"), "no column for bore.*--column bore=outer_bore"),
        (CSV.replace("bore", "length/bore"), "no column for bore"),
        (prefixed("config/", "config/inlet/bore"), "columns 1 and 4 could both be bore"),
        (CSV + "bend,bore,fins,value\n1,2,3,4\n", "line 5: has other headings than line 1"),
        (SPACED + "# bend bore fins value\n1 2 3 4\n", "line 5: has other headings than line 1"),
        (SPACED.replace(" 45.5", ""), "line 3: has 3 cells, and the header has 4"),
        (SPACED.replace("NA", "7 Pa"), "line 3: has 5 cells, and the header has 4"),
        ("bore,bend,fins,value\n1,2,3,4,5\n2,2,3,4,25\n", "line 2: .* a comma in it needs quotes"),
        (CSV.replace("12.5,-30,4,7.25", "1mm,2°,x4,7 Pa"), "line 2: the value: '7 Pa' is not"),
        (CSV.replace("\n40", "\nmm,deg,,Pa\n40"), "line 4: the value: 'Pa' is not a number"),
        ("bore bend fins value\n2 3 4 5 6\n3 3 4 5 6\n", "line 2: has 5 cells.* --header"),
        (prefixed("config/", "params_bore"), "columns 1 and 4 could both be bore"),
        ("bore,bend,config/fins,config/bore\n1,2,3,4", "columns 1 and 4 could both be bore"),
        (CSV + "3.5\n", "line 5: has 1 cell"),
        ("bore,bend,fins,value\nmm,deg,,Pa\n", "no rows below the header"),
        ('[{"bore": 1}]', "line 1: begins a list"),
        (b"\x1f\x8b\x08", "it is compressed"),
    ],
)
def test_what_could_be_misread_is_refused(load, text, message):
    with pytest.raises(InvalidError, match=message):
        load(text)


def test_a_prefix_tells_a_parameter_from_the_programs_own_column(load):
    parameters = {"pid": {"low": 0, "high": 9999}, "gain": {"low": 0, "high": 9}}
    assert load("value,pid,config/pid,config/gain\n1,4210,2,3", parameters)[0] == [(2, 3, 1)]


@pytest.mark.parametrize("units", ["mm,deg,,Pa", "[mm],°,1,1/s", "%,-,#,10^3 Pa", "mm,1,1,Pa"])
def test_a_row_of_units_is_left_out_and_quoted(load, units):
    shown = ", ".join(filter(None, units.split(",")))
    cause = f"of units ({shown!r}), which must be the study's"
    assert load(CSV.replace("value\n", f"value\n{units}\n")) == (MEANT, {cause: 1})


def test_units_between_spaces_and_a_loggers_two_rows_are_left_out(load):
    assert load(SPACED.replace("value\n", "value\nmm deg Pa\n"))[0] == MEANT
    assert (
        load("TOA5,rig 2\n" + CSV.replace("value\n", "value\nmm,deg,,Pa\nSmp,Smp,Smp,Avg\n"))[0]
        == MEANT
    )


def test_totals_notes_and_rows_that_are_commented_out_are_counted(load):
    text = "run,bore,bend,fins,value\n1,1,2,3,4\n#2,1,2,3,0\n3,2,2,3,6\nMin,1,2,3,4\nSigned: A.\n"
    assert load(text) == (
        [(1, 2, 3, 4), (2, 2, 3, 6)],
        {
            "marked as a comment": 1,
            "below the table ('Min, 1, 2, 3, 4')": 1,
            "below the table ('Signed: A.')": 1,
        },
    )
    corners = "case,bore,bend,fins,value\nmin,1,2,3,4\nnominal,2,2,3,5\nmax,3,2,3,6\n"
    assert len(load(corners)[0]) == 3


def test_set_supplies_only_what_a_row_lacks(load):
    fours = [(*row[:2], 4, row[3]) for row in MEANT]
    assert load(FRAME.drop(columns="fins").to_csv(na_rep="NA"), settings={"fins": "4"})[0] == fours
    for gap in ("", "NA", "nan", "None"):
        text = CSV.replace(",4,", f",{gap},")
        assert load(text, settings={"fins": "4"})[0] == MEANT
        with pytest.raises(InvalidError, match=r"line 2: fins: .* --set fins=VALUE"):
            load(text)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fin": "4"}, "--set: no parameter is 'fin'; did you mean 'fins'"),
        ({"fins": "40"}, "--set fins: 40.0 is outside 1 to 12"),
        ({"bore": "1,250"}, "--set bore: '1,250' could have decimals or thousands"),
        ({"fins": "4"}, "line 2: fins: 'four' is not a number"),
    ],
)
def test_set_hides_no_mistake(load, settings, message):
    with pytest.raises(InvalidError, match=message):
        load(CSV.replace(",4,", ",four,"), settings=settings)


def test_set_does_not_replace_a_choice_that_the_study_no_longer_has(load):
    parameters = {"bore": {"low": 0, "high": 9}, "coat": {"choices": ["tin", "zinc"]}}
    text = "bore,coat,value\n1,NA,3\n2,none,4\n"
    assert load(text, parameters, settings={"coat": "tin"}, skip_outside=True) == (
        [(1, "tin", 3)],
        {"outside the study's ranges": 1},
    )
