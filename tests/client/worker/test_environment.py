"""The environment and the Python in which a simulator runs."""

import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from manypeaks.client import InvalidError
from manypeaks.client.worker.evaluators.environment import simulator_environment
from tests.conftest import program
from tests.support.evaluators import POINT, failure, value_of

GERMAN = "de_DE.UTF-8"
HALVE = """
import locale, sys
locale.setlocale(locale.LC_ALL, "")
assert locale.nl_langinfo(locale.DAY_1) == "Sonntag"
print(locale.format_string("%.2f", float(sys.argv[1]) / 2))
"""
SIM = """
import collections, os, sys
def f(x, y):
    if x < 0:
        raise ValueError("negative")
    try:
        import manypeaks
    except ImportError:
        return collections.OrderedDict(value=x * y, python=sys.version_info[:2], grid=[[1], [2]])
"""


@pytest.fixture(scope="module")
def locales(tmp_path_factory):
    """A folder for `LOCPATH` that has the German locale, whose decimal mark is a comma."""
    if not Path("/usr/share/i18n/locales/de_DE").exists():
        pytest.skip("needs Debian's package `locales`")
    folder = tmp_path_factory.mktemp("locales")
    command = [program("localedef"), "-i", "de_DE", "-f", "UTF-8", folder / GERMAN]
    subprocess.run(command, check=True)
    return str(folder)


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["LANG", "LC_ALL"])
def test_numbers_have_a_point_in_a_german_locale_unless_env_asks_for_it(
    make, monkeypatch, locales, variable
):
    for name in [name for name in os.environ if name.startswith("LC_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("LOCPATH", locales)
    monkeypatch.setenv(variable, GERMAN)
    command = [sys.executable, "-S", "-c", HALVE, "${x}", "${y}"]
    assert value_of(make(command=command)) == 0.75
    for name in "LC_NUMERIC", "LC_ALL", "LANG":
        assert "0,75" in failure(make(command=command, env={name: GERMAN}))


def test_the_users_variables_stay_but_for_secrets_and_the_numeric_locale():
    users = {"LC_ALL": "C.UTF-8", "GRPC_TRACE": "api", "MANYPEAKS_TOKEN": "secret"}
    expected = {"LC_ALL": "C.UTF-8", "GRPC_TRACE": "api", "LC_NUMERIC": "C", "A": "1"}
    assert simulator_environment(users, {"A": "1"}) == expected
    assert "LC_ALL" not in simulator_environment(users, {"LC_NUMERIC": GERMAN})


def test_a_function_runs_in_an_environment_that_has_nothing_of_ours(make, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    venv.create("its own", symlinks=True)
    evaluator = make({"sim.py": SIM}, python="sim:f", interpreter="its own/bin/python")
    assert evaluator.evaluate("1-a", POINT).outputs["value"] == 3


@pytest.mark.slow
def test_a_function_runs_in_the_oldest_python_that_the_manual_names(make, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    evaluator = make({"sim.py": SIM}, python="sim:f", interpreter=program("oldest-python"))
    assert evaluator.evaluate("1-a", POINT).outputs == {
        "value": 3,
        "python": [3, 6],
        "grid": [1, 2],
    }
    assert failure(evaluator, {"x": -1, "y": 0}) == "ValueError: negative (at sim.py line 5)"


def test_the_interpreter_may_be_a_script_that_prints_and_env_reaches_the_function(make):
    Path("start").write_text(f'#!/bin/sh\necho loaded; printf 2\nexec "{sys.executable}" "$@"\n')
    Path("start").chmod(0o755)
    files = {"sim.py": "import os\ndef f(x, y): return float(os.environ['GAIN']) * x"}
    assert value_of(make(files, python="sim:f", interpreter="start", env={"GAIN": 4})) == 6


def test_our_own_files_hide_no_module_from_a_function(make):
    with pytest.raises(InvalidError, match="No module named 'inputs'"):
        make({"sim.py": "import inputs"}, python="sim:f")


@pytest.mark.parametrize(
    ("evaluator", "message"),
    [
        ({"python": "a:f", "interpreter": "no/python"}, "interpreter: there is no program"),
        ({"python": "a:f", "interpreter": "false"}, "status 1 .* must be Python 3.6 or later"),
        ({"python": "a:f", "interpreter": ""}, "interpreter: '' is not a path"),
        ({"command": ["true"], "interpreter": "python3"}, "interpreter: is for evaluator.python"),
        ({"python": "a:f", "env": {"X": "${x}"}}, "env.X: cannot have a slot"),
        ({"python": "a:f", "keep": "optima"}, "keep: cannot be used .* `manypeaks rerun`"),
        ({"command": ["true"], "keep": "best"}, "keep: .*optima"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(make, evaluator, message):
    with pytest.raises(InvalidError, match=message):
        make(**evaluator)
