"""Writes the page's text and tables as pieces of HTML, from the files in `templates/`."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from manypeaks.cli.dashboard.following import Results, Snapshot
from manypeaks.cli.output.margins import bound_warnings
from manypeaks.cli.output.misses import describe_misses
from manypeaks.cli.output.outputs import describe_fit, objective_of
from manypeaks.cli.output.summary import budget_advice, feasibility_advice
from manypeaks.cli.output.uncertainty import describe_noise, value_of
from manypeaks.cli.output.unseen import unseen_in_words
from manypeaks.cli.output.watching import View
from manypeaks.cli.report import comparison, tables, templates
from manypeaks.cli.report.scales import label
from manypeaks.client import Status

WORKERS_SHOWN = 50
PACE_TRIALS = 50
"""The pace is measured over this many of the latest results."""


def studies(statuses: Sequence[Status]) -> str:
    """Return the table of all the studies."""
    return _fill("studies", studies=statuses)


def progress(snapshot: Snapshot) -> str:
    """Return a study's state, its counts and its best value, with any advice on them."""
    status, results = snapshot.status, snapshot.results
    findings, advice = results.findings, []
    if misses := describe_misses(results.study, findings):
        advice = [*misses, feasibility_advice(status)]
    elif findings.needs_budget:
        advice = [budget_advice(status)]
    return _fill(
        "progress",
        status=status,
        findings=findings,
        objective=label(objective_of(results.study), 40),
        advice=snapshot.delay or " ".join(advice).replace("`", ""),
        unseen=unseen_in_words(findings.unseen),
    )


def workers(snapshot: Snapshot) -> str:
    """Return the workers that hold trials, and the pace of the results."""
    status, running, results, _ = snapshot
    now = datetime.now(UTC)
    held = View(results.study, status, results.findings, running, None).workers()
    rows = [
        (label(name, 60), len(trials), _span(now - min(t.start_time or now for t in trials)))
        for name, trials in held.items()
    ]
    facts = results.trials.facts
    times = facts["time"][~facts["imported"]][-PACE_TRIALS:].tolist()
    is_paced = bool(rows) and len(times) > 1 and times[-1] > times[0]
    pace = (times[-1] - times[0]) / (len(times) - 1) if is_paced else None
    return _fill(
        "workers",
        status=status,
        rows=rows[:WORKERS_SHOWN],
        total=len(rows),
        pace=pace and float(f"{60 / pace:.3g}"),
        left=pace and _span(timedelta(seconds=min(pace * (status.budget - status.spent), 1e12))),
        idle=_span(now - datetime.fromtimestamp(times[-1], UTC)) if times else None,
    )


def failures(results: Results) -> str:
    """Return the failures, grouped by their reasons."""
    return _fill("failures", groups=results.failures, failed=int(results.trials.failed.sum()))


def designs(results: Results) -> str:
    """Return the best designs side by side, and tables of the other listed points."""
    study, findings = results.study, results.findings
    shown = results.designs[: comparison.MAX_COMPARED]
    return _fill(
        "designs",
        findings=findings,
        designs=shown,
        rows=[
            [comparison.objective_row(study, shown)],
            comparison.parameter_rows(study, shown),
            comparison.limit_rows(study, shown),
            comparison.output_rows(study, shown),
        ],
        notes=[*describe_noise(findings), *describe_fit(study, findings.optima)],
        warnings=bound_warnings(findings.optima),
        everyone=tables.of_points(study, results.designs, tables.MAX_DESIGNS),
        local_optima=tables.of_points(study, findings.local_optima, tables.OTHERS_SHOWN),
        candidates=tables.of_points(
            study, findings.candidates if findings.optima else [], tables.OTHERS_SHOWN
        ),
    )


def _fill(name: str, **variables: object) -> str:
    return templates.fill(f"dashboard/templates/{name}.html", value_of=value_of, **variables)


def _span(span: timedelta) -> str:
    return str(timedelta(seconds=max(0, round(span.total_seconds()))))
