import math

import numpy as np
import pytest

from manypeaks.client.rpc.outcome import Outcome
from tests.support.problems import spec


@pytest.mark.parametrize("returned", [0, 0.0, np.float32(0), np.zeros(1), Outcome(0.0)])
def test_zero_is_a_value_in_any_form(returned):
    outcome = Outcome.of(returned)
    assert outcome == Outcome(value=0.0)
    assert outcome.succeeded
    assert outcome.to_result("1-a").WhichOneof("outcome") == "value"


@pytest.mark.parametrize("returned", [None, "high", 1j, np.ones(2), 10**400])
def test_anything_but_a_real_number_is_a_failure(returned):
    outcome = Outcome.of(returned)
    assert outcome.value is None
    assert outcome.failure_reason.endswith("not a real number")


def test_the_client_and_the_service_agree_on_what_succeeded(client):
    outcomes = [
        *map(Outcome, [0.0, -1.5, math.nan, math.inf, -math.inf]),
        *map(Outcome.failure, ["", b"caf\xe9", OSError("no licence"), "x" * 10_000]),
    ]
    study = client.open_study(spec())
    for outcome in outcomes:
        assert study.ask()[0].tell(outcome) is None
    completed = [trial.state == "completed" for trial in study.list_trials()]
    assert completed == [outcome.succeeded for outcome in outcomes] == [True] * 2 + [False] * 7
