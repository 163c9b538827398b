"""What the tests of evaluators share."""

import pytest

from manypeaks.client.worker.evaluators.base import TrialFailedError

POINT = {"x": 1.5, "y": 2.0}


def failure(evaluator, params=POINT):
    """Evaluate a trial that is expected to fail, and return the reason."""
    with pytest.raises(TrialFailedError) as raised:
        evaluator.evaluate("1-a", params)
    return str(raised.value)
