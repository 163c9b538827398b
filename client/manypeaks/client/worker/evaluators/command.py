"""Evaluates a trial by running a program, with no shell, in a folder of its own."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from manypeaks.client.errors import ManypeaksError
from manypeaks.client.rpc.outcome import Outcome
from manypeaks.client.views import Params
from manypeaks.client.worker.evaluators.base import (
    Evaluator,
    Identity,
    TrialFailedError,
    explain_no_start,
)
from manypeaks.client.worker.evaluators.launch import Command, Launch
from manypeaks.client.worker.evaluators.needs import Needs
from manypeaks.client.worker.evaluators.output import tail
from manypeaks.client.worker.evaluators.reading import STDERR, STDOUT, read_outcome
from manypeaks.client.worker.evaluators.reaper import Reaper

QUOTED_BYTES = 1000
"""How much of the end of a failed program's output is quoted in the failure's reason."""
FULL_BYTES = 2**16
"""If a trial fails with less free disk than this, the worker stops and the trial is handed back."""
FOLDER_NOTE = "; its files are in "
"""This comes before the folder's path in a failure's reason. The report cuts reasons here."""


def kept_folder(scratch: Path, trial_id: str) -> Path:
    """Return where the files of a trial that succeeded are, if `keep` has kept them."""
    return scratch / f"trial-{quote(trial_id, safe='')}"


class CommandEvaluator(Evaluator):
    """Runs `command` once for each trial, in a new folder under `scratch`.

    The folder is removed afterwards, unless the trial failed or `keep` asks for it. `evaluate` does
    all of this. `check` and `rerun` call `prepare` and `run`, to show what happens in between.
    """

    def __init__(
        self,
        command: Command,
        scratch: Path,
        reaper: Reaper,
        needs: Needs,
        environment: Mapping[str, str],
    ) -> None:
        super().__init__(reaper, needs, environment)
        self.command = command
        self.scratch = scratch

    def _evaluate(self, trial: Identity, params: Params) -> Outcome:
        launch, keep = self.prepare(trial, params), False
        try:
            outcome = self.run(launch)
            if self.command.settings.keep != "failed":
                # A folder gets this name only when it is whole, so a crash leaves none that is not.
                shutil.rmtree(kept := kept_folder(self.scratch, trial.id), ignore_errors=True)
                with suppress(OSError):  # The result matters more than its files.
                    launch.folder.rename(kept)
            return outcome
        except TrialFailedError as failure:
            if shutil.disk_usage(self.scratch).free < FULL_BYTES:
                raise ManypeaksError(f"the disk that holds {self.scratch} is full") from None
            keep = True
            quoted = tail(launch.folder / STDERR, QUOTED_BYTES).strip()
            quoted = quoted or tail(launch.folder / STDOUT, QUOTED_BYTES).strip()
            reason = f"{failure}{FOLDER_NOTE}{launch.folder}\n{quoted}"
            raise TrialFailedError(reason.rstrip(), failure.outputs) from None
        finally:
            if not keep:
                shutil.rmtree(launch.folder, ignore_errors=True)

    def prepare(self, trial: Identity, params: Params, folder: Path | None = None) -> Launch:
        """Write a trial's files in `folder` or in a new one, or raise `ManypeaksError`."""
        try:
            if folder is None:
                self.scratch.mkdir(parents=True, exist_ok=True)
                prefix = "".join(filter(str.isalnum, trial.id.partition("-")[0]))
                folder = Path(tempfile.mkdtemp(prefix=f"trial-{prefix}-", dir=self.scratch))
            return self.command.prepare(folder, trial, params)
        except OSError as error:
            # The fault lies with this machine and not with the point, so the trial must not fail.
            raise ManypeaksError(f"cannot write a trial's files: {error}") from None

    def run(self, launch: Launch) -> Outcome:
        """Run a prepared trial and read its outcome. The trial's folder is left in place.

        Raises
        ------
        TrialFailedError
            If the program cannot start, times out, exits with an error or gives no usable result.
        StoppedError
            If `stop` was called.
        """
        settings, folder, program = self.command.settings, launch.folder, Path(launch.arguments[0])
        try:
            # Output goes to files. A process that the program leaves running could hold a pipe
            # open, and reading it would then never end.
            with (
                (launch.stdin or Path(os.devnull)).open("rb") as given,
                (folder / STDOUT).open("wb") as out,
                (folder / STDERR).open("wb") as err,
            ):
                env = launch.env | {"PWD": str(folder)}
                process = self._spawn(
                    launch.arguments, env, cwd=folder, stdin=given, stdout=out, stderr=err
                )
        except (OSError, ValueError) as error:
            raise TrialFailedError(explain_no_start(folder / program, error)) from None
        with self._time_limit(settings.timeout):
            status = process.wait()
        self._kill()
        # A program that was asked to end may still exit with 0, having written half a result.
        self._raise_if_stopped()
        if status != 0:
            raise TrialFailedError(f"{program.name} {self._explain_exit(status)}")
        return self._checked(read_outcome(settings, folder, self.needs))
