"""The report, in a real browser with no network."""

import random
import re
from dataclasses import replace

import numpy as np
import pytest

from manypeaks.cli.output.unseen import unseen_in_words
from manypeaks.cli.report import analysis, evidence, page
from manypeaks.cli.runtime.backends import open_client
from manypeaks.cli.runtime.flags import Target
from tests.support.browser import HOSTILE, open_tab
from tests.support.marks import slow_after
from tests.support.odd_studies import ODD_STUDIES
from tests.support.problems import HIMMELBLAU_OPTIMA, assert_each_once, himmelblau, spec, work
from tests.support.processes import replica_of


@pytest.fixture
def visit(tmp_path):
    with open_tab(allowed=("file:", "data:"), offline=True) as tab:

        def visit(name):
            tab.goto((tmp_path / name).as_uri())
            return tab

        yield visit


def rows_of(tab, section):
    return [row.split("\t") for row in tab.locator(f"#{section} tbody tr").all_inner_texts()]


@pytest.mark.slow
def test_it_shows_the_optima_and_failures_and_users_text_stays_text(tmp_path, inline, visit):
    parameters = spec()["parameters"] | {"<b>$^$": {"choices": [HOSTILE, "<i>$^$"]}}
    with open_client(Target(data=tmp_path / "data"), patience=10) as client:
        study = client.open_study(spec(parameters=parameters, budget=900, stop={"optima": 4}))
        for trial in study.trials():
            x, y, choice = trial.params.values()
            if x > 5:
                trial.fail(f"sim exited with status 1; its files are in /t/{trial.id}\nat x={x}")
            elif y > 5.5:
                trial.fail(HOSTILE)
            else:
                trial.tell(himmelblau(x, y) + 50 * (choice != HOSTILE))
        failed = [each.params["x"] > 5 for each in study.list_trials("failed")]
    inline("report", "test", "--data", "data")
    tab = visit("test.html")

    assert tab.title() == "test · manypeaks"
    assert tab.locator("img, b, script").count() == 0
    table = rows_of(tab, "optima")
    assert_each_once([map(float, row[2:4]) for row in table], HIMMELBLAU_OPTIMA, 1e-3)
    assert table[0][4].startswith(HOSTILE[:30])
    assert {"<b>$^$", "<i>$^$"} <= set(tab.locator("#side-by-side text").all_text_contents())
    # On the x axis, the lines stand in the order of the table's values.
    lines = [tab.locator(f"#design-{n} > path").get_attribute("d").split() for n in range(1, 5)]
    assert (
        np.argsort([-float(d[2]) for d in lines]) == np.argsort([float(r[2]) for r in table])
    ).all()
    assert {"best value", "optima reached"} <= set(
        tab.locator("#progress text").all_text_contents()
    )
    clouds = [each.bounding_box() for each in tab.locator("#trials image").all()]
    assert [box["width"] > 150 for box in clouds] == [True] * 3
    assert {reason.strip(): int(count) for count, reason in rows_of(tab, "failures")} == {
        "sim exited with status 1: at x=#": sum(failed),
        HOSTILE: len(failed) - sum(failed),
    }


@pytest.mark.slow
def test_it_draws_each_curve_over_the_data_and_shows_the_constraints(own_store, tmp_path, visit):
    times = np.linspace(0, 1, 9)
    data = 4 * times + 1 + 0.05 * (-1) ** np.arange(9)
    fit = {HOSTILE: {"target": data, "sigma": 0.05}, "start": {"target": 1, "sigma": 0.5}}
    with replica_of(own_store.url) as client:
        study = client.open_study(spec(budget=100, fit=fit, constraints={"load": {"max": 3}}))
        work(
            study,
            lambda x, y: {HOSTILE: x * x * times + y, "start": y, "load": [y, -y], "z": times},
        )
        (tmp_path / "fit.html").write_text(page.render(evidence.gather(study)), encoding="utf-8")
        infeasible = sum(abs(each.params["y"]) > 3 for each in study.list_trials())
    tab = visit("fit.html")

    assert tab.locator("img, script").count() == 0
    assert sorted(round(float(row[2])) for row in rows_of(tab, "optima")) == [-2, 2]
    dots = tab.locator("#fit-1-data use").all()
    heights = [float(dot.get_attribute("y")) for dot in dots]
    for design in (1, 2):
        line = tab.locator(f"#fit-1-design-{design} > path").get_attribute("d").split()
        # The data lie an eightieth of their range above and below the fitted line.
        assert list(map(float, line[2::3])) == pytest.approx(heights, abs=np.ptp(heights) / 50)
    assert rows_of(tab, "fit")[0][:3] == ["start", "1", "0.5"]
    assert [len(row) for row in rows_of(tab, "standard-errors")] == [3, 3]
    assert rows_of(tab, "constraints")[0][:3] == ["load", "at most 3", str(infeasible)]
    assert "z" in tab.locator("#outputs text").all_text_contents()


def test_it_shows_margins_bounds_and_the_estimate_and_no_withdrawn_trial(own_store):
    with replica_of(own_store.url) as client:
        study = client.open_study(spec(budget=40, window=1, constraints={"load": {"max": 2}}))
        [wrong] = study.ask()
        wrong.fail("a slip of the hand")
        study.withdraw(wrong.id)
        work(study, lambda x, y: {"value": x / 2 - y, "load": y})
        gathered = evidence.gather(study)
    text = " ".join(re.sub("<[^>]*>", " ", page.render(gathered)).split())
    assert "x -6 to 6 -6 at bound ↓ 0 (bound) ↑ 2 (window)" in text
    assert "load at most 2 2 at limit" in text
    assert "Optimum 1 has x at its lower bound." in text
    assert unseen_in_words(gathered.findings.unseen) in text
    assert (len(gathered.values), "slip" in text) == (39, False)


@pytest.mark.slow
def test_a_report_with_nothing_feasible_and_long_lists_is_small(own_store):
    rng = np.random.default_rng(0)
    settings = {"fit": {"a": {"target": rng.random(20_000)}}, "constraints": {"b": {"max": -1}}}
    with replica_of(own_store.url) as client:
        study = client.open_study(spec(budget=6, **settings))
        work(
            study, lambda x, y: {"a": rng.random(20_000), "b": rng.random(2000), "c": [np.nan] * 2}
        )
        text = page.render(evidence.gather(study))
    assert "No trial is feasible. The nearest miss breaks b by" in text
    assert len(text) < 1_000_000
    assert not re.search(r'd="[^"]*nan', text)


@pytest.mark.slow
def test_it_stays_under_5_mb_at_100_000_trials(own_store, tmp_path, visit):
    rng = np.random.default_rng(0)
    parameters = {name: {"low": 0, "high": 1} for name in "abcde"}
    with replica_of(own_store.url) as client:
        study = client.open_study(spec(parameters=parameters))
        study.import_trials(
            {"params": dict(zip(parameters, point, strict=True)), "value": value}
            for *point, value in rng.random((300, 6)).tolist()
        )
        few = evidence.gather(study)
    # The rest are made here, since storing them takes far longer. Noise is what compresses worst.
    values, zeros = rng.random(100_000), np.zeros(100_000, int)
    for number, value in enumerate(values[values < 0.1]):
        few.failures.add(f"i{number}-0123456789ab", f"<{value.hex()}>" * 50)
    values[values < 0.1] = np.nan
    many = replace(few, points=rng.random((100_000, 5)), values=values, spent=zeros, broken=zeros)
    size = (tmp_path / "big.html").write_bytes(page.render(many).encode())
    assert size < 5_000_000
    assert visit("big.html").locator("#trials image").count() == 10


@pytest.mark.slow
def test_pairs_are_of_the_parameters_that_matter(client):
    parameters = {f"p{n}": {"low": -6, "high": 6} for n in range(8)}
    study = client.open_study(spec(parameters=parameters, budget=400))
    work(study, lambda p2, p6, **_: himmelblau(p2, p6))
    assert sorted(analysis.by_influence(evidence.gather(study))[:2]) == [2, 6]


@pytest.mark.slow
def test_each_optimum_is_reached_at_its_first_good_trial(client):
    study = client.open_study(spec(budget=250, tolerance=0.01, goal="maximize"))
    points = [tuple(t.params.values()) for t in work(study, lambda x, y: -himmelblau(x, y))]
    firsts = {}
    for count, (x, y) in enumerate(points, 1):
        if himmelblau(x, y) <= 0.01 - study.status().best.value:
            firsts.setdefault((x > 0, y > 0), count)
    assert analysis.arrivals(evidence.gather(study)).tolist() == list(firsts.values())
    assert len(firsts) == 4


@pytest.mark.parametrize("name", slow_after(3, ODD_STUDIES))
def test_an_odd_study_still_has_a_report(own_store, name):
    (parameters, count, value), rng = ODD_STUDIES[name], random.Random(0)
    with replica_of(own_store.url) as client:
        study = client.open_study(spec(parameters=parameters))
        for _ in range(count):
            study.ask()[0].tell(value(rng))
        text = page.render(evidence.gather(study))
    assert ("No design yet" in text) == (name in ("no trial", "only failures"))
    assert not re.search(r'd="[^"]*nan', text)
