"""One filter covers every trial, whatever the plots leave out."""

import math

import numpy as np
import pytest

from manypeaks.cli.dashboard import basins
from manypeaks.cli.dashboard.following import Follower
from manypeaks.client import Optimum
from tests.support.problems import spec


def test_the_plots_are_sampled_and_the_filter_and_table_are_not(dashboard, monkeypatch):
    monkeypatch.setattr("manypeaks.cli.dashboard.selection.MAX_PLOTTED", 20)
    monkeypatch.setattr("manypeaks.cli.dashboard.selection.BEST_PLOTTED", 3)
    monkeypatch.setattr("manypeaks.cli.dashboard.following.MAX_COLUMN_ROWS", 50)
    study = dashboard.client.open_study(spec(goal="maximize", constraints={"load": {"max": 3}}))
    points = np.random.default_rng(0).uniform(-6, 6, (120, 2))
    study.import_trials(
        {"params": {"x": x, "y": y}, "outputs": {"value": x + y, "load": [y, y - 1]}}
        for x, y in points.tolist()
    )
    view = {"ranges": {"parameter:x": [None, 2], "least:load": [-5, None]}}
    x, y = points[(points[:, 0] <= 2) & (points[:, 1] >= -4)].T
    feasible = np.sort((x + y)[y <= 3])[::-1]

    found = dashboard.trials(**view)
    assert (found["total"], found["matched"], len(found["plots"]["ids"])) == (120, len(x), 20)
    assert found["groups"][-1]["count"] == (y > 3).sum()
    assert set(feasible[:3]) < set(found["plots"]["axes"]["value"]["numbers"])
    assert max(found["plots"]["axes"]["parameter:x"]["numbers"]) <= 2
    assert found["best"]["y"][-1] == feasible[0]
    assert found["plots"]["parallel"] == ["parameter:x", "parameter:y", "greatest:load", "value"]

    def column(at, **more):
        count = dashboard.trials(**view, **more)["table"]["pages"]
        pages = [dashboard.read("trials", **view, **more, page=n)["table"] for n in range(count)]
        return [float(row["cells"][at]) for page in pages for row in page["rows"]]

    assert column(1, hidden=[basins.INFEASIBLE]) == pytest.approx(feasible, rel=1e-5)
    assert column(3, sort="parameter:y", descending=True) == pytest.approx(-np.sort(-y), rel=1e-5)


def test_the_nearest_design_respects_seams_logarithms_and_choices(dashboard):
    parameters = {
        "turn": {"low": 0, "high": 360, "periodic": True},
        "gap": {"low": 1, "high": 1e6, "scale": "log"},
        "alloy": {"choices": list("abcde")},
    }

    def at(*values):
        return dict(zip(parameters, values, strict=True))

    study = dashboard.client.open_study(spec(parameters=parameters))
    points = at(355, 1, "a"), at(5, 1e4, "a"), at(5, 1e6, "d"), at(270, 1, "a"), at(180, 1, "e")
    study.import_trials({"params": each, "value": 1} for each in points)
    trials = Follower().update(dashboard.client.study("test")).results.trials
    designs = [Optimum(each, 0) for each in (at(5, 1, "a"), at(270, 1, "a"), at(5, 1e6, "a"))]
    groups = basins.groups_of(study._definition, trials, designs, [Optimum(at(5, 1, "e"), 1)])
    assert groups.tolist() == [0, 2, 2, 1, basins.OTHER]


def test_outputs_past_the_limit_are_left_out_but_not_constrained_ones(dashboard):
    study = dashboard.client.open_study(spec(constraints={"z": {"max": 1}}))
    study.ask()[0].tell({"value": 1, "z": 0} | {f"a{n}": math.inf for n in range(150)})
    found = dashboard.trials()
    assert found["lacksOutputs"]
    assert [each["name"] for each in found["columns"]][4:6] == ["z", "a0"]
