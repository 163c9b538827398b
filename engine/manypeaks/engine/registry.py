"""The algorithms by name. Listing one here also enrols it in the contract tests."""

import numpy as np

from manypeaks.engine.contract import Algorithm
from manypeaks.engine.peaks.algorithm import Peaks
from manypeaks.engine.problem import Problem, SpecError, suggest
from manypeaks.engine.random_search import RandomSearch
from manypeaks.engine.space import Space

ALGORITHMS: dict[str, type[Algorithm]] = {"peaks": Peaks, "random": RandomSearch}


def start_algorithm(problem: Problem, space: Space, rng: np.random.Generator) -> Algorithm:
    name = problem.algorithm
    if name not in ALGORITHMS:
        hint = suggest(name, list(ALGORITHMS))
        raise SpecError("algorithm.name", f"there is no algorithm {name!r}; {hint}")
    algorithm = ALGORITHMS[name]
    for option in problem.options:
        if option not in algorithm.OPTIONS:
            hint = suggest(option, algorithm.OPTIONS)
            raise SpecError(f"algorithm.{option}", f"{name} has no such option; {hint}")
    tolerance = None if problem.tolerance is None else float(problem.tolerance)
    return algorithm.start(space, rng, tolerance, problem.options)
