"""The dashboard's copy of a study stays true, and it reads only what it lacks."""

import threading
import time

from manypeaks.client import Study
from tests.support.problems import spec
from tests.support.processes import wait_until


def ids(dashboard):
    return sorted(row["id"] for row in dashboard.trials()["table"]["rows"])


def test_only_new_and_unfinished_trials_are_read(dashboard, monkeypatch):
    asked, read = [], Study._read_columns
    monkeypatch.setattr(Study, "_read_columns", lambda s, n: asked.extend(n) or read(s, n))
    study = dashboard.client.open_study(spec())
    first, slow, third = study.ask(3)
    first.tell(1)
    third.fail("no mesh")
    assert ids(dashboard) == ids(dashboard) == [first.id, third.id]
    assert asked == [1, 2, 3]
    assert "<td>1</td>" in dashboard.read("summary")["panels"]["workers"]

    slow.tell({"value": 2, "mass": 7})
    study.import_trials([{"params": {"x": 0, "y": 0}, "value": 3}])
    assert ids(dashboard) == sorted(each.id for each in study.list_trials())
    assert asked == [1, 2, 3, 2, -1]
    assert [row["cells"][-1] for row in dashboard.trials()["table"]["rows"]] == ["", "7", "", ""]


def test_a_withdrawn_result_goes_and_a_remade_study_starts_afresh(dashboard):
    study = dashboard.client.open_study(spec())
    wrong, right, later = study.ask(3)
    study.tell({wrong.id: -99, right.id: 1})
    assert len(ids(dashboard)) == 2
    study.withdraw([wrong.id])
    later.tell(2)
    assert ids(dashboard) == [right.id, later.id]

    dashboard.client.delete_study("test")
    assert "test" in dashboard.read("summary")["problem"]
    assert ids(dashboard) == [right.id, later.id]
    study = dashboard.client.open_study(spec())
    study.tell({trial.id: 1 for trial in study.ask(2)})
    assert ids(dashboard) == [each.id for each in study.list_trials()]


def test_a_late_value_replaces_the_failure_of_a_lapsed_trial(dashboard):
    study = dashboard.client.open_study(spec(budget=1, lease=0.1))
    [trial] = study.ask()
    wait_until(lambda: time.sleep(0.1) or (not study.ask() and study.status().failed))
    assert [each["name"] for each in dashboard.trials()["groups"]] == ["failed"]
    trial.tell(5)
    assert [each["name"] for each in dashboard.trials()["groups"]] == ["basin 1"]
    assert "No failures" in dashboard.read("summary")["panels"]["failures"]


def test_the_trials_do_not_wait_for_slow_findings(dashboard, monkeypatch):
    release, findings = threading.Event(), Study.findings
    monkeypatch.setattr(Study, "findings", lambda study: release.wait() and findings(study))
    monkeypatch.setattr("manypeaks.cli.dashboard.finding.WAIT_SECONDS", 0)
    [trial] = dashboard.client.open_study(spec()).ask()
    trial.tell(1)
    assert ids(dashboard) == [trial.id]
    assert "still listing" in dashboard.read("summary")["panels"]["progress"]
    release.set()
    wait_until(lambda: "1 candidate" in dashboard.read("summary")["panels"]["designs"])
