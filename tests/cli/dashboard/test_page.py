"""The dashboard in a real browser."""

import random
import re
import shutil
import signal

import numpy as np
import pytest

from manypeaks.cli.output.margins import drift_in_words
from tests.support.browser import HOSTILE, open_tab
from tests.support.odd_studies import ODD_STUDIES
from tests.support.problems import spec, work, write_function
from tests.support.processes import wait_until

pytestmark = pytest.mark.slow

LINK = '<a href="/x">&lt;</a>'
SIZE = {"width": 1300, "height": 2600}


def drawn(tab, count):
    tab.wait_for_selector(f'body[data-drawn="{count}"]')


def texts(tab, selector):
    return tab.locator(selector).all_text_contents()


def drag(tab, plot, start, end):
    """Drag between two points, which are given in the units of the plot's axes."""
    box = tab.locator(plot).bounding_box()
    pixels = "(p, [x, y]) => [[p._fullLayout.xaxis, x], [p._fullLayout.yaxis, y]]"
    for point, act in (start, tab.mouse.down), (end, tab.mouse.up):
        x, y = tab.locator(plot).evaluate(f"{pixels}.map(([a, n]) => a._offset + a.d2p(n))", point)
        tab.mouse.move(box["x"] + x, box["y"] + y, steps=3)
        act()


def test_it_follows_a_study_filters_it_and_keeps_text_as_text(dashboard):
    parameters = {"x": {"low": -2, "high": 2}, LINK: {"choices": [HOSTILE, "<b>b</b>"]}}
    settings = {"objective": "<i>cost", "constraints": {"<b>load": {"max": 0.9}}, "window": 0.1}
    study = dashboard.client.open_study(spec(parameters=parameters, budget=150, **settings))

    def simulate(x, **choice):
        cost = (x * x - 1) ** 2 + (choice[LINK] != HOSTILE)
        return {"<i>cost": cost, "<b>load": [x, x / 2], HOSTILE: 1}

    work(study, simulate, limit=100)
    failing, running = study.ask()[0], study.ask()[0]
    with open_tab(allowed=(dashboard.url,), viewport=SIZE) as tab:
        tab.goto(dashboard.url)
        tab.wait_for_selector("#studies a")
        assert texts(tab, "#studies td")[2] == f"{study.status().best.value:.6g}"
        tab.click("#studies a")
        drawn(tab, 100)
        assert texts(tab, "#workers td")[1] == "2"

        failing.fail(HOSTILE)
        running.tell(simulate(**running.params))
        drawn(tab, 102)
        assert texts(tab, "#failures summary") == [HOSTILE]
        assert "No worker" in tab.inner_text("#workers")

        # One design is free in a basin, and the other is held at the limit.
        [x_row] = tab.locator("#designs tr:has(.range)").all()
        assert list(map(float, texts(x_row, ".value"))) == pytest.approx([-1, 0.9], abs=1e-3)
        margins = [each.margins["x"] for each in study.optima()]
        assert texts(x_row, ".drifts small")[1::2] == [f"↑ {drift_in_words(m.up)}" for m in margins]
        # The well is 0.1 deep between the roots of x² = 1 ± √0.1, on an axis of length 4.
        bands = [each.bounding_box()["width"] for each in x_row.locator(".band").all()[:2]]
        whole = x_row.locator(".range").first.bounding_box()["width"]
        assert 1 / 1.5 < sum(bands) / whole / (0.32 / 4) < 1.5
        assert texts(tab, "#designs mark") == ["at limit"]
        assert tab.inner_text("#unseen")

        assert tab.locator("main img, main script, main a, main b").count() == 0
        assert {"<i>cost", "greatest <b>load"} < set(texts(tab, "#parallel text"))
        assert {LINK, "<b>b</b>"} < set(texts(tab, "#scatter text"))
        assert "<b>load" in texts(tab, "#curves text")
        tab.locator("#scatter .point").last.hover(force=True)
        assert f"{LINK} = {HOSTILE}" in tab.locator("#scatter .hovertext").text_content()

        drag(tab, "#parallel", (0, 0.52), (0, 0.9))
        tab.wait_for_selector("#ranges input")
        low, high = (float(each.input_value()) for each in tab.locator("#ranges input").all())
        assert (low, high) == pytest.approx((0.08, 1.6), abs=0.03)
        kept = [each for each in study.list_trials() if low <= each.params["x"] <= high]
        drawn(tab, len(kept))
        tab.click("#groups button:has-text('infeasible')")
        kept = [each for each in kept if not each.infeasible]
        drawn(tab, len(kept))
        tab.reload()
        drawn(tab, len(kept))
        assert tab.locator("#scatter .point").count() == len(kept) + 1  # One disc marks a design.
        assert set(texts(tab, "#table td:first-child")) <= {each.id for each in kept}

        tab.click("#clear")
        drawn(tab, 102)
        drag(tab, "#scatter", (-1.5, 0.5), (0, -0.02))
        tab.wait_for_selector("#ranges select")
        assert [each.input_value() for each in tab.locator("#ranges select").all()] == ["0", "0"]


def test_odd_studies_and_a_fit_are_drawn(dashboard):
    counts = {}
    for name, (parameters, count, value) in ODD_STUDIES.items():
        study = dashboard.client.open_study(
            spec(name=name.replace(" ", "-"), parameters=parameters)
        )
        rng, counts[study.name] = random.Random(0), count
        for _ in range(count):
            study.ask()[0].tell(value(rng))
        assert dashboard.read("trials", study.name)["total"] == count
        dashboard.read("summary", study.name)
    times = np.linspace(0, 1, 5000)
    study = dashboard.client.open_study(spec(fit={"gain": {"target": times, "sigma": 0.5}}))
    study.ask()[0].tell({"gain": times + (times == times[1234])})
    with open_tab(
        allowed=(dashboard.url,),
    ) as tab:
        for name in "only-failures", "vast", "test":
            tab.goto(f"{dashboard.url}study?name={name}")
            drawn(tab, counts.get(name, 1))
            assert tab.is_hidden("#problem")
        residuals = tab.locator("#curves .js-plotly-plot").last.evaluate("plot => plot.data[0]")
    # The list is thinned, but its one spike stays.
    assert len(residuals["x"]) < 5000
    assert residuals["y"][residuals["x"].index(1235)] == pytest.approx(2)


def test_runs_come_and_go_on_its_data_folder_and_the_last_state_stays(cli, inline, tmp_path):
    def run(budget):
        return inline("run", write_function(tmp_path, budget=budget), "--data", "data").stdout

    inline("create", write_function(tmp_path, budget=50), "--data", "data")
    command = cli.start("dashboard", "--data", "data", "--listen", "127.0.0.1:0")
    url = wait_until(lambda: re.search(r"(http://\S+)\n", command.stderr))[1]
    with open_tab(allowed=(url,), expected=("Failed to load resource",)) as tab:
        tab.goto(f"{url}study?name=test")
        drawn(tab, 0)
        # Only a run that has the folder to itself may lower the budget.
        assert "of a budget of 8" in run(8)
        drawn(tab, 8)

        shutil.rmtree(tmp_path / "data")
        tab.wait_for_selector("#problem:has-text('cannot read data')")
        assert tab.locator("#table tbody tr").count() == 8
        run(5)
        drawn(tab, 5)

        command.signal(signal.SIGINT)
        command.exits()
        tab.wait_for_selector("#problem:has-text('has stopped')")
        assert tab.locator("#table tbody tr").count() == 5
