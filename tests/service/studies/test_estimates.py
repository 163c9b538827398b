"""The engine's margins and its estimate of unseen optima reach the client, and can end a study."""

from dataclasses import replace

import pytest

from manypeaks.client import Drift, InvalidError, Margin, Unseen
from manypeaks.client.spec.study_file import read_spec
from manypeaks.engine.core import margin, unseen
from manypeaks.service.scheduling import reading, stepper
from tests.support.problems import spec, work

pytestmark = pytest.mark.parametrize("store", ["valkey"], indirect=True)
RULE = {"probably_all_found": True}


def test_each_field_arrives_by_name(client, monkeypatch):
    def detailed(search):
        report = search.report()
        drifts = margin.Drift(0.5, "constraint", "stress"), margin.Drift(0.0, "unknown")
        margins = None, margin.Margin(*drifts), margin.Margin(None, None, (2,), 1)
        optima = [replace(report.best, margins=margins)]
        return replace(report, optima=optima, unseen=unseen.Unseen("probably more", 1.5, 7, 2))

    monkeypatch.setattr(reading, "detailed_report", detailed)
    parameters = {"fixed": {"low": 1, "high": 1}, "x": {"low": 0, "high": 1}}
    study = client.open_study(spec(parameters=parameters | {"alloy": {"choices": list("abc")}}))
    study.ask()[0].tell(1)
    found = study.findings()
    assert found.unseen == Unseen("probably more", 1.5, 7, 2)
    assert found.optima[0].margins == {
        "x": Margin(Drift(0.5, "constraint", "stress"), Drift(0.0, "unknown")),
        "alloy": Margin(None, None, ["c"], 1),
    }


def test_the_rule_ends_a_study_when_the_verdict_comes_and_can_be_removed(client, monkeypatch):
    def unseen_in(search):
        observed = search.proposed - len(search.pending)
        return unseen.Unseen("probably all found" if observed else "too early")

    monkeypatch.setattr(stepper, "unseen_in", unseen_in)
    study = client.open_study(spec())
    study.set_stop(**RULE)
    assert 0 < len(work(study)) < 100
    assert "probably all optima are found" in study.status().end_reason
    study.set_stop(optima=9)
    assert study.status().state == "active"
    study.set_stop(**RULE)
    assert study.status().state == "finished"


def test_the_rule_is_refused_for_an_algorithm_that_makes_no_estimate(client):
    settings, message = spec(algorithm={"name": "random"}), "stop.probably_all_found: only the"
    with_rule = read_spec(settings)
    with_rule.study.stop.probably_all_found = True
    with pytest.raises(InvalidError, match=message):
        client.open_study(with_rule)
    study = client.open_study(settings)
    with pytest.raises(InvalidError, match=message):
        study.set_stop(**RULE)
    assert study.findings().unseen == Unseen("not estimated")
