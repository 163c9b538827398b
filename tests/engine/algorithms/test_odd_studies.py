"""Seeded random studies, with odd spaces, options, values and workers, under every algorithm."""

import math

import numpy as np
import pytest

from manypeaks.engine.algorithms.evolution.step_bounds import RULES
from manypeaks.engine.algorithms.registry import ALGORITHMS
from manypeaks.engine.core import codec
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import Kind, Parameter, Problem
from manypeaks.engine.driver.search import Search
from manypeaks.engine.preselection.models import KERNELS, KINDS, WITH_KERNELS
from tests.conftest import no_warnings
from tests.engine.invariants import assert_consistent

PARAMETERS = [
    (-5, 5),
    (0, 1e-200),
    (-1e150, 1e150),
    (1, 1 + 1e-9),
    (3, 3),
    (1e-12, 1e6, Kind.LOG),
    (0, 1, Kind.INTEGER),
    (-7, 30, Kind.INTEGER),
    (0, 10**12, Kind.INTEGER),
    (0, 1, Kind.CHOICE),
    (0, 4, Kind.CHOICE),
]
OBJECTIVES = [
    lambda u, rng: u @ u,
    lambda u, rng: np.cos(20 * u).sum(),
    lambda u, rng: 7.0,
    lambda u, rng: np.floor(3 * u).sum(),
    lambda u, rng: rng.random(),
    lambda u, rng: 1.7e308 * math.cos(9 * u.sum()),
    lambda u, rng: 1e-310 * (u @ u),
    lambda u, rng: u @ u if u[0] < 0.6 else 1e300,
    lambda u, rng: u @ u if rng.random() < 0.1 else math.nan,
]
NOISY = OBJECTIVES[4]


def pick(rng, items):
    return items[rng.integers(len(items))]


def odd_options(name, rng):
    known = ALGORITHMS[name].OPTIONS
    values = {
        "population": [4, 5, 13, 30],
        "step_bound": RULES,
        "first_step": [1e-100, 0.02, 10],
        "least_step": [1e-100, 1e-6, 1],
        "mutation": [1e-6, 0.01, 0.5],
        "radius": [1e-9, 0.1, 16],
    }
    if "candidates" in known and rng.random() < 0.6:
        kind = pick(rng, KINDS)
        values |= {"preselection": [kind], "candidates": [2, 5], "window": [1, 5]}
        values |= {"standardize": [True, False]}
        values |= {"kernel": KERNELS} if kind in WITH_KERNELS else {}
    return {key: pick(rng, each) for key, each in values.items() if key in known}


def run_odd_study(name, seed, budget, noise=0.0):
    """`noise` is the standard deviation of a factor on the objective."""
    rng = np.random.default_rng([seed, *name.encode()])
    kinds = PARAMETERS if ALGORITHMS[name].TAKES_CHOICES else PARAMETERS[:-1]
    parameters = [Parameter("p", *pick(rng, kinds)) for _ in range(pick(rng, [1, 2, 3, 8]))]
    low, high = np.transpose([(each.low, each.high) for each in parameters])
    f, workers, maximize = pick(rng, OBJECTIVES), pick(rng, [1, 1, 7, 90]), pick(rng, [True, False])
    tolerance = pick(rng, [None, None, 1e-3])
    options = odd_options(name, rng)
    window, given = (pick(rng, [None, 0, 1e300]), pick(rng, [None, 0.1])) if noise else (None, None)
    search = Search.start(
        Problem(parameters, maximize, seed, tolerance, name, options, window, given)
    )
    out, values, draws = [], [], {}
    while True:
        out += search.propose(max(0, workers - len(out)), budget - search.proposed).items()
        if not out:
            break
        number, x = out.pop(rng.integers(len(out)))
        assert (low <= x).all()
        assert (x <= high).all()
        values.append(float(f((x - low) / np.maximum(high - low, 1e-300), rng)))
        values[-1] *= rng.normal(1, noise) if noise else 1
        draws.setdefault(tuple(x), []).append(values[-1])
        search.observe(number, Outcome(values[-1]))
        if rng.random() < 0.02:
            search = codec.decode(codec.encode(search), Search)
            assert_consistent(search.report(), maximize)

    assert len(values) == budget or search.exhausted
    report, worked = search.report(), list(filter(math.isfinite, values))
    assert_consistent(report, maximize)
    listed = report.optima + report.local_optima
    if report.noise and worked:
        assert noise or f is NOISY
        for each in [report.best, *listed]:
            there = list(filter(math.isfinite, draws[tuple(each.x)]))
            rounding = 64 * math.ulp(each.value)
            assert min(there) - rounding <= each.value <= max(there) + rounding
        return
    assert (report.best and report.best.value) == (max if maximize else min)(worked, default=None)
    assert {each.value for each in listed + report.candidates} <= set(worked)


@pytest.mark.slow
@no_warnings
@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.parametrize(
    ("noise", "seeds"), [(0, range(6)), (0.1, range(6, 10))], ids=["exact", "noisy"]
)
def test_an_odd_study_spends_its_budget_in_bounds_and_reports_what_it_saw(name, noise, seeds):
    for seed in seeds:
        run_odd_study(name, seed, 400, noise)
