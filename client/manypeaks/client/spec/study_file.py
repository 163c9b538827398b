"""Reads a study file, or a mapping of the same shape.

Only keys and types are checked here. The server decides whether the values make sense, so that a
client in any language gets the same answer.
"""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from manypeaks.client.errors import InvalidError
from manypeaks.client.spec import tables
from manypeaks.client.spec.evaluator_settings import EvaluatorSettings, read_evaluator
from manypeaks.client.spec.goal_tables import read_constraints, read_fit
from manypeaks.client.spec.tables import Table
from manypeaks.client.spec.toml_files import read_toml
from manypeaks.common.wire import to_value
from manypeaks.v1 import study_service_pb2 as pb

_STOP_KEYS = ("target", "optima", "deadline", "probably_all_found")
_KEYS_BY_TYPE = {
    "real": ("low", "high", "scale", "step", "periodic"),
    "int": ("low", "high", "step", "periodic"),
    "bool": (),
    "choice": ("choices",),
}
_GOALS = {"minimize": pb.GOAL_MINIMIZE, "maximize": pb.GOAL_MAXIMIZE}


@dataclass(frozen=True)
class Spec:
    """A study file that has been read.

    Attributes
    ----------
    name : str
        The study's name.
    study : pb.Study
        The definition to send to the server.
    evaluator : CommandSettings, FunctionSettings or None
        The `[evaluator]` table, if there is one. The server never sees it.
    path : Path or None
        The file, or None if the spec was given as a mapping.
    """

    name: str
    study: pb.Study
    evaluator: EvaluatorSettings | None
    path: Path | None

    @property
    def folder(self) -> Path:
        """The folder to which the spec's paths are relative: the file's, or the current one."""
        return self.path.absolute().parent.resolve() if self.path else Path.cwd()


@contextmanager
def errors_from(path: Path | None) -> Iterator[None]:
    """Put `path`, if given, before the message of any `InvalidError` that the block raises."""
    try:
        yield
    except InvalidError as error:
        raise InvalidError(f"{path}: {error}" if path else str(error)) from None


def read_spec(source: str | os.PathLike[str] | Mapping[str, Any]) -> Spec:
    """Read a study file at a path, or a mapping of the same shape.

    Raises `InvalidError` if the file cannot be read, or if a key is missing, unknown or of the
    wrong type. The message names the file and the key.
    """
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    entries = read_toml(path) if path else source
    if not isinstance(entries, Mapping):
        raise InvalidError(f"a spec must be a study file's path or a dict, not {source!r}")
    with errors_from(path):
        for name in _STOP_KEYS:
            if name in entries:
                raise InvalidError(f"{name}: belongs in a [stop] table")
        if "outputs" in entries:
            raise InvalidError("outputs: belongs in the [evaluator] table")
        table = Table("", entries, tables.STUDY_KEYS)
        evaluator = table.get("evaluator", read_evaluator)
        name = table.require("name", tables.text)
        return Spec(name, _study(table, path.parent if path else Path()), evaluator, path)


def _study(table: Table, folder: Path) -> pb.Study:
    study = pb.Study(
        goal=_GOALS[table.get("goal", tables.one_of(*_GOALS)) or "minimize"],
        budget=table.require("budget", tables.whole_number),
        seed=table.get("seed", tables.whole_number),
        tolerance=table.get("tolerance", tables.number),
        window=table.get("window", tables.number),
        noise=table.get("noise", tables.number),
        parameters=table.require("parameters", _parameters),
        objective=table.get("objective", _objective) or "",
        constraints=table.get("constraints", read_constraints),
        fit=table.get("fit", partial(read_fit, folder=folder)),
        algorithm=table.get("algorithm", _algorithm),
        stop=table.get("stop", read_stop),
    )
    if (lease := table.get("lease", tables.number)) is not None:
        if not math.isfinite(lease) or abs(lease) > 1e11:
            raise InvalidError(f"lease: must be a number of seconds, not {lease}")
        study.lease.FromNanoseconds(round(lease * 1e9))
    return study


def _objective(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise tables.wrong(key, "the name of one output, in quotes", value)
    if value in _GOALS:
        raise InvalidError(
            f'{key}: names an output. To choose the direction, write goal = "{value}"'
        )
    return tables.text(key, value)


def read_stop(key: str, entries: Any) -> pb.Stop:
    """Read the table of rules for stopping early. A rule that is absent or None is left unset."""
    table = Table(key, entries, _STOP_KEYS)
    stop = pb.Stop(
        target=table.get("target", tables.number),
        optima=table.get("optima", tables.whole_number),
        probably_all_found=table.get("probably_all_found", tables.boolean) or False,
    )
    if deadline := table.get("deadline", tables.moment):
        stop.deadline.FromDatetime(deadline)
    return stop


def _algorithm(key: str, entries: Any) -> pb.Algorithm:
    table = Table(key, entries)
    options = {
        name: to_value(table.require(name, tables.scalar))
        for name in table.entries
        if name != "name" and name in table
    }
    return pb.Algorithm(name=table.get("name", tables.text) or "", options=options)


def _parameters(key: str, entries: Any) -> list[pb.Parameter]:
    table = Table(key, entries)
    return [_parameter(table.key(name), name, entry) for name, entry in table.entries.items()]


def _parameter(key: str, name: str, entries: Any) -> pb.Parameter:
    known = ("type", *_KEYS_BY_TYPE["real"], "choices")
    table = tables.nested(key, entries, "{ low = 0, high = 1 }", known)
    kind = table.get("type", tables.one_of(*_KEYS_BY_TYPE))
    kind = kind or ("choice" if "choices" in table else "real")
    for extra in table.entries:
        if extra not in ("type", *_KEYS_BY_TYPE[kind]):
            raise InvalidError(f"{table.key(extra)}: does not apply to type {kind!r}")
    parameter = pb.Parameter(name=name)
    if kind == "real":
        parameter.real.low = table.require("low", tables.number)
        parameter.real.high = table.require("high", tables.number)
        parameter.real.log_scale = table.get("scale", tables.one_of("linear", "log")) == "log"
        parameter.real.periodic = bool(table.get("periodic", tables.boolean))
        if "step" in table:
            parameter.real.step = table.require("step", tables.number)
    elif kind == "int":
        parameter.integer.low = table.require("low", tables.whole_number)
        parameter.integer.high = table.require("high", tables.whole_number)
        parameter.integer.periodic = bool(table.get("periodic", tables.boolean))
        if "step" in table:
            parameter.integer.step = table.require("step", tables.whole_number)
    elif kind == "bool":
        parameter.boolean.SetInParent()
    else:
        choices = table.require("choices", tables.list_of(tables.scalar))
        parameter.choice.CopyFrom(pb.Parameter.Choice(values=map(to_value, choices)))
    return parameter
