"""Seeded properties of an import: a right reading or a clear refusal, whatever the file."""

import json
import random

import pytest

from manypeaks.client import InvalidError
from tests.cli.exchange.test_sources import ALIGNED, CSV, FILES, logged
from tests.support.mangling import as_bytes, mangled, outcomes, stretched

RECORD = {"state": "completed", "value": 1.5, "params": {"bore": 1, "bend": 2.5, "fins": 3}}
JSON_LINES = (
    json.dumps(RECORD | {"outputs": {"drop": [1, None]}}) + "\n" + json.dumps(RECORD) + "\n"
)
STATUSES = {"done": "result", "OK": "result", "Failed": "failed", "killed": None, "odd one": None}


def written(rng):
    """Write random trials in a random dialect, and return the file with the rows that it means."""
    delimiter = rng.choice([",", ";", "\t", "|", " ", "aligned"])
    mark = "." if delimiter == "," else rng.choice(".,")
    prefix = rng.choice(["", "", "config/", "params_"])
    heads = [prefix + name for name in ("bore", "bend", "fins")] + ["value", "status", "note"]
    table, meant = [], []
    for _ in range(rng.randint(1, 6)):
        point = (
            round(rng.uniform(1, 50), 2) + 1 / 64,
            float(rng.randint(-90, 90)),
            rng.randint(1, 12),
        )
        value = rng.choice([rng.gauss(0, 10 ** rng.randint(-9, 9)), 1.0, "NA"])
        status = rng.choice(list(STATUSES))
        numbers = [str(each).replace(".", mark) for each in (*point, value)]
        table.append([*numbers, status, rng.choice(["", "7", "two words", "a;b,c"])])
        if kind := STATUSES[status]:
            meant.append((*point, "failed" if "failed" in kind or value == "NA" else value))
    order = rng.sample(range(6), 6)
    table = [[row[place] for place in order] for row in (heads, *table)]
    if delimiter == "aligned":
        pad = rng.choice([str.ljust, str.rjust])
        lines = ["".join(pad(cell, 27) for cell in row) for row in table]
    else:
        lines = [
            delimiter.join(f'"{c}"' if delimiter in c or not c else c for c in row) for row in table
        ]
    lines = rng.choice([[], ["Pipes, 3 May", ""], ["# bore and bend; fins | value"]]) + lines
    text = rng.choice(["\n", "\r\n", "\r"]).join(lines) + rng.choice(["", "\n", "\n\n"])
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])), meant


def test_random_trials_in_random_dialects_read_back(load):
    rng = random.Random(0)
    for _ in range(200):
        data, meant = written(rng)
        assert load(data)[0] == meant, data


def test_a_damaged_file_is_read_or_refused(load):
    samples = [text for text in FILES.values() if isinstance(text, str)]
    samples += [JSON_LINES, logged("status", ["ok", "failed", "odd"])] * 4
    taken, refused = outcomes(
        lambda text: load(as_bytes(text)), mangled(samples, 400), InvalidError
    )
    assert min(taken, refused) > 40


@pytest.mark.slow
@pytest.mark.parametrize("sample", [CSV, ALIGNED, JSON_LINES], ids=["CSV", "aligned", "JSON"])
def test_a_very_long_line_is_read_or_refused(load, sample):
    assert min(outcomes(load, stretched(sample), InvalidError)) > 0
