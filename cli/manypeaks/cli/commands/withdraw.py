"""The command `withdraw`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from manypeaks.cli.commands.importing import Reading
from manypeaks.cli.output.logs import note
from manypeaks.cli.output.summary import counted
from manypeaks.cli.output.terminal import say
from manypeaks.cli.runtime import backends
from manypeaks.cli.runtime.flags import Name, Target
from manypeaks.client import InvalidError, Study, WithdrawCounts
from manypeaks.client.rpc.client import DEFAULT_PATIENCE

IDS_SHOWN = 10


def withdraw(
    name: Name,
    target: Target,
    reading: Reading,
    trial_ids: Annotated[
        list[str] | None,
        Argument(metavar="[TRIAL]...", help="Ids, as ask, show --json and export give them."),
    ] = None,
    file: Annotated[
        Path | None,
        Option(
            "--import",
            metavar="FILE",
            help="Withdraw what this file brought in. Give the flags that it was imported with.",
        ),
    ] = None,
) -> None:
    """Take back wrong results. They stay on record, and the search goes on without them."""
    if bool(trial_ids) == bool(file):
        raise InvalidError("give either the id of a TRIAL, or --import FILE")
    if trial_ids and reading != Reading():
        raise InvalidError("the flags for reading a file need --import FILE")
    with backends.open_existing(target) as client:
        study = client.study(name)
        client.patience = DEFAULT_PATIENCE
        if file:
            counts = _withdraw_file(study, file, reading)
        else:
            counts = study.withdraw(each.strip() for each in trial_ids or ())
        _report(study, counts)
    if counts.unmatched and not (counts.withdrawn or counts.repeated or counts.dequeued):
        raise Exit(1)


def _withdraw_file(study: Study, file: Path, reading: Reading) -> WithdrawCounts:
    from manypeaks.cli.exchange import importing
    from manypeaks.cli.exchange.progress import showing_progress

    hints = reading.hints()
    try:
        entries = importing.read_trials(study._definition, file, hints).trials
        with showing_progress() as show:
            return study.withdraw_import(entries, progress=partial(show, "Withdrawing"))
    except InvalidError as error:
        raise InvalidError(f"{file}: {error}") from None


def _report(study: Study, counts: WithdrawCounts) -> None:
    dequeued = f" and {counted(counts.dequeued, 'point')} to try first" if counts.dequeued else ""
    say(f"Withdrew {counted(counts.withdrawn, 'result')}{dequeued}.")
    if counts.repeated:
        say(f"{counted(counts.repeated, 'result')} had been withdrawn before.")
    if counts.unmatched:
        say(
            f"Left {counted(counts.unmatched, 'row')} that no import brought in, or that was tried."
        )
    if ids := counts.differing:
        shown = " ".join(ids[:IDS_SHOWN]) + " ..." * (len(ids) > IDS_SHOWN)
        note(
            f"The study keeps {counted(len(ids), 'other imported result')} at their points. If the "
            f"file has changed since, withdraw by id: manypeaks withdraw {study.name} {shown}"
        )
    if counts.withdrawn and study.status().state == "finished" and study.findings().needs_budget:
        note("The best point now belongs to no optimum, and the search needs more trials there.")
