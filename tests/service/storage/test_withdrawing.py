"""A withdrawn result stays on record, and leaves everything else."""

import random
import threading

import pytest

from manypeaks.client import ConflictError, ImportCounts, InvalidError, WithdrawCounts
from manypeaks.engine.driver.search import Search
from manypeaks.service.scheduling import rebuilding
from manypeaks.v1 import study_service_pb2 as pb
from tests.support.problems import (
    HIMMELBLAU_OPTIMA,
    assert_each_once,
    himmelblau,
    points_of,
    spec,
    work,
)
from tests.support.processes import replica_of

on_valkey = pytest.mark.parametrize("store", ["valkey"], indirect=True)
WRONG = -1000.0


def listed(study):
    found = study.findings()
    return found.optima + found.local_optima + found.candidates


def mistype(study, result=WRONG):
    [trial] = study.ask()
    assert trial.tell(result) is None
    return trial


def rows(count, scale=1.0):
    rng = random.Random(1)
    points = [{"x": rng.uniform(-6, 6), "y": rng.uniform(-6, 6)} for _ in range(count)]
    return [{"params": each, "value": scale * himmelblau(**each)} for each in points]


def test_a_withdrawn_result_is_on_record_and_in_no_count_and_its_budget_stays_spent(client, stub):
    study = client.open_study(spec(budget=6))
    done = work(study, limit=4)
    wrong, failed = mistype(study), study.ask()[0]
    failed.fail("the rig tripped")
    assert study.withdraw([wrong.id, failed.id, wrong.id]) == WithdrawCounts(2, 0)
    assert study.withdraw(wrong.id) == WithdrawCounts(0, 1)
    status = study.status()
    assert (status.completed, status.failed, status.withdrawn, status.spent) == (4, 0, 2, 6)
    assert (status.state, status.last_failure, study.ask()) == ("finished", None, [])
    assert status.best.value == min(himmelblau(**each.params) for each in done)
    assert {each.trial_id for each in listed(study)} <= {each.id for each in done}
    records = [(each.value, each.failure_reason) for each in study.list_trials("withdrawn")]
    assert records == [(WRONG, None), (None, "the rig tripped")]
    assert [each.state for each in study.list_trials()] == ["completed"] * 4 + ["withdrawn"] * 2
    # A released client cannot name that state, so it is sent only to one that asks for it.
    assert len(stub.ListTrials(pb.ListTrialsRequest(parent="studies/test")).trials) == 4


def test_a_wrong_id_withdraws_nothing(client):
    study = client.open_study(spec())
    wrong, [pending] = mistype(study), study.ask()
    with pytest.raises(InvalidError, match="has no trial '7-abc'"):
        study.withdraw([wrong.id, "7-abc"])
    with pytest.raises(ConflictError, match=f"{pending.id} has no result"):
        study.withdraw([wrong.id, pending.id])
    assert study.status().best.value == WRONG


def test_a_late_retry_brings_nothing_back_and_one_correction_counts(client):
    study = client.open_study(spec())
    trial = mistype(study, 0.1)
    study.withdraw(trial.id)
    assert "was withdrawn" in trial.tell(0.1).reason
    assert study.status().best is None
    assert trial.tell(7) is trial.tell(7) is None
    assert "already has the value 7" in trial.tell(8).reason
    assert study.withdraw(trial.id) == WithdrawCounts(0, 1)
    assert [(each.params, each.value) for each in listed(study)] == [(trial.params, 7)]
    study.withdraw(study.status().best.trial_id)
    assert trial.tell(9) is None
    assert (study.status().best.value, study.status().spent) == (9, 1)


def test_a_file_is_withdrawn_and_can_be_imported_again_as_it_was_or_corrected(client, monkeypatch):
    monkeypatch.setattr(rebuilding, "PAGE_NUMBERS", 14)
    study, right = client.open_study(spec()), rows(30)
    other = [{"params": right[0]["params"], "value": 500.0}]
    extra = [{"params": {"x": 0, "y": 0}}, {"params": {"x": 1, "y": 0}, "failure_reason": "no"}]
    wrong = [right[0] | {"value": WRONG}, *right[1:], *extra]
    study.import_trials(other + wrong)
    assert study.withdraw_import(wrong) == WithdrawCounts(31, 0, dequeued=1)
    assert study.withdraw_import(wrong) == WithdrawCounts(0, 31, unmatched=1)
    assert (study.status().imported, [each.value for each in listed(study)]) == (1, [500])
    assert study.ask()[0].params != {"x": 0, "y": 0}
    assert study.import_trials(right + extra) == ImportCounts(31, 1, 0)
    assert study.status().best.value == listed(study)[0].value == min(e["value"] for e in right)


def test_a_row_that_was_withdrawn_by_its_id_stays_out_and_a_changed_row_is_named(client):
    study, entries = client.open_study(spec()), rows(3)
    study.import_trials(entries)
    first, second, _ = study.list_trials()
    study.withdraw(first.id)
    assert study.import_trials(entries) == ImportCounts(0, 0, 3)
    changed = study.withdraw_import([entries[1] | {"value": 1.0}])
    assert changed == WithdrawCounts(0, 0, unmatched=1, differing=[second.id])


@on_valkey
def test_withdrawing_a_result_that_broke_the_search_mends_the_study(client, monkeypatch):
    observe = Search.observe

    def fragile(search, number, outcome):
        assert outcome.value != WRONG
        observe(search, number, outcome)

    monkeypatch.setattr(Search, "observe", fragile)
    study = client.open_study(spec())
    wrong = mistype(study)
    work(study)
    assert study.status().state == "failed"
    study.withdraw(wrong.id)
    assert len(work(study, limit=5)) == 5


@on_valkey
def test_a_study_that_a_wrong_value_ended_goes_on_and_is_not_taken_for_noisy(client):
    study = client.open_study(spec(stop={"target": -1}))
    wrong = mistype(study)
    assert points_of(work(study, limit=1)) == points_of([wrong])
    assert study.findings().noise
    study.withdraw(wrong.id)
    assert (study.status().state, study.findings().noise) == ("active", None)
    work(study, lambda x, y: -2)
    assert (study.status().end_reason, study.status().spent) == ("the target is reached", 4)


@on_valkey
@pytest.mark.slow
def test_the_optima_that_were_paid_for_stay_listed(client):
    study = client.open_study(spec(budget=400))
    done = work(study)
    before = study.optima()
    assert_each_once(points_of(before), HIMMELBLAU_OPTIMA, 1e-3)
    study.withdraw(done[0].id)
    assert study.optima() == before
    study.withdraw(before[0].trial_id)
    assert before[0].trial_id not in [each.trial_id for each in listed(study)]
    study.set_budget(480)
    work(study)
    assert_each_once(points_of(study.optima()), HIMMELBLAU_OPTIMA, 1e-3)


@on_valkey
@pytest.mark.slow
def test_a_mistyped_output_leaves_a_study_with_limits(client):
    def simulate(x, y):
        return {"value": himmelblau(x, y), "right": x}

    study = client.open_study(spec(budget=150, constraints={"right": {"min": 3.2}}))
    work(study, simulate, limit=135)
    wrong = mistype(study, {"value": WRONG, "right": 4})
    work(study, simulate)
    study.withdraw(wrong.id)
    assert min(each.value for each in listed(study)) >= 0
    [best], [local] = study.optima(), study.local_optima()
    assert_each_once(points_of([best]), HIMMELBLAU_OPTIMA[3:], 1e-3)
    assert (local.at_limits, study.findings().noise) == (["right"], 0)


@on_valkey
@pytest.mark.slow
def test_withdrawals_through_one_replica_lose_nothing_of_workers_at_another(client, store):
    study, told = client.open_study(spec(budget=240, lease=30)), {}

    def evaluate():
        for trial in study.trials():
            value = WRONG if len(told) % 20 == 3 else himmelblau(**trial.params)
            assert trial.tell(value) is None
            told[trial.id] = value
            if value == WRONG:
                other.study("test").withdraw(trial.id)

    with replica_of(store.url) as other:
        workers = [threading.Thread(target=evaluate) for _ in range(4)]
        for worker in workers:
            worker.start()
        for worker in workers:
            worker.join()
    right = {key: value for key, value in told.items() if value != WRONG}
    assert len(right) < len(told) == study.status().spent == 240
    assert {each.id: each.value for each in study.list_trials("completed")} == right
    assert study.status().best.value == min(right.values())
    assert all(right[each.trial_id] >= 0 for each in listed(study))


@on_valkey
@pytest.mark.parametrize(
    "settings",
    [
        {"parameters": {"x": {"low": 1, "high": 1}}},
        {"parameters": {"x": {"type": "int", "low": 0, "high": 4}, "y": {"choices": [1, 2]}}},
        pytest.param({"algorithm": {"name": "jade", "population": 8}}, marks=pytest.mark.slow),
        pytest.param({"goal": "maximize", "noise": 0.1}, marks=pytest.mark.slow),
        pytest.param({"fit": {"value": {"target": WRONG}}}, marks=pytest.mark.slow),
        pytest.param(
            {"constraints": {"total": {"sum": {"x": 1, "y": 1}, "max": 2}}}, marks=pytest.mark.slow
        ),
    ],
    ids=["one point", "grid", "jade", "noisy", "fit", "sum"],
)
def test_every_kind_of_study_goes_on_with_the_trials_that_were_pending(client, settings):
    def objective(x, y=0):
        return {"value": himmelblau(x, y)}

    study = client.open_study(spec(budget=45, **settings))
    wrong = mistype(study, 1e6 if "goal" in settings else WRONG)
    work(study, objective, limit=4 if "parameters" in settings else 30)
    pending = study.ask(2)
    study.withdraw(wrong.id)
    assert study.tell({each.id: objective(**each.params) for each in pending}) == []
    work(study, objective)
    assert study.status().state == "finished"
    assert listed(study)
    for each in listed(study):
        value = himmelblau(each.params["x"], each.params.get("y", 0))
        assert each.value == pytest.approx((value - WRONG) ** 2 if "fit" in settings else value)
