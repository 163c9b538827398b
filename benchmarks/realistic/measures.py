"""Runs the engine with default settings on one problem and seed, and has the result judged."""

import functools
import importlib
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from benchmarks.realistic.case import Bounds, Case
from benchmarks.realistic.judge import Judgement, finds_all, judge
from benchmarks.runs import Outcome
from manypeaks.engine import find_optima
from manypeaks.engine.core import outcome
from manypeaks.engine.core.problem import Parameter, Problem
from manypeaks.engine.driver.search import Search

HALVES = ("tuning", "untuned")
WIDENING = 100
SHARE_BELOW = 0.37
"""This share of the added width lies below the natural range, so the centre is no help."""
PATIENCE = 5
"""A search for all the optima is given up after this many standard budgets."""
CHECK_EVERY = 1.03
"""The report is read whenever the number of trials has grown by this factor."""


@dataclass(frozen=True)
class Job:
    """A problem, and the multiple of its budget or of its natural ranges to run it with."""

    half: str
    problem: str
    multiple: float
    verbose: bool = field(default=False, repr=False)


def cases(half: str) -> dict[str, Case]:
    """Return the problems of one half by name, without loading the other half."""
    return dict(importlib.import_module(f"benchmarks.realistic.{half}").CASES)


def settings(case: Case) -> dict[str, Any]:
    """Return the arguments that a user would give `find_optima`, besides ranges and budget."""
    given = {"periodic": list(case.periodic), "window": case.window}
    return {name: value for name, value in given.items() if value}


def score(job: Job, seed: int) -> Outcome:
    """Run `find_optima` for a multiple of the standard budget, and count what it got right."""
    case = cases(job.half)[job.problem]
    f = functools.partial(case.observe, rng=np.random.default_rng([seed, 1]))
    budget = max(1, round(job.multiple * case.budget))
    result = find_optima(f, case.bounds, budget=budget, seed=seed, **settings(case))
    judgement = judge(case, result.optima, result.local_optima)
    if job.verbose:
        for line in complaints(case, judgement):
            print(f"{job.problem}, seed {seed}, {budget} trials: {line}", flush=True)
    return {
        "found": 1 - len(judgement.missed) / len(case.optima),
        "listed": len(judgement.verdicts),
        "true": sum(not each.fault for each in judgement.verdicts),
        "each once": float(judgement.each_once),
        "bias sum": sum(judgement.biases),
        "bias count": len(judgement.biases),
    }


def complaints(case: Case, judgement: Judgement) -> list[str]:
    """Return a line for each false point and each missed optimum, with the reason."""
    show = functools.partial(np.array2string, precision=5, max_line_width=1000)
    lines = [
        f"false {'optimum' if each.as_global else 'local optimum'} {show(each.point.x)} "
        f"of value {each.point.value:.6g}: {each.fault}"
        for each in judgement.verdicts
        if each.fault
    ]
    for minimum in judgement.missed:
        near = [each for each in judgement.verdicts if case.distance(each.minimum, minimum) < 0.1]
        reason = "no point of its basin is listed"
        if near:
            reason = "its point is false" if all(v.fault for v in near) else "it is listed as local"
        lines.append(f"missed {show(minimum)}: {reason}")
    return lines


def widened(bounds: Bounds, factor: float) -> Bounds:
    """Return ranges that hold these, and are `factor` times as wide."""
    added = [(factor - 1) * (high - low) for low, high in bounds]
    return [
        (low - SHARE_BELOW * extra, high + (1 - SHARE_BELOW) * extra)
        for (low, high), extra in zip(bounds, added, strict=True)
    ]


def trials_needed(job: Job, seed: int) -> Outcome:
    """Count the trials until every global optimum is listed, on a multiple of the natural ranges.

    The count is infinite if the search is given up.
    """
    case = cases(job.half)[job.problem]
    assert case.natural is not None
    assert not settings(case)
    case = replace(case, bounds=widened(case.natural, job.multiple))
    parameters = [Parameter(f"x{index}", *pair) for index, pair in enumerate(case.bounds)]
    search = Search.start(Problem(parameters, seed=seed))
    rng, check, limit = np.random.default_rng([seed, 1]), 0.0, PATIENCE * case.budget
    while trials := search.propose(1, limit - search.proposed):
        for number, x in trials.items():
            search.observe(number, outcome.Outcome(case.observe(x, rng)))
        if search.proposed >= min(check, limit):
            if finds_all(case, search.report().optima):
                return {"trials": search.proposed}
            check = CHECK_EVERY * search.proposed
    return {"trials": math.inf}
