"""The benchmarks of margins and of unseen optima judge by the truth."""

import numpy as np
import pytest

from benchmarks.margins import __main__ as margins
from benchmarks.margins.families import Case
from benchmarks.margins.truth import agree, true_drift
from benchmarks.unseen import __main__ as unseen
from benchmarks.unseen import families
from manypeaks.engine.core.goal import Limit
from manypeaks.engine.core.problem import Kind, Parameter, Problem


def test_a_true_drift_ends_at_the_window_a_limit_a_bound_or_a_level():
    parameters = [Parameter("", -5, 5), Parameter("", -1, 9, Kind.INTEGER)]
    case = Case(lambda x: {"value": x @ x, "g": x[0]}, parameters, 1)
    problem = Problem(parameters, limits=[Limit("g", high=0.5)])
    found = [true_drift(case, problem, np.zeros(2), 6.25, p, s) for p in (0, 1) for s in (-1, 1)]
    assert found == pytest.approx([2.5, 0.5, 1, 2], rel=0.01)
    assert [agree(1, truth, 1) for truth in (0, 0.6, 0.7, 1.6)] == [False, False, True, False]


@pytest.mark.parametrize(
    "family", ["bowls", "lattice", "ripples", "distances", "holes", "log_sines"]
)
def test_no_point_beats_the_optima_of_a_family(family):
    rng = np.random.default_rng(0)
    case = getattr(families, family)(rng)
    values = [case.f(each) for each in case.optima]
    assert values == pytest.approx([values[0]] * len(values), abs=1e-9)
    assert min(map(case.f, rng.random((200, case.optima.shape[1])))) > values[0]


@pytest.mark.slow
def test_each_benchmark_counts_a_run():
    counts = margins.run("rosenbrock", 0)
    assert counts["10% close"] >= 4 > counts["10% wrong"]
    outcome = {name: [each] for name, each in unseen.run(("lattice", 0.02), 5).items()}
    assert (unseen.row([outcome])["said it"], outcome["trials"]) == ("0", [120])
