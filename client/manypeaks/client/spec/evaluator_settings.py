"""Reads the `[evaluator]` table of a study file, which says how to turn a trial into a value.

Only the table's own keys and types are checked here. The programs and files that it names are
looked for later, when the evaluators are made.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, TypeAlias

from manypeaks.client.errors import InvalidError
from manypeaks.client.spec import tables
from manypeaks.client.spec.goal_tables import read_column_keys
from manypeaks.client.spec.tables import Table
from manypeaks.client.spec.templates import spell
from manypeaks.client.tabular.column import Column
from manypeaks.common.outputs import BARE, size_fault

_COMMAND_KEYS = ("command", "templates", "inputs", "stdin", "output", "result", "outputs", "keep")
_HINTS = {
    "outputs": ". Let the function return a dict of its outputs",
    "keep": ". A function's trials have no folders. `manypeaks rerun` gives an optimum's files",
}
_SOURCE_KEYS = ("pattern", "all", "file", "column", "decimal")


@dataclass(frozen=True)
class OutputSource:
    """Where a command leaves one named output.

    Attributes
    ----------
    file : str or None
        The file in the trial's folder, or None for standard output.
    pattern : re.Pattern or None
        The pattern whose last match is the output. With none, `column` is read.
    every : bool
        Whether the output is the list of all the pattern's matches.
    column : Column
        The column of a table.
    """

    file: str | None
    pattern: re.Pattern[str] | None
    every: bool = False
    column: Column = field(default_factory=Column)

    @property
    def is_list(self) -> bool:
        """Whether the whole file is needed, and not only its end."""
        return self.every or not self.pattern


@dataclass(frozen=True)
class CommandSettings:
    """An evaluator that runs a program. docs/simulators.md describes the keys in full.

    Attributes
    ----------
    command : list of str
        The program and its arguments, which may have `${name}` slots.
    templates : dict of str to str
        For each file to write in the trial's folder, the path of its template.
    inputs : list of str
        Paths or glob patterns of files and folders to copy into the trial's folder.
    env : dict of str to str
        Environment variables to add, whose values may have slots.
    stdin : str or None
        The file to give the program as its standard input.
    output : str or None
        The file from which to read the value, in place of standard output.
    result : re.Pattern or None
        The pattern whose last match is the value, in place of the last line.
    timeout : float or None
        The seconds after which a trial is stopped and fails.
    outputs : dict of str to OutputSource
        Where each named output is. If there are any, `result` is among them, as `value`.
    keep : {"failed", "optima", "all"}
        Which trials' folders are kept. Those of failed trials always are.
    """

    command: list[str]
    templates: dict[str, str]
    inputs: list[str]
    env: dict[str, str]
    stdin: str | None
    output: str | None
    result: re.Pattern[str] | None
    timeout: float | None
    outputs: dict[str, OutputSource]
    keep: str = "failed"

    @property
    def files_read(self) -> list[str]:
        """The files in a trial's folder from which its results are read."""
        files = [self.output, *(each.file for each in self.outputs.values())]
        return list(dict.fromkeys(filter(None, files)))


@dataclass(frozen=True)
class FunctionSettings:
    """An evaluator that calls `module:function` in Python, with a `timeout` in seconds.

    `interpreter` is the Python to run it in, if not the worker's own. `env` has variables to add.
    """

    module: str
    function: str
    timeout: float | None
    interpreter: str | None = None
    env: dict[str, str] = field(default_factory=dict)


EvaluatorSettings: TypeAlias = CommandSettings | FunctionSettings


def read_evaluator(key: str, entries: Any) -> EvaluatorSettings:
    """Read the table at `key`, which has either `command` or `python`, or raise `InvalidError`."""
    table = Table(key, entries, (*_COMMAND_KEYS, "env", "timeout", "python", "interpreter"))
    timeout = table.get("timeout", tables.number)
    if timeout is not None and not 0 < timeout < math.inf:
        raise InvalidError(f"{key}.timeout: must be a number of seconds above 0, not {timeout}")
    env = table.get("env", _env) or {}
    if "python" in table:
        for name in _COMMAND_KEYS:
            if name in table:
                hint = _HINTS.get(name, "")
                raise InvalidError(f"{table.key(name)}: cannot be used with {key}.python{hint}")
        if slotted := [name for name, value in env.items() if "${" in value]:
            raise InvalidError(f"{key}.env.{slotted[0]}: cannot have a slot with {key}.python")
        interpreter = table.get("interpreter", tables.path)
        return FunctionSettings(*table.require("python", _function), timeout, interpreter, env)
    if "command" not in table:
        raise InvalidError(f"{key}: needs either command or python")
    if "interpreter" in table:
        raise InvalidError(
            f"{key}.interpreter: is for {key}.python. To run a script, begin the command with it"
        )
    output, result = table.get("output", _output), table.get("result", _pattern)
    outputs = table.get("outputs", lambda key, entries: _outputs(key, entries, output)) or {}
    if outputs and result:
        if BARE in outputs:
            raise InvalidError(f"{key}.result: is the same as outputs.{BARE}, so give only one")
        outputs = {BARE: OutputSource(output, result), **outputs}
    return CommandSettings(
        table.require("command", _command),
        table.get("templates", _templates) or {},
        table.get("inputs", tables.list_of(tables.path)) or [],
        env,
        table.get("stdin", tables.path),
        output,
        result,
        timeout,
        outputs,
        table.get("keep", tables.one_of("failed", "optima", "all")) or "failed",
    )


def _output(key: str, value: Any) -> str:
    if isinstance(value, Mapping):
        raise InvalidError(f"{key}: must be a file's name. Named outputs go under outputs")
    return _within_trial(key, value)


def _outputs(key: str, entries: Any, file: str | None) -> dict[str, OutputSource]:
    table = Table(key, entries)
    if fault := size_fault(dict.fromkeys(table.entries, 1)):
        raise InvalidError(f"{key}: {fault}")
    return {name: _source(table.key(name), each, file) for name, each in table.entries.items()}


def _source(key: str, value: Any, file: str | None) -> OutputSource:
    """Read a pattern, or a table of `_SOURCE_KEYS`. `file` is the one to read if it names none."""
    if isinstance(value, str):
        return OutputSource(file, _pattern(key, value))
    if not (isinstance(value, Mapping) and value):
        example = '{ file = "ac.txt", column = 2 }'
        raise tables.wrong(key, f"a pattern in quotes, or a table such as {example}", value)
    table = Table(key, value, _SOURCE_KEYS)
    pattern, every = table.get("pattern", _pattern), bool(table.get("all", tables.boolean))
    for name in ("column", "decimal") if pattern else ():
        if name in table:
            raise InvalidError(f"{table.key(name)}: cannot be used with a pattern")
    if every and not pattern:
        raise InvalidError(f"{key}.all: needs a pattern. A column is always read whole")
    file = table.get("file", _within_trial) or file
    return OutputSource(file, pattern, every, read_column_keys(table))


def _function(key: str, value: Any) -> tuple[str, str]:
    module, _, function = tables.text(key, value).rpartition(":")
    if not (module and function.isidentifier()):
        raise InvalidError(f"{key}: must have the form 'module:function', not {value!r}")
    return module.removesuffix(".py"), function


def _command(key: str, value: Any) -> list[str]:
    if isinstance(value, str):
        raise InvalidError(
            f'{key}: must be a list such as ["ngspice", "-b", "a.cir"], since no shell splits it'
        )
    command = tables.list_of(tables.text)(key, value)
    if not command or not command[0]:
        raise InvalidError(f"{key}: must begin with the program to run")
    if any("\0" in argument for argument in command):
        raise InvalidError(f"{key}: an argument cannot have a NUL character")
    return command


def _templates(key: str, entries: Any) -> dict[str, str]:
    table = Table(key, entries)
    for name, value in table.entries.items():
        if isinstance(value, dict):
            raise InvalidError(f'{table.key(name)}: put a file name with a dot in quotes: "a.cir"')
    return {_within_trial(key, name): table.require(name, tables.path) for name in table.entries}


def _within_trial(key: str, value: Any) -> str:
    """Read a relative path that does not lead out of the trial's folder."""
    path = PurePath(name := tables.text(key, value))
    if path.is_absolute() or ".." in path.parts or not path.parts or "\0" in name:
        raise InvalidError(f"{key}: {name!r} must be a file's path within the trial's folder")
    return name


def _env(key: str, entries: Any) -> dict[str, str]:
    table = Table(key, entries)
    env = {name: spell(table.require(name, tables.scalar)) for name in table.entries}
    for name, value in env.items():
        if not name or "=" in name or "\0" in name + value:
            raise InvalidError(f"{key}: {name!r} = {value!r} cannot be an environment variable")
    return env


def _pattern(key: str, value: Any) -> re.Pattern[str]:
    try:
        pattern = re.compile(tables.text(key, value), re.MULTILINE)
    except re.error as error:
        raise InvalidError(f"{key}: is not a regular expression: {error}") from None
    if pattern.groups > 1:
        raise InvalidError(
            f"{key}: has {pattern.groups} groups, and must have one, around the number; "
            "write the others as (?:...)"
        )
    return pattern
