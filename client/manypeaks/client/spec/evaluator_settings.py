"""Reads the `[evaluator]` table of a study file, which says how to turn a trial into a value.

Only the table's own keys and types are checked here. The programs and files that it names are
looked for later, when the evaluators are made.
"""

import math
import re
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, TypeAlias

from manypeaks.client.errors import InvalidError
from manypeaks.client.spec import tables
from manypeaks.client.spec.tables import Table
from manypeaks.client.spec.templates import spell

_COMMAND_KEYS = ("command", "templates", "inputs", "env", "stdin", "output", "result")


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
    """

    command: list[str]
    templates: dict[str, str]
    inputs: list[str]
    env: dict[str, str]
    stdin: str | None
    output: str | None
    result: re.Pattern[str] | None
    timeout: float | None


@dataclass(frozen=True)
class FunctionSettings:
    """An evaluator that calls `module:function` in Python, with a `timeout` in seconds."""

    module: str
    function: str
    timeout: float | None


EvaluatorSettings: TypeAlias = CommandSettings | FunctionSettings


def read_evaluator(key: str, entries: Any) -> EvaluatorSettings:
    """Read the table at `key`, which has either `command` or `python`, or raise `InvalidError`."""
    table = Table(key, entries, (*_COMMAND_KEYS, "timeout", "python"))
    timeout = table.get("timeout", tables.number)
    if timeout is not None and not 0 < timeout < math.inf:
        raise InvalidError(f"{key}.timeout: must be a number of seconds above 0, not {timeout}")
    if "python" in table:
        for name in _COMMAND_KEYS:
            if name in table:
                raise InvalidError(f"{table.key(name)}: cannot be used with {key}.python")
        return FunctionSettings(*table.require("python", _function), timeout)
    if "command" not in table:
        raise InvalidError(f"{key}: needs either command or python")
    return CommandSettings(
        table.require("command", _command),
        table.get("templates", _templates) or {},
        table.get("inputs", tables.list_of(_path)) or [],
        table.get("env", _env) or {},
        table.get("stdin", _path),
        table.get("output", _within_trial),
        table.get("result", _pattern),
        timeout,
    )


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
    return {_within_trial(key, name): table.require(name, _path) for name in table.entries}


def _path(key: str, value: Any) -> str:
    if not (path := tables.text(key, value)) or "\0" in path:
        raise InvalidError(f"{key}: {path!r} is not a path")
    return path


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
