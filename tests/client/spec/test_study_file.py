import codecs

import pytest

from manypeaks.client import InvalidError
from manypeaks.client.spec.study_file import read_spec
from manypeaks.v1 import study_service_pb2 as pb

FILE = """\
name = "ladder"  # 10 µH at 20 °C
goal = "maximize"
budget = 4e3
seed = 0
lease = 1.5

[parameters]
c1 = { low = 1e-11, high = 1e-8, scale = "log" }
angle = { low = -30, high = 30 }
turns = { type = "int", low = 1, high = 40 }
alloy = { choices = ["steel", "brass"] }
bypass = { type = "bool" }

[algorithm]
name = "peaks"
population = 8

[evaluator]
command = ["ngspice", "-b", "ladder.cir"]
templates = { "ladder.cir" = "ladder.cir.tmpl" }
result = '^objective = (\\S+)$'
timeout = 10
"""
EXPECTED = pb.Study(
    goal=pb.GOAL_MAXIMIZE,
    budget=4000,
    seed=0,
    lease={"seconds": 1, "nanos": 500_000_000},
    parameters=[
        {"name": "c1", "real": {"low": 1e-11, "high": 1e-8, "log_scale": True}},
        {"name": "angle", "real": {"low": -30, "high": 30}},
        {"name": "turns", "integer": {"low": 1, "high": 40}},
        {"name": "alloy", "choice": {"values": [{"text": "steel"}, {"text": "brass"}]}},
        {"name": "bypass", "boolean": {}},
    ],
    algorithm={"name": "peaks", "options": {"population": {"integer": 8}}},
)


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "study.toml").write_bytes(data)
        return read_spec(tmp_path / "study.toml")

    return read


@pytest.mark.parametrize(
    "data",
    [
        *(FILE.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        codecs.BOM_UTF16_BE + FILE.encode("utf-16-be"),
        FILE.encode("utf-32"),
        *(FILE.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n", " \n\n")),
        FILE.replace("maximize", "Maximize").replace('"log"', '"LOG"').encode(),
    ],
    ids=range(12),
)
def test_reads_the_same_however_it_was_saved(read, data):
    spec = read(data)
    assert (spec.name, spec.study) == ("ladder", EXPECTED)
    assert spec.evaluator.command == ["ngspice", "-b", "ladder.cir"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget =", "budjet =", "budjet: unknown key; did you mean 'budget'"),
        ("goal =", "Goal =", "Goal: unknown key; did you mean 'goal'"),
        ("goal =", "direction =", "did you mean 'goal'"),
        ("[parameters]", "[params]", "did you mean 'parameters'"),
        ("scale =", "scael =", "parameters.c1.scael: unknown key; did you mean 'scale'"),
        ("low = -30", "min = -30", "parameters.angle.min: unknown key; did you mean 'low'"),
        ("timeout", "time_out", "evaluator.time_out: unknown key; did you mean 'timeout'"),
        ("budget = 4e3", "", "budget: is missing"),
        ("4e3", '"4000"', "budget: must be a number, not '4000'"),
        ("4e3", "4.5", "budget: must be a whole number"),
        ("4e3", "1e30", "budget: .* too large"),
        ("4e3", "true", "budget: must be a number"),
        ("1.5", "inf", "lease: must be a number of seconds"),
        ('"maximize"', '"maximise"', "goal: cannot be 'maximise'; did you mean 'maximize'"),
        ('"int"', '"integer"', "parameters.turns.type: .*did you mean 'int'"),
        ("high = 40", "high = 40.5", "parameters.turns.high: must be a whole number"),
        ("high = 40", 'high = 40, scale = "log"', "turns.scale: does not apply to type 'int'"),
        (", high = 30", "", "parameters.angle.high: is missing"),
        ('["steel", "brass"]', '"steel"', "parameters.alloy.choices: must be a list"),
        ('"brass"', "[1]", r"parameters.alloy.choices\[1\]: must be text"),
        ('{ type = "bool" }', "[0, 1]", "parameters.bypass: must be a table such as"),
        ("[algorithm]", "tolerance = 1\n[algorithm]", r"move it above \[parameters\]"),
        ('["ngspice", "-b", "ladder.cir"]', '"ngspice -b"', "evaluator.command: must be a list"),
        ('["ngspice", "-b", "ladder.cir"]', "[]", "evaluator.command: must begin"),
        ("timeout = 10", "timeout = 0", "evaluator.timeout"),
        ("timeout = 10", 'python = "a:b"', "evaluator.command: cannot be used with"),
        ("(\\S+)", "(\\S+", "evaluator.result: is not a regular expression"),
        ("(\\S+)", "(\\S+)(e\\d)", "evaluator.result: has 2 groups"),
        ('{ "ladder.cir"', '{ "../ladder.cir"', "within the trial's folder"),
        ('{ "ladder.cir"', "{ ladder.cir", "put a file name with a dot in quotes"),
        ("1.5", "1,5", r"line 5.*decimal point"),
        ("1e-11", "10p", r"line 8.*no unit or suffix"),
        ('"maximize"', "“maximize”", r"line 2.*straight quotes"),
        ('"maximize"', "maximize", r"line 2.*put text in quotes"),
        ("seed = 0", "seed = 0\nseed = 1", "line 5"),
    ],
)
def test_a_mistake_gets_one_message_with_the_file_and_the_cause(read, old, new, message):
    with pytest.raises(InvalidError, match=rf"study\.toml.*{message}"):
        read(FILE.replace(old, new).encode())


def test_an_unknown_code_page_is_not_guessed_where_it_matters(read):
    with pytest.raises(InvalidError, match=r"study.toml: line \d+: .* save the file as UTF-8"):
        read(FILE.replace("steel", "Stähle").encode("cp1252"))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "name: is missing"),
        (b"PK\3\4\0\xff", "not valid TOML"),
        (b"\xff\xfea", "save it as UTF-8"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
        (b"#" * 2**25, "larger than the limit"),
    ],
    ids=range(5),
)
def test_what_is_no_study_file_is_refused(read, data, message):
    with pytest.raises(InvalidError, match=message):
        read(data)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InvalidError, match=r"cannot read .*absent\.toml: No such file"):
        read_spec(tmp_path / "absent.toml")


def test_a_study_can_stop_once_all_optima_are_probably_found():
    study = {"name": "a", "budget": 9, "parameters": {}}
    assert read_spec(study | {"stop": {"probably_all_found": True}}).study.stop.probably_all_found
    with pytest.raises(InvalidError, match="probably_all_found: must be true or false"):
        read_spec(study | {"stop": {"probably_all_found": "yes"}})
