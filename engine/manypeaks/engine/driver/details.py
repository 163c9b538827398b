"""Adds the margins and the estimate of unseen optima to a report.

They are kept apart from `Search.report`, which a stopping rule may call at every step.
"""

from dataclasses import replace

from manypeaks.engine.algorithms.peaks.algorithm import Peaks
from manypeaks.engine.algorithms.registry import ALGORITHMS
from manypeaks.engine.core.margin import Drift, Margin
from manypeaks.engine.core.unseen import NOT_ESTIMATED, Unseen
from manypeaks.engine.driver.report import Report
from manypeaks.engine.driver.search import Search


def detailed_report(search: Search) -> Report:
    """Return the search's report, with the margins of its optima and with `unseen`."""
    report, space, unknown = search.report(), search.space, Drift(0.0, "unknown")
    margins: list[Margin | None] = [None] * len(space.template)
    for axis, position in enumerate(space.free.tolist()):
        choice = Margin(None, None, untried=int(space.width[axis]) - 1)
        margins[position] = choice if space.unordered[axis] else Margin(unknown, unknown)
    optima = [replace(each, margins=tuple(margins)) for each in report.optima]
    return replace(report, optima=optima, unseen=unseen_in(search))


def unseen_in(search: Search) -> Unseen:
    """Return the estimate of unseen optima alone, which is quick enough for every step."""
    return Unseen("too early") if isinstance(search.algorithm, Peaks) else NOT_ESTIMATED


def estimates_unseen(algorithm: str) -> bool:
    """Say whether the algorithm of this name can estimate the unseen optima."""
    return ALGORITHMS.get(algorithm) is Peaks
