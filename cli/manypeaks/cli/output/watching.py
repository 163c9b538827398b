"""A live view of a study. Where the output is not a terminal, it prints a line for each change."""

import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from rich.console import Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from manypeaks.cli.output.misses import describe_misses, nearest_miss
from manypeaks.cli.output.outputs import design_grid
from manypeaks.cli.output.summary import OUTPUTS_SHOWN, counted, headline, table_lines
from manypeaks.cli.output.terminal import plain, say, stdout
from manypeaks.cli.output.uncertainty import value_of
from manypeaks.client import Findings, Status, Study, TrialRecord
from manypeaks.v1 import study_service_pb2 as pb

POLL_SECONDS = 1
REFRESH_SECONDS = 10
"""With no new result, the optima are still fetched this often, as the window may have changed."""
FAILURE_LINES = 3


class View(NamedTuple):
    """What `watch` shows of a study at one moment. `running` holds the pending trials."""

    study: pb.Study
    status: Status
    findings: Findings
    running: list[TrialRecord]
    seconds_a_trial: float | None
    """The mean time between results since the watch began, or None until there has been one."""

    def workers(self) -> dict[str, list[TrialRecord]]:
        """Group the pending trials by the worker that holds them, in order of its name."""
        held = defaultdict(list)
        for trial in self.running:
            held[trial.worker or "unnamed"].append(trial)
        return dict(sorted(held.items()))


def watch(study: Study) -> None:
    """Show a study's progress until it ends, checking it every `POLL_SECONDS`."""
    if not stdout.is_terminal:
        last = ""
        for view in _views(study):
            if last != (last := _one_line(view)):
                say(last)
        return
    with Live(console=stdout, transient=True, auto_refresh=False) as live:
        for view in _views(study):
            live.update(_screen(view), refresh=True)


def _views(study: Study) -> Iterator[View]:
    """Yield a view at each poll. The findings are fetched again after a new result, or when old."""
    began, first, seen = time.monotonic(), study.status(), None
    while (status := study.status()).state == "active":
        period = (time.monotonic() - began) // REFRESH_SECONDS
        if seen != (seen := (status.completed, status.failed, status.imported, period)):
            findings = study.findings()
        done = status.spent - first.spent
        pace = (time.monotonic() - began) / done if done > 0 else None
        yield View(study._definition, status, findings, list(study.list_trials("pending")), pace)
        time.sleep(POLL_SECONDS)


def _one_line(view: View) -> str:
    best = f", best {value_of(view.status.best)}" if view.status.best else ""
    best = ", none feasible yet" if nearest_miss(view.findings) else best
    optima = counted(len(view.findings.optima), "optimum", "optima")
    return f"{headline(view.status)} {counted(len(view.workers()), 'worker')}, {optima}{best}."


def _screen(view: View) -> RenderableType:
    status = view.status
    parts: list[RenderableType] = [
        _line(headline(status), "bold"),
        ProgressBar(status.budget, status.spent),
        Text(),
    ]
    if pace := view.seconds_a_trial:
        left = _span(pace * (status.budget - status.spent))
        parts += [_line(f"{60 / pace:,.3g} trials a minute: the budget lasts about {left}.")]
    rows = max(2, (stdout.height - 14 - FAILURE_LINES) // 2)
    for title, lines in (_optima(view, rows), _workers(view, rows), _failures(status)):
        parts += [Text(), _line(title, "bold"), *map(_line, lines)]
    return Group(*parts)


def _optima(view: View, rows: int) -> tuple[str, list[str]]:
    found = view.findings
    title = (
        f"Optima: {len(found.optima):,}. Local optima: {len(found.local_optima):,}. "
        f"Candidates: {len(found.candidates):,}."
    )
    listed = [("optimum", each) for each in found.optima]
    listed += [
        ("infeasible" if each.violations else "candidate", each) for each in found.candidates
    ]
    if not listed:
        return title, []
    kinds, points = zip(*listed[:rows], strict=True)
    grid = design_grid(view.study, points, OUTPUTS_SHOWN)
    table = [[kind, *row] for kind, row in zip(kinds, grid.rows, strict=True)]
    title = " ".join(describe_misses(view.study, found)) or title
    return title, table_lines(["", *grid.header], table)


def _workers(view: View, rows: int) -> tuple[str, list[str]]:
    now, workers = datetime.now(UTC), view.workers()
    table = [
        [name, len(trials), _span((now - min(t.start_time or now for t in trials)).total_seconds())]
        for name, trials in list(workers.items())[:rows]
    ]
    title = f"Workers with trials: {len(workers):,}."
    return title, table_lines(["worker", "trials", "longest"], table) if table else []


def _failures(status: Status) -> tuple[str, list[str]]:
    if not (last := status.last_failure):
        return f"Failures: {status.failed:,}.", []
    first, *rest = (last.failure_reason or "").split("\n")
    lines = [f"  {line}" for line in [first, *rest[1 - FAILURE_LINES :]]]
    return f"Failures: {status.failed:,}. The last, trial {last.id}:", lines


def _line(text: str, style: str = "") -> Text:
    """Fit text to one line. It is cut between words, since part of a number would mislead."""
    line = Text(plain(text, stdout.encoding), style, no_wrap=True, overflow="ellipsis")
    if line.cell_len > stdout.width:
        line.truncate(stdout.width - 1, overflow="crop")
        line.plain = (line.plain.rpartition(" ")[0] or line.plain) + " …"
    return line


def _span(seconds: float) -> str:
    return str(timedelta(seconds=round(min(max(0, seconds), 1e12))))
