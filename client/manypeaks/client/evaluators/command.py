"""Evaluates a trial by running a program, with no shell, in a folder of its own."""

import logging
import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from manypeaks.client.errors import InvalidError, ManypeaksError
from manypeaks.client.evaluators.base import Evaluator, TrialFailedError
from manypeaks.client.evaluators.output import read_value
from manypeaks.client.evaluators.reaper import Reaper
from manypeaks.client.evaluators.settings import CommandSettings
from manypeaks.client.evaluators.templates import Template
from manypeaks.client.views import Params
from manypeaks.v1.files import FileError, read_text

log = logging.getLogger("manypeaks.client")

STDOUT, STDERR = "manypeaks.stdout", "manypeaks.stderr"
MAX_OUTPUT_BYTES = 64 * 2**20
"""The result is looked for in this much of the end of the output."""
QUOTED_BYTES = 1000
FULL_BYTES = 2**16
"""With less free than this, a failure is put down to the disk, and costs no trial."""


class Command:
    """A study file's command and templates, checked and ready to fill."""

    def __init__(self, settings: CommandSettings, home: Path, names: Sequence[str]) -> None:
        self.settings = settings
        self.arguments = [Template("evaluator.command", each, names) for each in settings.command]
        self.files = {
            target: Template(f"evaluator.templates: {source}", _read(home / source), names)
            for target, source in settings.templates.items()
        }
        self._located = self._locate(home)
        used = {slot for each in [*self.arguments, *self.files.values()] for slot in each.slots}
        if unused := [name for name in names if name not in used]:
            log.warning("no slot in the command or its templates takes %s", ", ".join(unused))

    def prepare(self, folder: Path, params: Params) -> list[str]:
        """Write the trial's files, and return its command."""
        for target, template in self.files.items():
            path = folder / target
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(template.fill(params).encode(errors="surrogateescape"))
            if Path(target) == Path(self.settings.command[0]):
                path.chmod(0o755)
        return [
            self._located.get(index) or each.fill(params)
            for index, each in enumerate(self.arguments)
        ]

    def _locate(self, home: Path) -> dict[int, str]:
        """Full paths for the program and its script, since they run in another folder."""
        program, *rest = self.settings.command
        located = {}
        if not self.arguments[0].slots and not self._is_written(program):
            located[0] = _find_program(program, home)
        for index, argument in enumerate(rest, 1):
            if not argument.startswith("-"):
                # Unlike Path.is_file, this takes an inline script too long to be a path.
                is_file = os.path.isfile(home / argument)  # noqa: PTH113
                if is_file and not self._is_written(argument):
                    located[index] = str(home / argument)
                break
        return located

    def _is_written(self, argument: str) -> bool:
        return Path(argument) in map(Path, self.files)


class CommandEvaluator(Evaluator):
    def __init__(self, command: Command, scratch: Path, reaper: Reaper) -> None:
        super().__init__(reaper)
        self._command = command
        self._scratch = scratch

    def evaluate(self, trial_id: str, params: Params) -> float:
        try:
            self._scratch.mkdir(parents=True, exist_ok=True)
            prefix = "".join(filter(str.isalnum, trial_id.partition("-")[0]))
            folder = Path(tempfile.mkdtemp(prefix=f"trial-{prefix}-", dir=self._scratch))
            arguments = self._command.prepare(folder, params)
        except OSError as error:
            # This machine's fault, and not the point's: it should not cost a trial.
            raise ManypeaksError(f"cannot write a trial's files: {error}") from None
        keep = False
        try:
            return self._run(arguments, folder)
        except TrialFailedError as failure:
            if shutil.disk_usage(self._scratch).free < FULL_BYTES:
                raise ManypeaksError(f"the disk that holds {self._scratch} is full") from None
            keep = True
            quoted = _tail(folder / STDERR, QUOTED_BYTES).strip()
            quoted = quoted or _tail(folder / STDOUT, QUOTED_BYTES).strip()
            reason = f"{failure}; its files are in {folder}" + (f"\n{quoted}" if quoted else "")
            raise TrialFailedError(reason) from None
        finally:
            if not keep:
                shutil.rmtree(folder, ignore_errors=True)

    def _run(self, arguments: list[str], folder: Path) -> float:
        program = Path(arguments[0]).name
        try:
            # Files and not pipes, which a child left running could hold open for ever.
            with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
                process = self._spawn(
                    arguments, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=err
                )
        except (OSError, ValueError) as error:
            raise TrialFailedError(f"{program} could not be started: {error}") from None
        with self._time_limit(self._command.settings.timeout):
            status = process.wait()
        self._kill()
        # A program that was asked to end may exit with 0, and half a result.
        self._raise_if_stopped()
        if status != 0:
            raise TrialFailedError(f"{program} {self._explain_exit(status)}")
        return read_value(_tail(folder / STDOUT, MAX_OUTPUT_BYTES), self._command.settings.result)


def _read(path: Path) -> str:
    try:
        return read_text(path)
    except FileError as error:
        raise InvalidError(f"evaluator.templates: {error}") from None


def _find_program(program: str, home: Path) -> str:
    on_path = None if "/" in program else shutil.which(program)
    if found := on_path or shutil.which(str(home / program)):
        return str(Path(found).absolute())
    if os.path.isfile(home / program):  # noqa: PTH113
        raise InvalidError(f"evaluator.command: {home / program} is not executable")
    raise InvalidError(
        f"evaluator.command: there is no program {program!r} on PATH or beside the study file"
    )


def _tail(path: Path, size: int) -> str:
    try:
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - size))
            text = file.read().decode("utf-8-sig", errors="replace")
    except FileNotFoundError:
        return ""
    return text.replace("\r\n", "\n").replace("\r", "\n")
