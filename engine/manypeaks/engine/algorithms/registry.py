"""The algorithms by name. Listing one here also enrols it in the contract tests."""

import numpy as np

from manypeaks.engine.algorithms.evolution.crowding import (
    ClusteringCrowding,
    DeterministicCrowding,
    FitnessSharing,
    ProbabilisticCrowding,
)
from manypeaks.engine.algorithms.evolution.differential import DeEda, Jade
from manypeaks.engine.algorithms.evolution.eda_ls import EdaLs
from manypeaks.engine.algorithms.evolution.programming import Fep, Ifep
from manypeaks.engine.algorithms.peaks.algorithm import Peaks
from manypeaks.engine.algorithms.peaks.modelled.algorithm import ModelledPeaks
from manypeaks.engine.algorithms.random_search import RandomSearch
from manypeaks.engine.algorithms.simple_rs.algorithm import SimpleRs
from manypeaks.engine.core.contract import Algorithm
from manypeaks.engine.core.problem import Kind, Problem, SpecError, suggest
from manypeaks.engine.core.ranking import has_responses
from manypeaks.engine.core.space import Space

ALGORITHMS: dict[str, type[Algorithm]] = {
    "peaks": Peaks,
    "simple-rs-cmsa-es": SimpleRs,
    "clustering-crowding": ClusteringCrowding,
    "deterministic-crowding": DeterministicCrowding,
    "probabilistic-crowding": ProbabilisticCrowding,
    "fitness-sharing": FitnessSharing,
    "ifep": Ifep,
    "fep": Fep,
    "de-eda": DeEda,
    "jade": Jade,
    "eda-ls": EdaLs,
    "random": RandomSearch,
}


def start_algorithm(problem: Problem, space: Space, rng: np.random.Generator) -> Algorithm:
    """Begin the algorithm that the problem names.

    Raises `SpecError` if there is no such algorithm, if an option is unknown or wrong, or if the
    algorithm cannot search one of the parameters.
    """
    name = problem.algorithm
    if name not in ALGORITHMS:
        hint = suggest(name, list(ALGORITHMS))
        raise SpecError("algorithm.name", f"there is no algorithm {name!r}; {hint}")
    _check_options(problem)
    _check_parameters(problem)
    tolerance = None if problem.tolerance is None else float(problem.tolerance)
    if name == "peaks" and has_responses(space, problem.goal):
        modelled = ModelledPeaks.start(space, rng, tolerance, problem.options)
        modelled.expect(problem.goal)
        return modelled
    return ALGORITHMS[name].start(space, rng, tolerance, problem.options)


def _check_options(problem: Problem) -> None:
    known = ALGORITHMS[problem.algorithm].OPTIONS
    for option in problem.options:
        if option not in known:
            cause = f"{problem.algorithm} has no such option; {suggest(option, known)}"
            if others := [name for name, each in ALGORITHMS.items() if option in each.OPTIONS]:
                cause += f". Algorithms that have it: {', '.join(others)}"
            raise SpecError(f"algorithm.{option}", cause)


def _check_parameters(problem: Problem) -> None:
    if ALGORITHMS[problem.algorithm].TAKES_CHOICES:
        return
    for parameter in problem.parameters:
        if parameter.kind is Kind.CHOICE and parameter.high - parameter.low > 1:
            others = [name for name, each in ALGORITHMS.items() if each.TAKES_CHOICES]
            raise SpecError(
                parameter.key,
                f"{problem.algorithm} needs values that have an order, so it cannot search three "
                f"or more choices. Algorithms that can: {', '.join(others)}",
            )
