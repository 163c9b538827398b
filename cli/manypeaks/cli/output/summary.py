"""Prints what a study found, for people or as JSON."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import datetime

from rich.cells import cell_len

from manypeaks.cli.output.margins import bound_warnings, margin_grid
from manypeaks.cli.output.misses import describe_misses, describe_obstacles
from manypeaks.cli.output.outputs import (
    Grid,
    describe_fit,
    design_grid,
    error_grid,
)
from manypeaks.cli.output.terminal import say, stdout
from manypeaks.cli.output.uncertainty import describe_noise, value_of
from manypeaks.cli.output.unseen import unseen_in_words
from manypeaks.client import Optimum, Status, Study
from manypeaks.client.spec.templates import spell
from manypeaks.client.views import Findings
from manypeaks.common.wire import TARGET_REACHED
from manypeaks.v1 import study_service_pb2 as pb

OTHERS_SHOWN = 5
"""The most local optima, and the most candidates, that a summary lists. It lists every optimum."""
OUTPUTS_SHOWN = 6
"""The most outputs in a table of designs."""
MARGINS_SHOWN = 10
"""The most optima whose margins it lists."""
REGION_ADVICE = (
    "If trials fail in a whole region, say under [constraints] what bounds it. Where fractions may "
    "not add up to more than 1, write blend = { sum = { sand = 1, lime = 1 }, max = 1 }, and no "
    "trial will break that. Where a result is out of bounds, return it as an output and limit it, "
    "as in stress = { max = 250 }: the search learns from such a trial, and not from a failure. "
    "Other constraints make another study, so give it a new name."
)
_NOT_JSON = re.compile(r'"(?:[^"\\]|\\.)*"|NaN|Infinity')


def print_study(study: Study, as_json: bool) -> Status:
    """Print a study's current status and findings, as tables or JSON, and return the status."""
    findings, status = study.findings(), study.status()
    if as_json:
        # A listed point is equal to the status's best, but has more details.
        best = next((each for each in findings.optima if each == status.best), status.best)
        print_json(asdict(replace(status, best=best)) | asdict(findings))
    else:
        say(headline(status))
        _print_findings(study, status, findings)
        _print_cautions(status, findings)
    return status


def print_json(entries: object) -> None:
    """Print a value as one line of JSON."""
    print(to_json(entries))


def to_json(entries: object) -> str:
    """Write a value as strict JSON: a datetime in ISO 8601, NaN as null, and infinity as 1e999."""
    text = json.dumps(entries, default=datetime.isoformat)
    if "NaN" not in text and "Infinity" not in text:
        return text
    spellings = {"NaN": "null", "Infinity": "1e999"}
    return _NOT_JSON.sub(lambda found: spellings.get(found[0], found[0]), text)


def counted(count: int, one: str, many: str = "") -> str:
    """Write a count with its noun, as in `1 row` or `2 rows`. `many` is an irregular plural."""
    return f"1 {one}" if count == 1 else f"{count:,} {many or one + 's'}"


def headline(status: Status) -> str:
    """Describe a study in one line: its name, its state and its counts of trials."""
    ending = f" ({status.end_reason})" if status.end_reason else ""
    pending = f", {status.pending:,} pending" if status.pending else ""
    infeasible = f" ({status.infeasible:,} infeasible)" if status.infeasible else ""
    imported = f" {status.imported:,} imported." if status.imported else ""
    withdrawn = f", {status.withdrawn:,} withdrawn" if status.withdrawn else ""
    return (
        f"{status.name}: {status.state}{ending}. {status.completed:,} completed{infeasible}, "
        f"{status.failed:,} failed{withdrawn}{pending}, of a budget of {status.budget:,}.{imported}"
    )


def budget_advice(status: Status) -> str:
    """Say what it takes to settle a best point that belongs to no optimum."""
    if status.state == "failed":
        cure = "More budget will not help, since the search broke down."
    elif status.state == "active":
        cure = "More budget is needed, and the study has some left."
    elif status.spent >= status.budget:
        cure = "More budget is needed: raise `budget` and run again."
    else:
        cure = "More budget is needed than the study has used."
    return f"No search has converged on the best value yet. {cure}"


def feasibility_advice(status: Status) -> str:
    """Say what can be done about a study in which no trial is feasible."""
    more = (
        "The search goes on" if status.state == "active" else "More budget may find a feasible one"
    )
    return (
        f"{more}. If the limits cannot be met, loosen them or widen the ranges under a new name, "
        "and bring these trials along with `manypeaks export` and `manypeaks import`."
    )


def _print_findings(handle: Study, status: Status, findings: Findings) -> None:
    study = handle._definition
    if optima := findings.optima:
        count = counted(len(optima), "optimum", "optima")
        title = f"{count}, within {findings.window:.3g} of the best value (the window)"
        _print_points(study, title, optima)
        if warnings := bound_warnings(optima):
            say("\n" + "\n".join(warnings))
        _print_fit(study, optima)
        _print_margins(study, findings)
    if misses := describe_misses(study, findings):
        say("\n" + "\n".join([*misses, *describe_obstacles(handle), feasibility_advice(status)]))
        _print_points(study, "Nearest misses", findings.candidates, OTHERS_SHOWN)
    elif findings.needs_budget:
        say(f"\n{budget_advice(status)}")
        _print_points(study, "Candidates, not yet converged", findings.candidates, OTHERS_SHOWN)
    if findings.local_optima:
        _print_points(study, "Local optima, which are worse", findings.local_optima, OTHERS_SHOWN)
    if findings.local_optima and not optima:
        say(f"\nNone is within {findings.window:.3g} of the best value (the window).")
    if not (findings.needs_budget or misses) and (count_left := len(findings.candidates)):
        say(f"\nUnfinished searches: {count_left}. --json lists them as candidates.")
        if (
            optima
            and not findings.unseen.probably_all_found
            and any(
                abs(each.value - optima[0].value) <= findings.window for each in findings.candidates
            )
        ):
            say("Some are already within the window, so further trials may list more optima.")
    if optima and findings.unseen.verdict != "not estimated":
        say(f"\n{unseen_in_words(findings.unseen)}")


def _print_cautions(status: Status, findings: Findings) -> None:
    if sentences := describe_noise(findings):
        say("\n" + "\n".join(sentences))
    if findings.noise is None and status.end_reason == TARGET_REACHED:
        say("\nNo point had been repeated yet. If the objective is noisy, this may have been luck.")
    if failure := status.last_failure:
        say(f"\nLast failure, trial {failure.id}: {failure.failure_reason}")
    if status.failed > status.completed > 0:
        say(f"\nMost trials failed. {REGION_ADVICE}")


def print_studies(studies: Sequence[Status]) -> None:
    """Print a table with a row for each study."""
    columns = ("name", "state", "completed", "failed", "pending", "budget")
    rows = [
        [*(getattr(each, column) for column in columns), value_of(each.best) if each.best else "-"]
        for each in studies
    ]
    print_table([*columns, "best"], rows)


def _print_fit(study: pb.Study, optima: Sequence[Optimum]) -> None:
    if errors := error_grid(optima):
        _print_grid("Standard errors", errors)
    if sentences := describe_fit(study, optima):
        say("\n" + "\n".join(sentences))


def _print_margins(study: pb.Study, findings: Findings) -> None:
    if not (shown := findings.optima[:MARGINS_SHOWN])[0].margins:
        return
    title = "Margins: about how far each parameter alone may drift before it leaves the window"
    drifts = [d for each in shown for m in each.margins.values() for d in (m.down, m.up) if d]
    if any(each.stop in ("bound", "constraint") for each in drifts):
        title += ", or meets what is named"
    _print_grid(title, margin_grid(shown))
    if more := len(findings.optima) - len(shown):
        say(f"  and {more:,} more, which --json lists")
    if any(each.stop == "unknown" for each in drifts):
        say("A ? means that the trials are too few to say. A number before it is a lower bound.")
    given = study.HasField("window") or study.HasField("tolerance")
    if not given and findings.window <= findings.tolerance:
        say("The default window is narrow. Set `window` to how much worse a design may be.")


def _print_points(
    study: pb.Study, title: str, points: Sequence[Optimum], limit: int | None = None
) -> None:
    _print_grid(title, design_grid(study, shown := points[:limit], OUTPUTS_SHOWN))
    if len(points) > len(shown):
        say(f"  and {len(points) - len(shown):,} more, which --json lists")


def _print_grid(title: str, grid: Grid) -> None:
    say(f"\n{title}:")
    header = ["#", *grid.header]
    rows = [[rank, *row] for rank, row in enumerate(grid.rows, 1)]
    if (
        stdout.is_terminal
        and len(table_lines(header, rows)[0]) > stdout.width
        and len(rows) < len(header)
    ):
        # A row for each design would wrap, so transpose the table to give each a column.
        first, *rest = zip(header, *rows, strict=True)
        print_table(first, rest)
    else:
        print_table(header, rows)


def print_table(header: Sequence[object], rows: Sequence[Sequence[object]]) -> None:
    """Print a table with a bold header.

    Lines are never cut to the terminal's width, since a number with its end missing would mislead.
    """
    first, *rest = table_lines(header, rows)
    say(first, style="bold")
    for line in rest:
        say(line)


def table_lines(header: Sequence[object], rows: Sequence[Sequence[object]]) -> list[str]:
    """Lay out a table as lines of right-aligned columns, of which the first is the header."""
    cells = [[as_cell(value) for value in row] for row in [header, *rows]]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    return [
        "".join(
            " " * (2 + width - cell_len(cell)) + cell
            for cell, width in zip(row, widths, strict=True)
        )
        for row in cells
    ]


def as_cell(value: object) -> str:
    """Write a value for a table: a float to six digits, and unprintable text quoted and escaped."""
    if isinstance(value, float):
        return f"{value:.6g}"
    text = spell(value)
    return text if text.isprintable() else repr(text)
