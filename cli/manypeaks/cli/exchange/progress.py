"""Shows on stderr how far a long import has come: as a bar on a terminal, or else in lines."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress

from manypeaks.cli.output.logs import note
from manypeaks.cli.output.terminal import stderr

FIRST_SECONDS, LATER_SECONDS = 2, 5
"""How long a log waits for its first line of progress, and for each later one."""

Show = Callable[[str, int, int], None]
"""Takes the name of a stage, how much of it is done, and how much there is in all."""


@contextmanager
def showing_progress() -> Iterator[Show]:
    """Give a function to report progress with, for the length of a `with` block."""
    if not stderr.is_terminal:
        yield _in_lines()
        return
    bar = progress.Progress(console=stderr, transient=True, redirect_stdout=False)
    tasks: dict[str, progress.TaskID] = {}

    def show(stage: str, done: int, total: int) -> None:
        if stage not in tasks:
            for earlier in tasks.values():
                bar.update(earlier, visible=False)
            tasks[stage] = bar.add_task(stage)
        bar.update(tasks[stage], completed=done, total=total)

    with bar:
        yield show


def _in_lines() -> Show:
    due = time.monotonic() + FIRST_SECONDS

    def show(stage: str, done: int, total: int) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due and done < total:
            note(f"{stage}: {100 * done // total}%")
            due = now + LATER_SECONDS

    return show
