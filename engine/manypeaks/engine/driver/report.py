"""Turns an algorithm's findings into a report in the user's terms."""

from dataclasses import dataclass, field

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.contract import Evaluated, Findings
from manypeaks.engine.core.noise import Mean
from manypeaks.engine.core.space import Space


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
        The standard error of that mean, or None if the value comes from one trial.
    """

    x: Vector
    value: float
    error: float | None = None


@dataclass(frozen=True)
class Report:
    """What a search has found so far. Each list is sorted with the best first."""

    optima: list[Optimum]
    """One point for each basin whose value is within `window` of the best value."""
    local_optima: list[Optimum]
    """One point for each of the other basins in which a search has converged."""
    candidates: list[Optimum]
    """The best point of each promising search that has not converged."""
    best: Optimum | None
    """The best point, which is None only if no trial has succeeded. It belongs to the first of the
    `optima`, or else it is the first of the `candidates`."""
    tolerance: float
    """The tolerance that was given, or else the one derived from the values seen."""
    window: float = field(default=0.0, kw_only=True)
    """How much worse than the best a value may be and still count among the `optima`."""
    noise: float | None = field(default=None, kw_only=True)
    """The standard deviation of repeats near the best value: 0 if they agree, None if unknown."""


def report_of(
    space: Space, sign: float, findings: Findings, best: Evaluated | None, noise: float | None
) -> Report:
    """Return the report for these findings. `sign` turns a loss into a value."""
    converged, candidates, tolerance = findings.converged, findings.candidates, findings.tolerance
    window = tolerance if findings.window is None else findings.window
    if best is None:
        return Report([], [], [], None, tolerance, window=window, noise=noise)

    def ranked(results: list[Evaluated]) -> list[Optimum]:
        return [
            Optimum(
                space.values_at(each.point),
                sign * each.loss,
                each.error if isinstance(each, Mean) else None,
            )
            for each in sorted(results, key=lambda each: each.loss)
        ]

    if all(each.loss > best.loss + tolerance for each in converged):
        others = [each for each in candidates if each.point.tobytes() != best.point.tobytes()]
        if noise or all(each.loss > best.loss for each in candidates):
            candidates = [best, *(each for each in others if each.loss >= best.loss)]
    threshold = best.loss + window
    return Report(
        optima=ranked([each for each in converged if each.loss <= threshold]),
        local_optima=ranked([each for each in converged if each.loss > threshold]),
        candidates=ranked(candidates),
        best=ranked([best])[0],
        tolerance=tolerance,
        window=window,
        noise=noise,
    )
