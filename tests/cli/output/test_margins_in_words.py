"""What the summary says of margins, of designs on a bound and of unseen optima."""

import json

import pytest

from manypeaks.cli.output.margins import bound_warnings, margin_cells, margin_grid
from manypeaks.cli.output.summary import print_study
from manypeaks.cli.output.unseen import unseen_in_words
from manypeaks.client import Drift, Margin, Optimum, Unseen
from tests.support.problems import spec, work


@pytest.mark.parametrize(
    ("margin", "cells", "brief"),
    [
        (
            Margin(Drift(0.031234, "window"), Drift(0, "constraint", "stress")),
            ("0.0312 (window)", "0 (stress)"),
            "-0.0312 +0 (stress)",
        ),
        (
            Margin(Drift(1250, "bound"), Drift(0.2, "unknown")),
            ("1250 (bound)", "at least 0.2 (too few trials)"),
            "-1250 (bound) +0.2?",
        ),
        (Margin(Drift(0, "unknown"), Drift(0, "unknown")), ("too few trials",) * 2, "-? +?"),
        (Margin(Drift(180, "none"), Drift(180, "none")), ("any amount",) * 2, "any"),
        (Margin(None, None, ["oak", True], 2), ("or oak, true (2 untried)", ""), None),
        (Margin(None, None), ("no other value", ""), None),
    ],
)
def test_a_margin_names_what_stops_it(margin, cells, brief):
    assert margin_cells(margin) == cells
    assert margin_grid([Optimum({}, 0, margins={"x": margin})]).rows == [[brief or cells[0]]]


def test_a_constraint_at_its_limit_is_no_reason_to_widen_a_range():
    assert not bound_warnings([Optimum({"x": 1}, 0, at_limits=["stress"])])


def test_the_summary_has_the_margins_and_warns_of_a_bound(client, capsys):
    study = client.open_study(spec(budget=120, window=4))
    work(study, lambda x, y: x * x - y)
    print_study(study, as_json=False)
    text = capsys.readouterr().out
    assert "Optimum 1 has y at its upper bound.\nUnless such a bound is a real limit" in text
    rank, *cells = text.partition("Margins")[2].splitlines()[2].split()
    assert (rank, cells.pop()) == ("1", "(bound)")
    assert list(map(float, cells)) == pytest.approx([-2, 2, -4, 0], rel=0.1)
    assert unseen_in_words(unseen := study.findings().unseen) in text
    assert "default window" not in text
    print_study(study, as_json=True)
    found = json.loads(capsys.readouterr().out)
    assert found["optima"][0]["margins"]["y"]["up"]["stop"] == "bound"
    assert found["unseen"]["verdict"] == unseen.verdict != "not estimated"


def test_the_estimate_of_unseen_optima_never_sounds_like_a_proof():
    found = unseen_in_words(Unseen("probably all found", 0.02, 90, 86))
    assert found.startswith("Probably all optima are found: 86 of 90 local searches")
    assert "not a proof" in found
    assert "perhaps 3:" in unseen_in_words(Unseen("probably more", 2.6, 12, 4))
