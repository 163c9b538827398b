"""What `run` and `work` share: evaluate a study's trials, then say what it found."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from manypeaks.cli.output.logs import note
from manypeaks.cli.output.progress import progress_bar
from manypeaks.cli.output.summary import REGION_ADVICE, print_study
from manypeaks.cli.runtime.backends import scratch_folder
from manypeaks.cli.runtime.environment import users_environment
from manypeaks.cli.runtime.flags import DEFAULT_DATA
from manypeaks.cli.runtime.joining import note_kept_thresholds, take_over
from manypeaks.cli.runtime.keeping import note_folders, pruning
from manypeaks.cli.runtime.open_files import make_room_for
from manypeaks.cli.runtime.signals import Interrupted
from manypeaks.client import Client, ManypeaksError, Status, Study
from manypeaks.client.spec.evaluator_settings import CommandSettings
from manypeaks.client.spec.study_file import Spec
from manypeaks.client.worker.evaluators.base import Evaluator
from manypeaks.client.worker.evaluators.build import open_evaluators
from manypeaks.client.worker.evaluators.command import CommandEvaluator
from manypeaks.client.worker.workers import HopelessError, Workers


@contextmanager
def evaluators_for(spec: Spec, count: int, data: Path | None) -> Iterator[list[Evaluator]]:
    """Yield `count` evaluators for a study file, and stop them when the `with` block ends.

    Trials run under the data folder `data` if there is one, and otherwise in a temporary folder.
    """
    make_room_for(count)
    scratch = scratch_folder(data, spec.name) if data else Path(tempfile.mkdtemp("", "manypeaks-"))
    try:
        with open_evaluators(spec, count, scratch, users_environment()) as evaluators:
            yield evaluators
    finally:
        with suppress(OSError):
            scratch.rmdir()  # This fails, as it should, if trials have left their files.


def trials_home(spec: Spec, data: Path | None) -> Path | None:
    """Return `data`, or if there is none and folders are to be kept, the default data folder.

    A temporary folder would be a poor place for them, since it may go when a job ends.
    """
    keeps = isinstance(spec.evaluator, CommandSettings) and spec.evaluator.keep != "failed"
    return data or (DEFAULT_DATA if keeps else None)


def _keeping(evaluator: Evaluator, *kinds: str) -> Path | None:
    """Return the folder that holds an evaluator's trials, if its `keep` is one of `kinds`."""
    if isinstance(evaluator, CommandEvaluator) and evaluator.command.settings.keep in kinds:
        return evaluator.scratch
    return None


def _show(study: Study, evaluator: Evaluator, as_json: bool) -> Status:
    status = print_study(study, as_json)
    if scratch := _keeping(evaluator, "optima", "all"):
        note_folders(study, scratch)
    return status


def _evaluate(study: Study, evaluators: Sequence[Evaluator], grace: float) -> None:
    scratch = _keeping(evaluators[0], "optima")
    with (
        pruning(study, scratch, len(evaluators)) if scratch else nullcontext(),
        Workers(study, evaluators) as workers,
    ):
        try:
            workers.run()
        except Interrupted as interruption:
            if not interruption.urgent:
                workers.wind_down(grace)
            raise


def work_on(
    client: Client,
    spec: Spec,
    evaluators: Sequence[Evaluator],
    grace: float,
    as_json: bool,
    alone: bool = False,
) -> None:
    """Create or join a study, evaluate its trials until it ends, and print what it found.

    Parameters
    ----------
    client : Client
        The connection to the service.
    spec : Spec
        The study file.
    evaluators : sequence of Evaluator
        One for each worker.
    grace : float
        The seconds that trials in progress get to finish after SIGTERM.
    as_json : bool
        Whether to print the results as JSON.
    alone : bool, default False
        Whether no other process uses the store. If so, pending trials are taken back at once, and
        the file can lower the budget and remove the rules for stopping, the tolerance and the
        window.

    Raises
    ------
    Interrupted
        If a signal stopped the work. The results so far are printed first.
    ManypeaksError
        If every trial failed, or the search itself broke down.
    """
    study = client.open_study(spec)
    if alone:
        take_over(study, spec)
    else:
        note_kept_thresholds(study, spec)
    before = study.status()
    done = before.spent
    if before.budget != spec.study.budget:
        note(f"The study's budget is {before.budget:,}, not the file's {spec.study.budget:,}.")
    if before.state != "active":
        note(f"{study.name} has already ended: {before.end_reason}.")
    elif done:
        note(f"Continuing {study.name} from {done:,} of {before.budget:,} trials.")
    try:
        with progress_bar(study, before):
            _evaluate(study, evaluators, grace)
    except Interrupted:
        note("Stopped. Run the same command to go on from here.")
        client.patience = 0  # The user wants to leave, not to wait out an outage.
        with suppress(ManypeaksError):
            _show(study, evaluators[0], as_json)
        raise
    except HopelessError as error:
        if as_json:
            print_study(study, as_json)
        raise HopelessError(
            f"{error}\n`manypeaks check` shows one trial in full. If the set-up was at fault, "
            "delete or rename the study, since the search avoids the places where trials failed.\n"
            f"{REGION_ADVICE} Or start the search from a design that works: find one with "
            "`manypeaks check FILE --set NAME=VALUE`, and add it to the study with "
            "`manypeaks import NAME FILE --try-first`."
        ) from None
    status = _show(study, evaluators[0], as_json)
    if status.state == "failed":
        raise ManypeaksError(status.end_reason)
    if status.last_failure and not status.completed:
        raise ManypeaksError(f"every trial failed. The last: {status.last_failure.failure_reason}")
