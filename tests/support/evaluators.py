"""What the tests of evaluators share."""

POINT = {"x": 1.5, "y": 2.0}


def value_of(evaluator, params=POINT):
    """Evaluate a trial that is expected to succeed, and return its value."""
    outcome = evaluator.evaluate("1-a", params)
    assert outcome.failure_reason is None
    return outcome.value


def failure(evaluator, params=POINT):
    """Evaluate a trial that is expected to fail, and return the reason."""
    outcome = evaluator.evaluate("1-a", params)
    assert outcome.value is None
    assert outcome.failure_reason
    return outcome.failure_reason
