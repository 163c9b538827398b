"""Turns an algorithm's findings into a report in the user's terms."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.contract import MAX_CANDIDATES, Evaluated, Findings
from manypeaks.engine.core.margin import Margin
from manypeaks.engine.core.noise import Mean
from manypeaks.engine.core.space import Space
from manypeaks.engine.core.unseen import NOT_ESTIMATED, Unseen
from manypeaks.engine.driver.bounds import at_bounds

SAME_PLACE = 0.01
"""A candidate within this many box widths of the best point is taken to be in its basin."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """An evaluated point.

    Attributes
    ----------
    x : ndarray
        The value of each parameter, in the order of the bounds.
    value : float
        The objective's value there. If the objective is noisy, it is the mean of repeats.
    error : float or None
        The standard error of that value. It is None if the objective is not known to be noisy, and
        for a candidate that has been evaluated only once.
    outputs : mapping of str to float or ndarray
        What the function returned there, by name. A bare number is called "value".
    at_limits : tuple of str
        The bounds that the point touches, as "bounds[0]", and then the constraints, by name.
    violations : mapping of str to float
        By how much each broken constraint is exceeded. Only a nearest miss has any.
    standard_errors : tuple of float or None, or None
        For a converged fit, the standard error of each parameter. It is None for a parameter that
        is fixed, discrete, held by a bound or free to move along a valley.
    undetermined : tuple of mappings of int to float
        The combinations of parameters that the data cannot pin down, each as weights by position.
        Moving the parameters in proportion to the weights hardly changes the fit.
    valley : bool
        Whether the point stands for a whole valley of equally good fits.
    margins : tuple of Margin or None, or None
        For each of the `optima`, how far each parameter may drift alone before the design leaves
        the window or breaks a constraint. It is None for a parameter that is fixed.
    """

    x: Vector
    value: float
    error: float | None = None
    _: KW_ONLY
    outputs: Mapping[str, Any] = field(default_factory=dict, repr=False)
    at_limits: tuple[str, ...] = ()
    violations: Mapping[str, float] = field(default_factory=dict)
    standard_errors: tuple[float | None, ...] | None = None
    undetermined: tuple[Mapping[int, float], ...] = ()
    valley: bool = False
    margins: tuple[Margin | None, ...] | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Report:
    """What a search has found so far. Each list is sorted with the best first."""

    optima: list[Optimum]
    """One point for each basin whose value is within `window` of the best value."""
    local_optima: list[Optimum]
    """One point for each of the other basins in which a search has converged."""
    candidates: list[Optimum]
    """The best point of each promising search that has not converged. While no trial is feasible,
    they are the nearest misses instead."""
    best: Optimum | None
    """The best point, which is None only if there is no feasible trial. The first of the
    `optima` is as good, to within the tolerance, or else it is the first of the `candidates`."""
    tolerance: float
    """The tolerance that was given, or else the one derived from the values seen."""
    window: float = field(default=0.0, kw_only=True)
    """How much worse than the best a value may be and still count among the `optima`."""
    noise: float | None = field(default=None, kw_only=True)
    """The standard deviation of repeats near the best value: 0 if they agree, None if unknown."""
    unseen: Unseen = field(default=NOT_ESTIMATED, kw_only=True)
    """How many optima are probably not listed yet. Only `detailed_report` fills this in."""


def with_noise(findings: Findings, fallback: Evaluated | None, deviation: float) -> Findings:
    """Complete the findings of a noisy objective, whose standard deviation is about `deviation`.

    Until the algorithm has a mean of its own, the `fallback` is the best point. No candidate may
    lead the best point, because a single draw that does so may only have been lucky.
    """

    def with_error(result: Evaluated) -> Mean:
        return result if isinstance(result, Mean) else Mean(result.point, result.loss, 1, noise)

    noise = deviation if findings.noise is None else findings.noise
    if not (best := findings.best or fallback):
        return findings._replace(noise=noise)
    return findings._replace(
        converged=list(map(with_error, findings.converged)),
        candidates=[each for each in findings.candidates if each.loss >= best.loss],
        best=with_error(best),
        noise=noise,
    )


def optimum_at(space: Space, sign: float, result: Evaluated) -> Optimum:
    """Return a result in the user's terms, with the bounds and sums that it touches."""
    values = space.values_at(result.point)
    touched = [f"bounds[{each}]" for each in np.flatnonzero(at_bounds(space, result.point, values))]
    if space.summed:
        touched += space.summed.touched(values)
    error = result.error if isinstance(result, Mean) else None
    return Optimum(values, sign * result.loss, error, at_limits=tuple(touched))


def report_of(
    space: Space,
    sign: float,
    findings: Findings,
    unverified: bool,
    describe: Callable[[Evaluated], Optimum] | None = None,
) -> Report:
    """Return the report for findings that have their `best`. `sign` turns a loss into a value.

    The `unverified` findings of a published algorithm are reported as the first release did, so
    that a stored study opens unchanged. There an equally good candidate stands for the best point.
    `describe` takes the place of `optimum_at`.
    """
    describe = describe or partial(optimum_at, space, sign)
    converged, candidates, tolerance = findings.converged, findings.candidates, findings.tolerance
    window = tolerance if findings.window is None else findings.window
    if not (best := findings.best):
        return Report([], [], [], None, tolerance, window=window, noise=findings.noise)

    def ranked(results: list[Evaluated]) -> list[Optimum]:
        return list(map(describe, sorted(results, key=lambda each: each.loss)))

    threshold = best.loss + window
    if as_good := [each.loss for each in converged if each.loss <= best.loss + tolerance]:
        # However narrow the window is, it holds the optimum that the best point belongs to.
        threshold = max(threshold, min(as_good))
    elif not unverified:
        candidates = _headed_by(best, candidates, space)
    elif all(each.loss > threshold for each in candidates):
        candidates = [best, *candidates]
    optima = ranked([each for each in converged if each.loss <= threshold])
    return Report(
        optima=optima,
        local_optima=ranked([each for each in converged if each.loss > threshold]),
        candidates=ranked(candidates),
        best=_with_uncertainty(space, describe(best), optima[: len(as_good)]),
        tolerance=tolerance,
        window=window,
        noise=findings.noise,
    )


def _with_uncertainty(space: Space, best: Optimum, as_good: list[Optimum]) -> Optimum:
    """Give the best point of a fit the uncertainty of the optimum that it belongs to."""
    fitted = [each for each in as_good if each.standard_errors or each.valley]
    for each in fitted:
        if space.distance(space.point_at(each.x), space.point_at(best.x)) < SAME_PLACE / 10 or (
            each.valley and len(as_good) == 1
        ):
            return replace(
                best,
                standard_errors=each.standard_errors,
                undetermined=each.undetermined,
                valley=each.valley,
            )
    return best


def _headed_by(best: Evaluated, candidates: list[Evaluated], space: Space) -> list[Evaluated]:
    """Put the best point first. It takes the place of the nearest candidate, if that is close."""
    gaps = [space.distance(each.point, best.point) for each in candidates]
    same = gaps.index(min(gaps)) if min(gaps, default=SAME_PLACE) < SAME_PLACE else None
    return [best, *(each for row, each in enumerate(candidates) if row != same)][:MAX_CANDIDATES]
