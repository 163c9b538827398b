"""One run of one algorithm on one of Yao's functions, as `find_optima` makes it when vectorized."""

import math
import time
from dataclasses import dataclass, field

from benchmarks.published import as_published
from benchmarks.published.yao import FUNCTIONS
from benchmarks.runs import Outcome
from manypeaks.engine.algorithms.evolution.programming import Fep
from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.problem import Parameter, Problem
from manypeaks.engine.driver.optimize import spend
from manypeaks.engine.driver.search import Search

TARGET = 1e-8
STRIDE = 5000
"""Trials between checks of whether the run has reached the function's floor, and can end."""


@dataclass(frozen=True)
class Job:
    """One algorithm on one function, whose optimum may be moved or whose axes may be rotated."""

    algorithm: str
    function: str
    budget: int
    options: dict[str, object] = field(default_factory=dict)
    dimension: int = 30
    moved: bool = False
    rotated: bool = False
    as_published: bool = True
    """Whether to leave out the trials that verify optima and look for noise, which users get."""


def run(job: Job, seed: int) -> Outcome:
    """Run a job, and return its best value, its trials to the target and its CPU for each trial.

    `first_run` is the best value before any restart, which is what the publications measure.
    """
    function = FUNCTIONS[job.function]
    objective = function.objective(seed, job.dimension, job.rotated)
    parameters = [Parameter("", *pair) for pair in function.bounds(seed, job.dimension, job.moved)]
    problem = Problem(parameters, False, seed, None, job.algorithm, job.options)
    search = Search.start(as_published(problem) if job.as_published else problem)
    best, first_run, to_target, trials, objective_cpu = math.inf, math.inf, math.inf, 0, 0.0

    def watched(points: Matrix) -> Vector:
        nonlocal best, first_run, to_target, trials, objective_cpu
        began = time.perf_counter()
        values = objective(points)
        if (least := min(values.tolist())) < best:
            if least < TARGET <= best:
                to_target = trials + int((values < TARGET).argmax()) + 1
            best = least
            if getattr(search.algorithm, "run", 1) == 1:
                first_run = least
        trials += len(values)
        objective_cpu += time.perf_counter() - began
        return values

    began = time.process_time()
    while trials < job.budget and best > function.floor:
        spend(search, watched, min(job.budget, trials + STRIDE), vectorized=True)
    cpu = time.process_time() - began - objective_cpu
    outcome = {"best": best, "first_run": first_run, "to_target": to_target, "cpu": cpu / trials}
    if isinstance(search.algorithm, Fep):
        outcome["bound"] = search.algorithm.bound.shared * 2 * function.bound
    return outcome
