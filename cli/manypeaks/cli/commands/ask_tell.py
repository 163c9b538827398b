"""The commands that change a study by hand, or from a script."""

import shlex
import shutil
from typing import Annotated

from typer import Argument, Exit, Option

from manypeaks.cli.output import summary
from manypeaks.cli.output.logs import note
from manypeaks.cli.output.terminal import stdout
from manypeaks.cli.output.writing import writing
from manypeaks.cli.runtime import backends
from manypeaks.cli.runtime.flags import AsJson, File, Name, Target
from manypeaks.cli.runtime.joining import note_kept_thresholds
from manypeaks.cli.runtime.telling import read_words
from manypeaks.client import InvalidError, Trial
from manypeaks.client.rpc.outcome import Outcome
from manypeaks.client.spec import tables
from manypeaks.client.spec.study_file import read_spec
from manypeaks.client.spec.templates import spell
from manypeaks.client.worker.evaluators.needs import Needs
from manypeaks.common.wire import MAX_BATCH

ENDED = 3
"""The exit status of `ask` once the study has ended, so that a script can tell it from errors."""


def create(file: File, target: Target) -> None:
    """Create a study, or join it, and evaluate nothing."""
    spec = read_spec(file)
    with backends.open_client(backends.resolve(target, must_exist=False), 10) as client:
        study = client.open_study(spec)
        note_kept_thresholds(study, spec)
        note(summary.headline(study.status()))


def ask(
    name: Name,
    target: Target,
    count: Annotated[
        int, Option("--count", metavar="N", min=1, max=MAX_BATCH, help="The most trials to take.")
    ] = 1,
    as_json: AsJson = False,
) -> None:
    """Take a trial, and print its id and values. Exits 3 once the study has ended."""
    with backends.open_as_worker(target, name) as study:
        trials = study.ask(count)
        ending = None if trials else study.status().end_reason
    lease = study._definition.lease.ToMilliseconds() / 1000
    if as_json:
        listed = [{"id": trial.id, "params": trial.params, "seed": trial.seed} for trial in trials]
        summary.print_json({"trials": listed, "lease": lease, "ended": not trials})
    elif trials and stdout.is_terminal:
        rows = [[trial.id, *map(spell, trial.params.values())] for trial in trials]
        summary.print_table(["trial", *trials[0].params], rows)
        needs = Needs(study._definition)
        result = "VALUE" if needs.bare else " ".join(f"{each}=..." for each in needs.names[:8])
        note(
            f"Then: manypeaks tell {name} TRIAL {result}. After {lease:g} s, an ask can reissue it."
        )
    else:
        with writing(None) as file:
            for trial in trials:
                print(shlex.join([trial.id, *map(spell, trial.params.values())]), file=file)
    if not trials:
        note(f"{name} has ended: {ending}.")
        raise Exit(ENDED)


def tell(
    name: Name,
    trial_id: Annotated[str, Argument(metavar="TRIAL", help="The id that ask printed.")],
    target: Target,
    words: Annotated[
        list[str] | None,
        Argument(
            metavar="[VALUE]...",
            help="A number, OUTPUT=NUMBER pairs with any list in square brackets, a JSON object, "
            "or - to read a number or an object from standard input.",
        ),
    ] = None,
    reason: Annotated[
        str | None, Option("--fail", metavar="REASON", help="Record a failure, and not a value.")
    ] = None,
) -> None:
    """Record a trial's value or outputs."""
    if bool(words) == (reason is not None):
        raise InvalidError("give either a VALUE or --fail REASON")
    try:
        outcome = read_words(words) if words else Outcome.failure(reason)
    except InvalidError as error:
        raise _not_recorded(str(error)) from None
    with backends.open_as_worker(target, name) as study:
        # A mistyped name must not turn a real measurement into a failure.
        if words and (fault := Needs(study._definition).fault(outcome, allow_nan=True)):
            raise _not_recorded(fault)
        trial = Trial(tables.text("TRIAL", trial_id.strip()), {}, study)
        if trial.tell(outcome):
            raise Exit(1)  # The result was rejected, and the client has logged the reason.
        if outcome.outputs and trial._failure_reason:
            note(f"Recorded as failed: {trial._failure_reason}")


def _not_recorded(cause: str) -> InvalidError:
    return InvalidError(
        f"{cause}; nothing was recorded. If the trial has no result, pass --fail REASON"
    )


def delete(name: Name, target: Target) -> None:
    """Delete a study and all its trials."""
    with backends.open_existing(target, guess=False) as client:
        client.delete_study(name)
    if target.data:
        shutil.rmtree(backends.scratch_folder(target.data, name), ignore_errors=True)
    note(f"Deleted {name}.")
