"""Random runs of ask, tell, renew, release and expiry, against a model of what each should do."""

import itertools
from dataclasses import dataclass

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from manypeaks.service.storage import store as store_module
from manypeaks.v1 import study_service_pb2 as pb
from tests.support.problems import spec

LEASE = 1000
FAILED, LAPSED = "failed", "lapsed"
PICK = st.integers(0, 7)


@dataclass
class Modelled:
    left: int | None = None
    """Seconds of its lease. None if it is not leased."""
    request: str = ""
    lapses: int = 0
    outcome: float | str | None = None


class StudyModel(RuleBasedStateMachine):
    def __init__(self, name, client, stub, redis):
        super().__init__()
        self.stub, self.redis, self.parent = stub, redis, f"studies/{name}"
        self.budget, self.trials = 4, {}
        settings = spec(name=name, budget=self.budget, lease=LEASE, algorithm={"name": "random"})
        self.study = client.open_study(settings)

    def ids(self, condition):
        return {key for key, trial in self.trials.items() if condition(trial)}

    def pick(self, index):
        return list(self.trials.items())[index % len(self.trials)]

    @rule(count=st.integers(1, 3), request=st.sampled_from(["", "a", "ab"]))
    def ask(self, count, request):
        expired = self.ids(lambda trial: trial.left is not None and trial.left < 0)
        count = max(count, len(expired))  # Which of them would go first is not promised.
        reply = self.stub.AskTrials(
            pb.AskTrialsRequest(parent=self.parent, count=count, request_id=request)
        )
        got = {trial.id for trial in reply.trials}
        if held := self.ids(lambda t: request and t.left is not None and t.request == request):
            assert got == held
        else:
            for trial in map(self.trials.get, expired):
                trial.left, trial.lapses = None, trial.lapses + 1
                trial.outcome = LAPSED if trial.lapses == 3 else None
            free = self.ids(lambda trial: trial.left is None and trial.outcome is None)
            assert len(got & free) == min(count, len(free))
            assert got & self.trials.keys() <= free
            assert len(reply.trials) == min(count, len(free) + self.budget - len(self.trials))
        for trial in reply.trials:
            modelled = self.trials.setdefault(trial.id, Modelled())
            modelled.left, modelled.request = LEASE, request
        assert reply.ended == (len(self.ids(lambda trial: trial.outcome)) == self.budget)

    @precondition(lambda self: self.trials)
    @rule(index=PICK, outcome=st.sampled_from([1.0, 2.0, FAILED]))
    def tell(self, index, outcome):
        key, trial = self.pick(index)
        told = {"failure_reason": FAILED} if outcome == FAILED else {"value": outcome}
        request = pb.TellTrialsRequest(parent=self.parent, results=[{"trial_id": key, **told}])
        [receipt] = self.stub.TellTrials(request).receipts
        if trial.outcome is None or (trial.outcome == LAPSED and outcome != FAILED):
            assert receipt.status == pb.Receipt.STATUS_RECORDED
            trial.outcome, trial.left = outcome, None
        elif trial.outcome in (outcome, LAPSED):
            assert receipt.status == pb.Receipt.STATUS_REPEATED
        else:
            assert receipt.status == pb.Receipt.STATUS_CONFLICT

    @precondition(lambda self: self.trials)
    @rule(index=PICK)
    def renew(self, index):
        key, trial = self.pick(index)
        reply = self.stub.RenewTrials(pb.RenewTrialsRequest(parent=self.parent, trial_ids=[key]))
        assert list(reply.lost_trial_ids) == ([key] if trial.left is None else [])
        trial.left = None if trial.left is None else LEASE

    @precondition(lambda self: self.trials)
    @rule(index=PICK)
    def release(self, index):
        key, trial = self.pick(index)
        self.study.release([key])
        trial.left = None

    @rule(seconds=st.sampled_from([600, 1200]))
    def let_time_pass(self, seconds):
        leases = f"manypeaks:{{{self.study.name}}}:leases"
        for number in self.redis.zrangebyscore(leases, 1, "inf"):
            self.redis.zincrby(leases, -1000 * seconds, number)
        for trial in self.trials.values():
            trial.left = None if trial.left is None else trial.left - seconds

    @rule()
    def lose_every_worker(self):
        self.let_time_pass(1200)
        self.ask(1, "")

    @rule(budget=st.integers(1, 8))
    def set_budget(self, budget):
        self.budget = max(budget, len(self.trials))
        self.study.set_budget(self.budget)

    @invariant()
    def the_service_agrees(self):
        listed = {each.id: each.value or each.state for each in self.study.list_trials()}
        assert listed == {
            key: {None: "pending", LAPSED: FAILED}.get(trial.outcome, trial.outcome)
            for key, trial in self.trials.items()
            if trial.outcome or trial.left is not None
        }
        status, outcomes = self.study.status(), list(listed.values())
        values = [each for each in outcomes if isinstance(each, float)]
        counts = len(values), outcomes.count(FAILED), outcomes.count("pending")
        assert (status.completed, status.failed, status.pending) == counts
        assert (status.best and status.best.value) == min(values, default=None)
        assert status.state == ("finished" if sum(counts[:2]) == self.budget else "active")

    def teardown(self):
        """From any state the study can finish, and the search can digest what it was told."""
        self.study.release(self.trials)
        self.study.set_budget(self.budget + 1)
        while batch := self.study.ask(8):
            self.study.tell({trial.id: 3 for trial in batch})
        status = self.study.status()
        assert (status.state, status.completed + status.failed) == ("finished", self.budget + 1)
        self.study.findings()


@pytest.mark.slow
@pytest.mark.parametrize("store", ["redis"], indirect=True)
def test_the_service_does_what_the_model_does(client, stub, store, monkeypatch):
    monkeypatch.setattr(store_module, "GRACE_SECONDS", 0)
    names = (f"run-{number}" for number in itertools.count())
    run_state_machine_as_test(
        lambda: StudyModel(next(names), client, stub, store.redis),
        settings=settings(
            max_examples=60, stateful_step_count=30, derandomize=True, deadline=None, database=None
        ),
    )
