"""`find_optima`, which runs a whole search in this process."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.goal import Goal
from manypeaks.engine.core.problem import Parameter, Problem, SpecError, check_budget, whole_number
from manypeaks.engine.driver.arguments import read_constraints, read_fit
from manypeaks.engine.driver.details import detailed_report
from manypeaks.engine.driver.outputs import Reader
from manypeaks.engine.driver.parallel import ParallelRun, check_executor
from manypeaks.engine.driver.report import Optimum, Report
from manypeaks.engine.driver.search import Search


@dataclass(frozen=True)
class Result(Report):
    """What `find_optima` found. Each list is sorted with the best first.

    Attributes
    ----------
    optima : list of Optimum
        One point for each basin whose value is within `window` of the best value. A local search
        has failed to improve each of them, at a fine resolution.
    local_optima : list of Optimum
        One point for each of the other basins that has been shown in the same way.
    candidates : list of Optimum
        The best point of each promising search that had not converged when the budget ran out. If
        no trial was feasible, they are the nearest misses, whose `violations` say what they break.
    best : Optimum or None
        The best point, converged or not. The first of the `optima` is as good, to within the
        tolerance, or else it is the first of the `candidates`, and more budget is needed. It is
        None only if every trial failed or was infeasible. If `f` is noisy, its value is a mean of
        repeats as soon as there are any, and its `error` is the standard error.
    tolerance : float
        The tolerance that was given, or else the one derived from the best basin.
    window : float
        The window that was given, or else the tolerance. It is widened if it would leave out an
        optimum that cannot be told apart from the best.
    noise : float or None
        The standard deviation of `f` near the best value, as given or as estimated. It is 0 if
        repeats agreed, and None if the budget ended before one was made.
    unseen : Unseen
        An estimate, never a proof, of how many optima within the window are not listed yet.
    evaluations : int
        The number of evaluations, including repeats and those that failed.
    """

    evaluations: int


@dataclass(frozen=True)
class PartialResult(Result):
    """What a search on an executor had found when an exception ended it. It can be pickled."""

    _run: ParallelRun = field(repr=False, compare=False)

    def resume(
        self, f: Callable[[Vector], Any], executor: Executor, workers: int | None = None
    ) -> Result:
        """Spend the rest of the budget, beginning with the trials that were cut short.

        The arguments, the result and the exceptions are those of `find_optima`. A trial that ends
        in an error for the second time counts as failed, so the next call goes on without it.
        """
        check_executor(executor, workers)
        return _run_on(executor, workers, f, self._run)


def find_optima(
    f: Callable[[Vector], Any],
    bounds: Iterable[Sequence[float]],
    budget: int = 2000,
    seed: int | None = None,
    maximize: bool = False,
    tolerance: float | None = None,
    algorithm: str = "peaks",
    options: Mapping[str, object] | None = None,
    vectorized: bool = False,
    *,
    window: float | None = None,
    noise: float | None = None,
    periodic: Iterable[int] | None = None,
    objective: str = "value",
    constraints: Mapping[str, Mapping[str, Any]] | None = None,
    fit: Mapping[str, Mapping[str, Any]] | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
) -> Result:
    """Search for every optimum of a function within a box.

    Parameters
    ----------
    f : callable
        Takes an array with a value for each parameter. It returns a number, or a mapping from the
        names of its outputs to numbers and arrays, with at most 100,000 numbers in all. NaN or an
        infinity marks the trial as failed, and so does an output that is needed but is missing, has
        the wrong length or holds a NaN. An exception from `f` is not caught, and ends the search.
    bounds : iterable of (low, high)
        The inclusive range of each parameter. Equal bounds fix the parameter.
    budget : int
        The number of evaluations, including any repeats.
    seed : int, optional
        Makes the search repeatable. By default each call searches differently.
    maximize : bool
        Whether higher values are better.
    tolerance : float, optional
        Values that differ by no more than this count as equally good, so a ridge that is no higher
        does not separate two basins. By default it is a small share of the best basin's depth.
    algorithm : str
        The name of the algorithm. `docs/algorithms.md` lists them, with their options.
    options : mapping, optional
        The algorithm's options by name, such as ``{"population": 12}``.
    vectorized : bool
        If true, `f` takes a matrix with a point in each row, and returns a number for each row,
        or a mapping in which each output has an entry for each row. The search visits the same
        points, with fewer calls.
    window : float, optional
        How much worse than the best an optimum may be and still be among the `optima`. It never
        merges two basins. By default it is the tolerance.
    noise : float, optional
        The standard deviation of `f` at one point. By default the search finds it out, which costs
        an exact `f` at most three repeats. With 0, no point is evaluated twice. The optima of a
        noisy `f` have the mean of repeats as their `value`, and its standard error as `error`.
    periodic : iterable of int, optional
        The positions in `bounds`, counted from 0, of the parameters that wrap round, as an angle
        does. For these, low and high are the same point, and `f` gets values from low up to but
        not including high.
    objective : str
        The name of the output to minimise or maximise. A bare number is called "value".
    constraints : mapping, optional
        Each has a ``min``, a ``max`` or both, or ``equals`` with an optional margin ``within``.
        ``{"stress": {"max": 250}}`` limits that output, or each of its elements. With a ``sum`` of
        weights by position in `bounds`, as in ``{"blend": {"sum": {0: 1, 2: 1}, "max": 1}}``, it
        limits the parameters instead, and `f` is never called where it is broken.
    fit : mapping, optional
        The outputs to fit, as ``{"gain": {"target": data, "sigma": 0.1}}``. The ``target`` and the
        optional ``sigma`` are numbers or arrays. The objective is then the sum of
        ((output − target) / sigma)², and each optimum has `standard_errors`.
    executor : concurrent.futures.Executor, optional
        Calls `f` in parallel, and is left open. Each worker gets a new trial as soon as it is free,
        so the points depend on timing as well as on the seed. Any exception that ends the search,
        Ctrl-C included, has a ``partial_result`` with what was found and a ``resume`` method.
    workers : int, optional
        How many trials to keep on the `executor` at once. By default it is the size of a thread
        pool, a process pool or a Dask cluster, and 8 for an executor that does not show its size.

    Returns
    -------
    Result
        The optima within the window, the local ones, and the searches that had not yet converged.

    Raises
    ------
    ValueError
        If an argument is wrong, or a sum cannot be met. This is raised before `f` is called. It is
        also raised if `f` returns too many numbers, or if 30 trials lack a needed output or give it
        the wrong length before any trial has succeeded.
    TypeError
        If `f` returns anything but one real number or a mapping for each point.

    Examples
    --------
    >>> result = find_optima(lambda x: (x[0] ** 2 - 1) ** 2, [(-2, 2)], budget=300, seed=0)
    >>> sorted(round(float(optimum.x[0]), 2) for optimum in result.optima)
    [-1.0, 1.0]

    The cheapest designs outside the unit circle:

    >>> def design(x):
    ...     return {"cost": x[0] + x[1], "radius": np.hypot(*x)}
    >>> limits = {"radius": {"min": 1}}
    >>> result = find_optima(design, [(0, 2)] * 2, 100, 0, objective="cost", constraints=limits)
    >>> sorted((optimum.x.round(3).tolist(), optimum.at_limits) for optimum in result.optima)
    [([0.0, 1.0], ('bounds[0]', 'radius')), ([1.0, 0.0], ('bounds[1]', 'radius'))]

    A fit that cannot tell the sign of its parameter:

    >>> times, data = np.array([1, 2, 3]), [4.1, 7.9, 12.0]
    >>> fit = {"y": {"target": data, "sigma": 0.1}}
    >>> result = find_optima(lambda x: {"y": x[0] ** 2 * times}, [(-5, 5)], 80, 0, fit=fit)
    >>> sorted(f"{each.x[0]:.3f} ± {each.standard_errors[0]:.3f}" for each in result.optima)
    ['-1.998 ± 0.007', '1.998 ± 0.007']
    """
    pairs = list(bounds)
    wrapping = _positions(periodic, len(pairs))
    parameters = [
        _parameter(f"bounds[{index}]", pair, index in wrapping) for index, pair in enumerate(pairs)
    ]
    budget = check_budget(budget)
    if executor is not None:
        check_executor(executor, workers)
        if vectorized:
            raise SpecError("executor", "calls f on one point at a time, so f cannot be vectorized")
    elif workers is not None:
        raise SpecError("workers", "needs an executor, such as ProcessPoolExecutor()")
    limits, sums = read_constraints(constraints)
    settings = maximize, seed, tolerance, algorithm, options or {}, window, noise
    problem = Problem(
        parameters, *settings, objective=objective, limits=limits, sums=sums, targets=read_fit(fit)
    )
    search = Search.start(problem)
    reader = Reader(problem.goal, search.held)
    if executor is not None:
        return _run_on(executor, workers, f, ParallelRun(search, reader, budget))
    spend(search, f, budget, vectorized, reader)
    reader.check_any_succeeded()
    return Result(**_findings(search, reader), evaluations=search.proposed)


def spend(
    search: Search,
    f: Callable[[Vector], Any],
    budget: int,
    vectorized: bool,
    reader: Reader | None = None,
) -> None:
    """Evaluate the search's trials with `f`, until it has made `budget` of them in all."""
    reader = reader or Reader(Goal(), search.held)
    while trials := search.propose(1, budget - search.proposed):
        if vectorized:
            outcomes = reader.evaluate_all(f, np.array(list(trials.values())))
        else:
            outcomes = [reader.evaluate(f, x) for x in trials.values()]
        for number, outcome in zip(trials, outcomes, strict=True):
            search.observe(number, outcome)
        reader.tidy()


def _run_on(
    executor: Executor, workers: int | None, f: Callable[[Vector], Any], run: ParallelRun
) -> Result:
    try:
        run.spend(f, executor, workers)
        run.reader.check_any_succeeded()
        return Result(**_findings(run.search, run.reader), evaluations=run.evaluations)
    except BaseException as error:
        found = _findings(run.search, run.reader)
        vars(error)["partial_result"] = PartialResult(
            **found, evaluations=run.evaluations, _run=run
        )
        error.add_note(
            f"find_optima had finished {run.evaluations:,} evaluations. This exception's "
            "partial_result has what they found, and partial_result.resume(f, executor) goes on."
        )
        raise


def _findings(search: Search, reader: Reader) -> dict[str, Any]:
    """Return the fields of the search's report, with the outputs at each point."""

    def with_outputs(each: Optimum) -> Optimum:
        return replace(each, outputs=reader.outputs_at(each.x, each.value))

    fields = vars(detailed_report(search)).copy()
    for name in ("optima", "local_optima", "candidates"):
        fields[name] = list(map(with_outputs, fields[name]))
    fields["best"] = fields["best"] and with_outputs(fields["best"])
    return fields


def _positions(periodic: Iterable[int] | None, count: int) -> set[int]:
    if periodic is None:
        return set()
    if isinstance(periodic, str | bytes) or not np.iterable(periodic):
        raise SpecError("periodic", f"must list positions in bounds, as [0, 2], not {periodic!r}")
    positions = list(periodic)
    if any(isinstance(each, bool | np.bool_) for each in positions):
        raise SpecError("periodic", "must list positions in bounds, as [0, 2], not true or false")
    return {whole_number("periodic", each, 0, count - 1) for each in positions}


def _parameter(key: str, pair: Sequence[float], periodic: bool) -> Parameter:
    try:
        low, high = map(float, pair)
    except (TypeError, ValueError):
        raise SpecError(key, f"must be a pair of numbers (low, high), not {pair!r}") from None
    return Parameter(key, low, high, periodic=periodic)
