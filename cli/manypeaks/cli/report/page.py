"""Puts the report together. The limits here keep the file under 5 MB for any study."""

from collections.abc import Sequence

import numpy as np

from manypeaks.cli.output.margins import bound_warnings
from manypeaks.cli.output.misses import describe_misses, nearest_miss
from manypeaks.cli.output.outputs import (
    describe_fit,
    describe_limit,
    error_grid,
    limited_number,
    objective_of,
)
from manypeaks.cli.output.summary import budget_advice, feasibility_advice, headline
from manypeaks.cli.output.uncertainty import describe_noise, value_of
from manypeaks.cli.output.unseen import unseen_in_words
from manypeaks.cli.report import analysis, comparison, curves, pictures, tables, templates
from manypeaks.cli.report.evidence import Evidence
from manypeaks.cli.report.scales import label
from manypeaks.cli.report.tables import MAX_DESIGNS, OTHERS_SHOWN, ROWS_SHOWN, cell
from manypeaks.client import Optimum
from manypeaks.v1 import study_service_pb2 as pb

MAX_AXES = 12
MAX_PAIRED = 5


def render(evidence: Evidence) -> str:
    """Return the report as one HTML document, with its pictures inline and no scripts."""
    found, study = evidence.findings, evidence.definition
    ranked = analysis.by_influence(evidence)
    idle = [each for each in range(len(evidence.scales)) if each not in ranked]
    axes, paired = sorted((ranked + idle)[:MAX_AXES]), sorted(ranked[:MAX_PAIRED])
    has_values = bool(np.isfinite(evidence.values).any())
    advice = feasibility_advice if nearest_miss(found) else budget_advice
    compared, drawn = found.optima[: comparison.MAX_COMPARED], {}
    with pictures.styled():
        if evidence.designs and axes:
            drawn["axes"] = pictures.parallel_axes(evidence, axes)
        if np.isfinite(evidence.feasible_values).any():
            drawn["progress"] = pictures.progress(evidence)
        if len(paired) > 1 and len(evidence.values):
            drawn["pairs"] = pictures.pairs(evidence, paired)
        elif paired and has_values:
            drawn["profile"] = pictures.profile(evidence)
    return templates.fill(
        "report/page.html",
        study=study,
        status=evidence.status,
        headline=headline(evidence.status).partition(": ")[2],
        goal="highest" if evidence.sign < 0 else "lowest",
        findings=found,
        best=evidence.status.best and value_of(evidence.status.best),
        advice=advice(evidence.status).replace("`", ""),
        noise=describe_noise(found),
        periodic=[label(each.name, 40) for each in evidence.scales if each.is_periodic],
        objective=label(objective_of(study), 40),
        designs=tables.of_points(study, evidence.designs, MAX_DESIGNS),
        local_optima=tables.of_points(study, found.local_optima, OTHERS_SHOWN),
        candidates=tables.of_points(study, found.candidates if found.optima else [], OTHERS_SHOWN),
        compared=compared,
        margins=[
            comparison.parameter_rows(study, compared),
            comparison.limit_rows(study, compared),
        ],
        warnings=bound_warnings(found.optima),
        unseen=unseen_in_words(found.unseen),
        drawn=drawn,
        free=len(evidence.scales),
        axes=len(axes),
        paired=len(paired),
        failed=evidence.failures.count,
        groups=evidence.failures.commonest(),
        **_outputs(evidence),
    )


def _outputs(evidence: Evidence) -> dict[str, object]:
    """Return the template's variables for the fit, the constraints and the other outputs."""
    study, designs = evidence.definition, evidence.designs[: curves.MAX_CURVES]
    fitted = [target.name for target in study.fit]
    limited = [limit.name for limit in study.constraints if not limit.sum]
    lists = {
        n: None for each in designs for n, o in each.outputs.items() if isinstance(o, list) and o
    }
    long = [target for target in study.fit if len(target.values) > 1] if designs else []
    kinds = {
        "limited_lists": [name for name in limited if name in lists],
        "other_lists": [name for name in lists if name not in (*fitted, *limited, study.objective)],
    }
    with pictures.styled():
        drawn = {
            kind: names and curves.lists(study, names[: curves.MAX_PANELS], designs)
            for kind, names in kinds.items()
        }
        fits = [curves.fit(each, designs, n) for n, each in enumerate(long[: curves.MAX_PANELS], 1)]
    counts = [len(long), *map(len, kinds.values())]
    errors = error_grid(evidence.findings.optima[:MAX_DESIGNS])
    return drawn | {
        "fits": fits,
        "undrawn": sum(max(0, count - curves.MAX_PANELS) for count in counts),
        "curves_drawn": len(designs),
        "single_targets": _single_targets(study, designs),
        "errors": errors and tables.formatted(errors, len(evidence.findings.optima)),
        "fit_notes": describe_fit(study, evidence.findings.optima),
        "misses": describe_misses(study, evidence.findings),
        "infeasible": int(evidence.infeasible.sum()),
        "limits": [
            [label(limit.name, 40), describe_limit(limit), f"{evidence.breaches[limit.name]:,}"]
            + [cell(limited_number(limit, each)) for each in designs]
            for limit in study.constraints[:ROWS_SHOWN]
        ],
    }


def _single_targets(study: pb.Study, designs: Sequence[Optimum]) -> list[list[str]]:
    """Make a row for each target that is one number: its name, value, sigma and fitted values."""
    return [
        [label(target.name, 40), cell(target.values[0]), cell(target.sigmas[:])]
        + [cell(each.outputs.get(target.name)) for each in designs]
        for target in study.fit
        if len(target.values) == 1
    ][:ROWS_SHOWN]
