"""Turns a trial's parameters into the files, arguments and environment of a command."""

import json
import logging
import os
import re
import shutil
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from manypeaks.client.errors import InvalidError
from manypeaks.client.spec.evaluator_settings import CommandSettings
from manypeaks.client.spec.templates import TRIAL_SLOTS, Template, spell
from manypeaks.client.views import Params
from manypeaks.client.worker.evaluators.base import Identity
from manypeaks.client.worker.evaluators.inputs import find_inputs
from manypeaks.common.files import FileError, read_text

log = logging.getLogger("manypeaks.client")

PARAMS_FILE = Path("params.json")
VARIABLE_PREFIX = "MANYPEAKS_PARAM_"


class Launch(NamedTuple):
    """All that is needed to start one trial's program, once its files have been written."""

    folder: Path
    arguments: list[str]
    env: dict[str, str]
    """The variables to add to the worker's own environment."""
    stdin: Path | None


class Command:
    """A study file's command and its files, checked once and then filled in for each trial.

    Parameters
    ----------
    settings : CommandSettings
        The `[evaluator]` table.
    home : Path
        The study file's folder, to which the table's paths are relative.
    names : sequence of str
        The names of the study's parameters.
    scratch : Path
        The folder that will hold the trials' folders, which no input may contain.

    Attributes
    ----------
    slots : set of str
        The parameters that appear in a slot of the command, a template or a variable.

    Raises
    ------
    InvalidError
        If the program, a template or an input is missing, or a slot names no parameter.
    """

    def __init__(
        self, settings: CommandSettings, home: Path, names: Sequence[str], scratch: Path
    ) -> None:
        self.settings = settings
        self._arguments = [Template("evaluator.command", each, names) for each in settings.command]
        self._files = {
            Path(target): Template(f"evaluator.templates: {source}", _read(home / source), names)
            for target, source in settings.templates.items()
        }
        self._env = {
            name: Template(f"evaluator.env.{name}", text, names)
            for name, text in settings.env.items()
        }
        self._variables = _variables(names)
        # Do not copy an input that a template replaces, or one that has an output file's name. An
        # old output file would be read as the result of a program that wrote none.
        replaced = {*self._files, *map(Path, settings.files_read)}
        found = find_inputs(settings.inputs, home, scratch)
        self._inputs = {target: each for target, each in found.items() if target not in replaced}
        if PARAMS_FILE in self._inputs:
            raise InvalidError(
                f"evaluator.inputs: {PARAMS_FILE} is the file that holds a trial's parameters. "
                "To put yours in its place, list it under templates"
            )
        self._located = self._locate(home)
        self._stdin = self._find_stdin(home)
        templates = [*self._arguments, *self._files.values(), *self._env.values()]
        self.slots = {slot for each in templates for slot in each.slots if slot in names}
        self._warn_of_unused([name for name in names if name not in self.slots], home)

    def prepare(self, folder: Path, trial: Identity, params: Params) -> Launch:
        """Write a trial's files into `folder`, which must exist, and return how to run it there."""
        values = dict(zip(TRIAL_SLOTS, trial, strict=True)) | params
        (folder / PARAMS_FILE).write_text(json.dumps(params) + "\n")
        self._write_files(folder, values)
        arguments = [
            self._located.get(index) or each.fill(values)
            for index, each in enumerate(self._arguments)
        ]
        env = {variable: spell(params[name]) for variable, name in self._variables.items()}
        env = {variable: text for variable, text in env.items() if "\0" not in text}
        env |= trial.variables
        env |= {name: template.fill(values) for name, template in self._env.items()}
        return Launch(folder, arguments, env, self._stdin and folder / self._stdin)

    def _warn_of_unused(self, unused: list[str], home: Path) -> None:
        """Warn of parameters that no slot takes, and of slots in files that are not templates.

        The first warning is left out for a command with no slots at all, which presumably reads its
        parameters from the JSON file or the environment.
        """
        if unused and self.slots:
            log.warning("no slot in the command or its templates takes %s", ", ".join(unused))
        named = [*self.settings.command[1:], self.settings.stdin or "", *self.settings.inputs]
        for name in dict.fromkeys(named if unused else []):
            if os.path.isfile(home / name) and (slot := _slot_in(home / name, unused)):  # noqa: PTH113
                entry = json.dumps(name, ensure_ascii=False)
                hint = f"add templates = {{ {entry} = {entry} }} to [evaluator]"
                log.warning("%s has %s, which is filled in only if you %s", name, slot, hint)

    def _write_files(self, folder: Path, values: Params) -> None:
        for target, source in self._inputs.items():
            (folder / target).parent.mkdir(parents=True, exist_ok=True)
            if source.is_dir():
                (folder / target).mkdir(exist_ok=True)
            else:
                shutil.copy2(source, folder / target)
        for target, template in self._files.items():
            path = folder / target
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(template.fill(values).encode(errors="surrogateescape"))
            if target == Path(self.settings.command[0]):
                path.chmod(0o755)

    def _locate(self, home: Path) -> dict[int, str]:
        """Find the paths of the program and of its script, keyed by their places in the command.

        The command runs in the trial's folder, where a path that is relative to the study file
        would not work. The script is the first argument that does not start with `-`, if that is a
        file.
        """
        program, *rest = self.settings.command
        located = {}
        if Path(program) in self._files:
            located[0] = f"./{Path(program)}"
        elif not self._arguments[0].slots:
            located[0] = find_program("evaluator.command", program, home)
        for index, argument in enumerate(rest, 1):
            if not argument.startswith("-"):
                # Path.is_file would raise on an inline script that is too long to be a path.
                is_file = os.path.isfile(home / argument)  # noqa: PTH113
                is_output = Path(argument) in map(Path, self.settings.files_read)
                if is_file and not is_output and not self._is_written(argument):
                    located[index] = str(home / argument)
                break
        return located

    def _find_stdin(self, home: Path) -> Path | None:
        if not (name := self.settings.stdin):
            return None
        if self._is_written(name):
            return Path(name)
        if not (home / name).is_file():
            raise InvalidError(
                f"evaluator.stdin: {name!r} is not written from a template, and is not a file "
                "beside the study file"
            )
        return home / name

    def _is_written(self, name: str) -> bool:
        """Whether each trial's folder gets a file of this name."""
        return Path(name) in (PARAMS_FILE, *self._files, *self._inputs)


def _variables(names: Sequence[str]) -> dict[str, str]:
    """Choose an environment variable for each parameter, and map the variables to the names.

    Characters that a variable cannot have become `_`. If two parameters would then share a
    variable, one whose name had to change gets none.
    """
    safe = {name: re.sub(r"\W", "_", name, flags=re.ASCII) for name in names}
    counts = Counter(safe.values())
    return {
        VARIABLE_PREFIX + each: name
        for name, each in safe.items()
        if each == name or counts[each] == 1
    }


def _slot_in(path: Path, names: Sequence[str]) -> str | None:
    try:
        text = read_text(path)
    except FileError:
        return None
    return next((slot for name in names if (slot := f"${{{name}}}") in text), None)


def _read(path: Path) -> str:
    try:
        return read_text(path)
    except FileError as error:
        raise InvalidError(f"evaluator.templates: {error}") from None


def find_program(key: str, program: str, home: Path) -> str:
    """Return the path of a program on PATH or in `home`, or raise `InvalidError` about `key`."""
    on_path = None if "/" in program else shutil.which(program)
    if found := on_path or shutil.which(str(home / program)):
        return str(Path(found).absolute())
    if os.path.isfile(home / program):  # noqa: PTH113
        raise InvalidError(f"{key}: {home / program} is not executable; try chmod +x")
    raise InvalidError(f"{key}: there is no program {program!r} on PATH or beside the study file")
