"""Puts the report together. The limits here keep the file under 5 MB for any study."""

from collections.abc import Sequence
from importlib import resources
from typing import NamedTuple

import jinja2
import numpy as np

from manypeaks.cli.output.summary import budget_advice, counted, headline
from manypeaks.cli.output.terminal import plain
from manypeaks.cli.output.uncertainty import describe_noise, value_of
from manypeaks.cli.report import analysis, pictures
from manypeaks.cli.report.evidence import Evidence
from manypeaks.cli.report.scales import label
from manypeaks.client import Optimum

MAX_AXES = 12
MAX_PAIRED = 5
MAX_CELLS = 2500
"""The most cells in one table, so a study with many parameters shows fewer rows."""
OTHERS_SHOWN = 20
REASONS_SHOWN = 20


class Table(NamedTuple):
    """The formatted rows of a table of points, and their `total` before the table was cut."""

    total: int
    rows: list[list[str]]


def render(evidence: Evidence) -> str:
    """Return the report as one HTML document, with its pictures inline and no scripts."""
    found, groups = evidence.findings, evidence.failures.commonest(REASONS_SHOWN)
    ranked = analysis.by_influence(evidence)
    idle = [each for each in range(len(evidence.scales)) if each not in ranked]
    axes, paired = sorted((ranked + idle)[:MAX_AXES]), sorted(ranked[:MAX_PAIRED])
    has_values = bool(np.isfinite(evidence.values).any())
    drawn = {}
    with pictures.styled():
        if evidence.designs and axes:
            drawn["axes"] = pictures.parallel_axes(evidence, axes)
        if has_values:
            drawn["progress"] = pictures.progress(evidence)
        if len(paired) > 1 and len(evidence.values):
            drawn["pairs"] = pictures.pairs(evidence, paired)
        elif paired and has_values:
            drawn["profile"] = pictures.profile(evidence)
    return _template().render(
        study=evidence.definition,
        status=evidence.status,
        headline=headline(evidence.status).partition(": ")[2],
        goal="highest" if evidence.sign < 0 else "lowest",
        findings=found,
        best=evidence.status.best and value_of(evidence.status.best),
        advice=budget_advice(evidence.status).replace("`", ""),
        noise=describe_noise(found),
        periodic=[label(each.name, 40) for each in evidence.scales if each.is_periodic],
        names=[label(each.name, 40) for each in evidence.definition.parameters],
        designs=_table(evidence.designs, pictures.MAX_DESIGNS),
        local_optima=_table(found.local_optima, OTHERS_SHOWN),
        candidates=_table(found.candidates if found.optima else [], OTHERS_SHOWN),
        drawn=drawn,
        free=len(evidence.scales),
        axes=len(axes),
        paired=len(paired),
        failed=evidence.failures.count,
        groups=groups,
        ungrouped=evidence.failures.count - sum(group.count for group in groups),
    )


def _table(points: Sequence[Optimum], limit: int) -> Table:
    limit = min(limit, MAX_CELLS // (1 + len(points[0].params))) if points else 0
    rows = [
        [value_of(each), *(label(v, 40) for v in each.params.values())] for each in points[:limit]
    ]
    return Table(len(points), rows)


def _template() -> jinja2.Template:
    settings = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    settings.filters |= {"plain": lambda text: plain(text, "utf-8"), "counted": counted}
    settings.globals["colour"] = pictures.colour
    return settings.from_string((resources.files(__package__) / "page.html").read_text("utf-8"))
