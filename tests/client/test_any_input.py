"""Seeded properties of the client's parsers: a right reading or a clear refusal, for any input."""

import json
import random
import re

import pytest

from manypeaks.client import InvalidError
from manypeaks.client.rpc.credentials import token_header
from manypeaks.client.spec.study_file import read_spec
from manypeaks.client.spec.templates import Template
from manypeaks.client.tabular.cells import Decimal, number_in
from manypeaks.client.tabular.column import Column, read_column
from manypeaks.client.worker.evaluators.json_output import last_object
from manypeaks.client.worker.evaluators.output import NoValueError, read_matches, read_value, tail
from manypeaks.common.files import FileError
from manypeaks.service.rpc.access.tokens import Tokens
from tests.client.tabular.test_column import TABLES
from tests.support.mangling import PIECES, as_bytes, mangled, outcomes, stretched

STUDY = """\
name = "pipe"  # for the rig
budget = 400
lease = 2.5
[parameters]
bore = { low = 0.5, high = 50, step = 0.5 }
alloy = { choices = ["steel", 2, true] }
[constraints]
blend = { sum = { bore = 1 }, max = 40 }
[fit]
drop = { target = [1, 2.5], sigma = 0.1 }
[algorithm]
name = "jade"
population = 20
[stop]
deadline = 2030-01-31T18:00:00
[evaluator]
command = ["solver", "${bore}"]
outputs.drop = { pattern = 'DP (\\S+)', all = true }
"""
TOKEN = "abcdefghijklmnop1234"


def read_printed(path):
    read_matches(text := tail(path), re.compile(r"DP +([0-9.]+)"), None, every=True)
    return read_value(text, None)


def read_template(path):
    return Template("deck", tail(path), ["bore"]).fill(
        {"bore": 1.5, "trial.id": "", "trial.seed": 1}
    )


PARSERS = {
    "study file": (read_spec, [STUDY], InvalidError),
    "table": (
        lambda path: read_column(tail(path), Column("gain")),
        [*TABLES.values()],
        InvalidError,
    ),
    "table, by number": (
        lambda path: read_column(tail(path), Column(2), measured=True),
        [*TABLES.values()],
        InvalidError,
    ),
    "printed": (read_printed, ["Solver 2\nDP -1.5e-03\nDP 2.5D+01 Pa\n-4.25\n"], NoValueError),
    "JSON": (
        lambda path: last_object(tail(path)),
        ['step 1\n{"value": 1.5D-3, "drop": [1, nan],\n "log": [\n  {"a": "b"}\n]}\n'],
        ValueError,
    ),
    "template": (read_template, ["R1 ${bore} $HOME $${x}\nC1 ${bore}\n"], InvalidError),
    "token": (lambda path: token_header(None, path), [TOKEN + "\n"], InvalidError),
    "tokens": (Tokens.read, [f"# team\nread-only {TOKEN}\n"], FileError),
}


@pytest.fixture(params=PARSERS)
def parser(request, tmp_path):
    parse, samples, refusal = PARSERS[request.param]

    def read(text):
        (path := tmp_path / "input").write_bytes(as_bytes(text))
        return parse(path)

    return read, samples, refusal


def test_damaged_input_is_read_or_refused(parser):
    read, samples, refusal = parser
    assert min(outcomes(read, mangled(samples, 250), refusal)) > 0


@pytest.mark.slow
def test_a_very_long_line_is_read_or_refused(parser):
    read, samples, refusal = parser
    assert outcomes(read, samples[:1], refusal) == (1, 0)
    assert sum(outcomes(read, stretched(samples[0]), refusal)) > 0


def test_any_value_under_any_key_of_a_study_file_is_read_or_refused(tmp_path):
    values = ["nan", "-1e999", "0x" + "f" * 5000, '""', '"\\u0000"', "[]", "[[{}]]", "{}", "true"]
    values += ["0001-01-01T00:00:00+23:00", "12:00:00", str(2**63), "'('"]
    places = [found.span() for found in re.finditer(r"""(?<== )(?:\[.*?\]|'.*'|[^\s,{]+)""", STUDY)]
    texts = (STUDY[:start] + value + STUDY[end:] for start, end in places for value in values)

    def read(text):
        (tmp_path / "study.toml").write_text(text)
        read_spec(tmp_path / "study.toml")

    assert min(outcomes(read, texts, InvalidError)) > 0


def numbers(count):
    rng = random.Random(0)
    return [rng.gauss(0, 1) * 10.0 ** rng.randint(-200, 200) for _ in range(count)]


FORMS = [repr, "{:+.17E}".format, lambda number: f"{number:.17E}".replace("E", "D")]


@pytest.mark.parametrize("form", FORMS)
def test_printed_numbers_read_back_exactly(form):
    meant = numbers(100)
    printed = "".join(f"DP {form(each)}\n" for each in meant)
    for pattern in (r"DP (\S+)", r"DP ([-+0-9.]+)"):
        assert read_matches(printed, re.compile(pattern), None, every=True) == meant
    assert read_column(printed, Column()) == meant
    assert [number_in(form(each).replace(".", ","), Decimal.COMMA) for each in meant] == meant
    listed = ", ".join(form(each) for each in meant)
    assert last_object(f'{{"value": 1}}\nlog\n{{"drop": [{listed}]}}\n') == {"drop": meant}


def test_an_object_that_is_cut_short_never_gives_an_earlier_or_an_inner_one():
    last = json.dumps({"value": 2, "steps": [{"value": 3}, {"value": 4}]}, indent=1)
    for end in range(1, len(last)):
        with pytest.raises(ValueError, match="at line"):
            last_object('{"value": 1}\n' + last[:end])
    assert last_object(last.replace("2", "2.5D-1"))["value"] == 0.25
    with pytest.raises(ValueError, match="at line 2"):
        last_object(last.replace("2", "*****"))


def test_an_infinity_from_an_old_windows_program_is_not_read_as_one():
    with pytest.raises(NoValueError, match=r"'-1\.#INF', is not a finite number"):
        read_value("DP -1.#INF\n", re.compile(r"DP ([-0-9.]+)"))


def test_a_template_changes_nothing_but_its_slots():
    rng = random.Random(0)
    for _ in range(300):
        before, value, after = ("".join(rng.choices(PIECES, k=4)) + "." for _ in range(3))
        text = "${bore}".join(each.replace("${", "$${") for each in (before, after))
        assert Template("deck", text, ["bore"]).fill({"bore": value}) == before + value + after
