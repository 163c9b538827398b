import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from manypeaks.client import InvalidError
from manypeaks.client.worker.evaluators.base import StoppedError, TrialFailedError
from manypeaks.client.worker.evaluators.output import read_value
from tests.support.evaluators import POINT, failure, value_of
from tests.support.processes import is_running, wait_until


@pytest.mark.parametrize(
    ("token", "value"),
    [("-7.5e-05", -7.5e-05), (".5", 0.5), ("12e2", 1200), ("3.0D-6", 3e-6), (" +5. ", 5)],
)
def test_numbers_are_read_as_common_languages_print_them(token, value):
    assert read_value(f"banner 1\n{token}\n\n", None) == value


@pytest.mark.parametrize("token", ["1,25E+02", "******", "1.5 V", "1_0", "nan", "1e999", "1.2.3"])
def test_anything_else_fails_the_trial_and_is_quoted(token):
    with pytest.raises(TrialFailedError, match=re.escape(repr(token))):
        read_value(token, None)


def test_the_last_match_is_the_result_whatever_the_line_ends(make):
    output = r"f = 1\r\n\377\r\nf = ${x}\r\nversion 39 done\r\n"
    evaluator = make(command=["printf", output], result=r"^f = (\S+)$")
    assert value_of(evaluator) == 1.5


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (7.528061234e-11, "7.528061234e-11"),
        (0.1 + 0.2, "0.30000000000000004"),
        (-3, "-3"),
        (True, "true"),
        *((text, text) for text in ["a 'b' \"c\"; $(touch no) ${y} \\1", "Stähle", ""]),
    ],
)
def test_a_value_arrives_exactly_in_an_argument_and_in_a_file(make, tmp_path, value, text):
    script = (
        "import json, sys; seen = [sys.argv[1], open('in/deck', encoding='utf-8').read()]\n"
        f"json.dump(seen, open({str(tmp_path / 'seen')!r}, 'w')); print(0)"
    )
    evaluator = make(
        {"sim.py": script, "deck.tmpl": "<${x}> $y $$ $${x}"},
        command=[sys.executable, "-u", "sim.py", "--x=${x}"],
        templates={"in/deck": "deck.tmpl"},
    )
    value_of(evaluator, {"x": value, "y": 0})
    assert json.loads(Path("seen").read_text()) == [f"--x={text}", f"<{text}> $y $$ ${{x}}"]


@pytest.mark.parametrize(
    ("encoding", "written"), [("utf-8-sig", "utf-8"), ("utf-16", "utf-8"), ("cp1252", "cp1252")]
)
def test_a_template_works_however_it_was_saved(make, tmp_path, encoding, written):
    evaluator = make(
        {"deck.tmpl": "* µF\r\n${x}".encode(encoding)},
        command=["sh", "-c", 'cp deck "$0"; echo 0', str(tmp_path / "seen")],
        templates={"deck": "deck.tmpl"},
    )
    value_of(evaluator)
    assert Path("seen").read_bytes() == "* µF\r\n1.5".encode(written)


def test_the_program_may_lie_beside_the_study_file_or_be_a_template(make):
    script = "#!/bin/sh\necho ${y}"
    from_template = make({"t": script}, command=["./run.sh"], templates={"run.sh": "t"})
    assert value_of(from_template) == 2
    Path("sim.sh").write_text("#!/bin/sh\necho $1")
    with pytest.raises(InvalidError, match="not executable"):
        make(command=["./sim.sh", "${x}"])
    Path("sim.sh").chmod(0o755)
    assert value_of(make(command=["./sim.sh", "${x}"])) == 1.5


@pytest.mark.parametrize(
    ("evaluator", "message"),
    [
        ({"command": ["no-such-simulator"]}, "no program 'no-such-simulator'"),
        (
            {"command": ["echo", "${xx}"]},
            r"no parameter fills the slot '\$\{xx\}'; did you mean 'x'",
        ),
        ({"command": ["echo", "${x"]}, "no closing"),
        ({"command": ["echo"], "templates": {"a": "t"}}, r"t, line 2: no parameter fills"),
        ({"command": ["echo"], "templates": {"a": "absent"}}, "templates: cannot read"),
        ({"python": "absent:f"}, "there is no file"),
        ({"python": "sim:g"}, "sim has no function 'g'"),
        ({"python": "sim:f"}, "cannot be called with the parameters x, y"),
        ({"python": "needy:f"}, r"No module named 'absent' \(at needy.py line 1\)"),
        ({"python": "typo:f"}, r"SyntaxError.*typo.py, line 1"),
        ({"python": "sim"}, "module:function"),
    ],
)
def test_an_evaluator_that_could_not_work_is_refused(make, evaluator, message):
    files = {
        "t": "${x}\n${z}",
        "sim.py": "def f(x): 1",
        "needy.py": "import absent",
        "typo.py": "(",
    }
    with pytest.raises(InvalidError, match=message):
        make(files, **evaluator)


def test_each_trial_has_a_folder_which_stays_only_if_it_failed(make):
    script = "test ! -e out && echo ${x} > out && sleep 0.2 && cat out && exit ${y}"
    evaluators = [make(command=["sh", "-c", script]) for _ in range(12)]
    with ThreadPoolExecutor(12) as pool:
        values = pool.map(lambda x: value_of(evaluators[x], {"x": x, "y": 0}), range(12))
    assert list(values) == list(range(12))
    assert list(Path("trials").iterdir()) == []
    reason = failure(evaluators[0], {"x": 7, "y": 3})
    folder = re.search(r"sh exited with status 3; its files are in (.+)", reason)[1]
    assert Path(folder, "out").read_text() == "7\n"


def test_a_failure_quotes_the_end_of_the_errors_and_stdin_is_empty(make):
    script = "cat; yes noise | head -c 10000000 >&2; echo singular matrix >&2"
    reason = failure(make(command=["sh", "-c", script], result="f = (.*)"))
    assert reason.startswith("nothing that it printed matches 'f = (.*)'")
    assert reason.endswith("singular matrix")
    assert len(reason) < 2000


@pytest.mark.parametrize("trap", ["''", "'echo 1; exit 0'"])
def test_a_hung_command_ends_at_the_timeout_with_all_that_it_started(make, tmp_path, trap):
    script = f'trap {trap} TERM; sleep 300 & echo $! > "$0"; wait'
    evaluator = make(command=["sh", "-c", script, str(tmp_path / "pid")], timeout=1)
    assert "timeout of 1 s" in failure(evaluator)
    wait_until(lambda: not is_running(int(Path("pid").read_text())))


def test_a_stopped_command_gives_neither_a_value_nor_a_failure(make, tmp_path):
    script = "trap 'echo 1; exit 0' TERM; touch \"$0\"; sleep 300 & wait"
    evaluator = make(command=["sh", "-c", script, str(tmp_path / "began")])
    with ThreadPoolExecutor() as pool:
        running = pool.submit(evaluator.evaluate, "1-a", POINT)
        wait_until(Path("began").exists)
        evaluator.stop()
    assert isinstance(running.exception(), StoppedError)


SIM = """
import atexit, os, pathlib, sys, time
import helper
atexit.register(pathlib.Path("tidied").touch)
def f(x, y):
    print("chatter", sys.stdin.read())
    return eval(x) if isinstance(x, str) else helper.FACTOR * x * y
"""


@pytest.mark.parametrize(
    ("action", "reason"),
    [
        ("1 / 0", "ZeroDivisionError: division by zero (at signal.py line 7)"),
        ("sys.exit(3)", "SystemExit: 3"),
        ("None", "the function returned None, not a real number"),
        ("os._exit(4)", "the function's process exited with status 4"),
        ("os._exit(5) if os.fork() else time.sleep(300)", "the function's process exited with"),
        ("os.kill(os.getpid(), 9)", "the function's process was ended by signal 9"),
        ("time.sleep(300)", "it was stopped at the timeout of 2 s"),
    ],
)
def test_a_function_that_goes_wrong_fails_that_trial_only(make, action, reason):
    # Only the function that hangs gets a timeout which a busy machine could reach.
    files, timeout = {"signal.py": SIM, "helper.py": "FACTOR = 2"}, 2 if "timeout" in reason else 60
    evaluator = make(files, python="signal:f", timeout=timeout)
    assert failure(evaluator, {"x": action, "y": 0}).startswith(reason)
    assert value_of(evaluator) == 6


def test_a_function_may_print_and_gets_to_tidy_up(make, capfd):
    evaluator = make({"sim.py": SIM, "helper.py": "FACTOR = 2"}, python="sim:f")
    assert value_of(evaluator) == 6
    evaluator.stop()
    assert Path("tidied").exists()
    assert capfd.readouterr() == ("", "chatter \n")
