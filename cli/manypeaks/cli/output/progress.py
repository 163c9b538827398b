"""A progress bar, shown if stderr is a terminal."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rich import progress

from manypeaks.cli.output.terminal import stderr
from manypeaks.cli.output.uncertainty import value_of
from manypeaks.client import ManypeaksError, Status, Study


@contextmanager
def progress_bar(study: Study, before: Status) -> Iterator[None]:
    """Show a study's progress on stderr for the length of a `with` block, if that is a terminal.

    The bar starts from the status `before`, and counts the trials of every worker of the study.
    """
    if not stderr.is_terminal:
        yield
        return
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=None),
        progress.MofNCompleteColumn(),
        progress.TextColumn("{task.fields[news]}", markup=False),
        progress.TimeRemainingColumn(),
        console=stderr,
        transient=True,
        redirect_stdout=False,
        # The speed is averaged over an hour, which covers several trials of a slow simulator.
        speed_estimate_period=3600,
    )
    task = bar.add_task(study.name, total=before.budget, completed=before.spent, news="")

    def follow() -> None:
        # An error only ends the updates. The workers meet the same error, and report it.
        with suppress(ManypeaksError):
            for status in study.watch():
                news = [f"optima {len(study.optima())}"] if status.best else []
                news += [f"best {value_of(status.best, 4)}"] if status.best else []
                news += ["none feasible yet"] if status.infeasible and not status.best else []
                news += [f"failed {status.failed}"] if status.failed else []
                bar.update(task, total=status.budget, completed=status.spent, news="  ".join(news))

    threading.Thread(target=follow, name="progress", daemon=True).start()
    with bar:
        yield
