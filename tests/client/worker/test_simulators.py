"""Programs as they really are: how they take parameters, what they print, what they start."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from manypeaks.client import InvalidError
from manypeaks.client.worker.evaluators.base import TrialFailedError
from manypeaks.client.worker.evaluators.output import read_value
from tests.conftest import program
from tests.support.evaluators import failure, value_of
from tests.support.processes import is_running, wait_until

FORTRAN = """\
program deck
  real(8) :: x
  read (*, *) x
  print *, 'DECK VERSION 4.2'
  open (7, file='fort.out')
  write (7, '(A, {form})') ' RESULT =', x
end
"""


@pytest.mark.parametrize(
    ("token", "value"),
    [
        *[("0.15-100", 0.15e-100), ("-1.5+105", -1.5e105), ("0.25E 03", 250), ("1.0Q-2", 0.01)],
        *[("1.5f-3", 0.0015), ("2.*^-3", 0.002), ("0x1.8p+3", 12), ("−2.5", -2.5)],
    ],
)
def test_rarer_number_forms_are_read(token, value):
    assert read_value(token, None) == value


@pytest.mark.parametrize("token", ["2024-100", "1.5-3", "1.5 03", "1.#INF", "0x1p9999", "１"])  # noqa: RUF001
def test_what_only_looks_like_them_is_not(token):
    with pytest.raises(TrialFailedError, match=re.escape(repr(token))):
        read_value(token, None)


@pytest.mark.parametrize(
    ("pattern", "output", "value"),
    [
        (r"f = ([-0-9.]+)", "f = -1.5e-05 V", -1.5e-05),
        (r"f = ([-+.\deE]+)", "f = 3.0D-6", 3e-6),
        (r"f = (\d+)", "f = 12.75.", 12.75),
        (r"f = (\S+)", "f = 0.25E 03", 250),
        (r"\d+\.?\d*", "step 3, f = -1.5e-05", -1.5e-05),
        (r"([\d.]+) dB", "gain -2.5e1 dB", -25),
        (r"run-(\d+)", "run-7", 7),
        (r"^([^,]+)", "1.5,2.5", 1.5),
        (r"([^,]+)$", "1,2.5", 2.5),
        (r"^(\d+),", "1,2", 1),
        (r"^.{4}(.{4}).*", "1.002.253.00", 2.25),
    ],
)
def test_a_pattern_never_takes_only_part_of_a_number(pattern, output, value):
    assert read_value(output, re.compile(pattern)) == value


def test_nor_does_it_stop_at_a_decimal_comma():
    with pytest.raises(TrialFailedError, match=r"'1,25E\+02', is not a finite number"):
        read_value("f = 1,25E+02", re.compile(r"f = ([\d.]+)"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("result", [None, r"^ *(\S+)$"])
def test_output_is_read_in_any_encoding_under_colours_and_padding(make, encoding, result):
    text = "Prüfer © 1987\r\n" + "iteration done\r" * 200_000 + "\f \x1b[1;32m2.5\x1b[0m\r\r\n\x1a"
    files = {"log": text.encode(encoding)}
    assert value_of(make(files, command=["cat", "log"], result=result)) == 2.5


@pytest.mark.slow
@pytest.mark.parametrize(("form", "value"), [("D24.16", 7.528061234e-11), ("E24.16", -1.5e-120)])
def test_a_fortran_program_reads_a_deck_and_writes_a_file(make, form, value):
    Path("deck.f90").write_text(FORTRAN.format(form=form))
    subprocess.run([program("gfortran"), "deck.f90", "-o", "deck"], check=True)
    settings = {"templates": {"in": "t"}, "stdin": "in", "output": "fort.out"}
    evaluator = make({"t": "${x}\r\n"}, command=["./deck"], result=r"RESULT = *(\S+)", **settings)
    assert value_of(evaluator, {"x": value, "y": 0}) == value


@pytest.mark.parametrize("value", [7.528061234e-11, True, "a 'b' $(touch no)\n${y} Stähle"])
def test_parameters_arrive_as_json_and_as_variables(make, tmp_path, value):
    script = (
        "import json, os, sys; env = os.environ\n"
        "seen = [json.load(open('params.json')), json.load(sys.stdin)['x'], env['THREADS'],\n"
        "    env['MANYPEAKS_PARAM_x'], env['GAP'], os.path.samefile(env['PWD'], '.')]\n"
        f"json.dump(seen, open({str(tmp_path / 'seen')!r}, 'w')); print(0)"
    )
    env = {"GAP": "${x}mm", "THREADS": 1}
    evaluator = make(command=[sys.executable, "-c", script], env=env, stdin="params.json")
    value_of(evaluator, params := {"x": value, "y": 0})
    text = "true" if value is True else str(value)
    assert json.loads(Path("seen").read_text()) == [params, value, "1", text, f"{text}mm", True]


def test_each_trial_gets_its_own_copy_of_the_inputs(make, tmp_path):
    Path("models/empty").mkdir(parents=True)
    files = {"models/a.lib": "1", "b.dat": "2", "c.dat": "3", "run.sh": "echo 0 >b.dat"}
    script = "test -d models/empty && cat models/a.lib b.dat c.dat && sh run.sh"
    evaluator = make(files, command=["sh", "-c", script], inputs=["models/", "*.dat", "run.sh"])
    assert [value_of(evaluator) for _ in range(2)] == [123, 123]
    assert Path("b.dat").read_text() == "2"


def test_paths_are_relative_to_the_study_file_wherever_the_command_runs(cli, tmp_path):
    (home := tmp_path / "my project/study").mkdir(parents=True)
    (home.parent / "mesh.dat").write_text("4")
    (home / "deck").write_text("2")
    (home / "sim.sh").write_text("cat mesh.dat - >out")
    (home / "s.toml").write_text(
        'name = "a"\nbudget = 1\n[parameters]\nx = { low = 0, high = 1 }\n[evaluator]\n'
        'command = ["sh", "sim.sh"]\ninputs = ["../mesh.dat"]\nstdin = "deck"\noutput = "out"'
    )
    assert "Value: 42.0" in cli("check", "my project/study/s.toml").stdout


def test_an_old_output_file_never_passes_for_a_result(make):
    evaluator = make({"result.out": "1"}, command=["true"], inputs=["*.out"], output="result.out")
    assert failure(evaluator).startswith("true did not write result.out")


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("#!/bin/sh\r\necho 1\r\n", "save the script with Unix line ends"),
        ("#!/no/such/shell\n", "'#!/no/such/shell', names no program"),
        ("echo 1\n", "a script must begin with a line like #!/bin/sh"),
    ],
)
def test_a_script_that_cannot_start_is_explained(make, script, cause):
    assert cause in failure(make({"t": script}, command=["go"], templates={"go": "t"}))


def test_slots_in_a_file_that_is_no_template_get_a_warning(make, caplog):
    make({"deck": "GW ${x} ${y}"}, command=["cat", "deck"], templates={"deck": "deck"})
    assert caplog.text == ""
    make(command=["cat", "deck"])
    assert 'filled in only if you add templates = { "deck" = "deck" }' in caplog.text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"inputs": ["absent*"]}, r"inputs: nothing matches 'absent\*'"),
        ({"inputs": ["."]}, "holds the trials' own folders"),
        ({"inputs": ["*.json"]}, "params.json is the file that holds a trial's parameters"),
        ({"stdin": "absent"}, "stdin: 'absent' is not written from a template"),
        ({"output": "../out"}, "output: '../out' must be a file's path within the trial's folder"),
        ({"env": {"A": "${z}"}}, "env.A: no parameter fills"),
        ({"env": {"A=B": "1"}}, "cannot be an environment variable"),
    ],
)
def test_settings_that_could_not_work_are_refused(make, settings, message):
    with pytest.raises(InvalidError, match=message):
        make({"params.json": "{}"}, command=["true"], **settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    "escape", ["timeout 300 {} & wait", "env -i setsid {} & wait", "(setsid {} &); sleep 300"]
)
def test_the_timeout_also_ends_children_that_left_the_process_group(make, tmp_path, escape):
    child = shlex.join(["sh", "-c", f"trap '' TERM; echo $$ >{tmp_path}/pid; exec sleep 300"])
    program("setsid")
    assert "timeout" in failure(make(command=["sh", "-c", escape.format(child)], timeout=1))
    wait_until(lambda: not is_running(int(Path("pid").read_text())))
