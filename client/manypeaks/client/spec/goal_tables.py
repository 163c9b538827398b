"""Reads the `[constraints]` and `[fit]` tables of a study file, and the files of a fit's targets.

Only keys and types are checked here. The server decides whether the numbers make sense.
"""

import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from manypeaks.client.errors import InvalidError
from manypeaks.client.spec import tables
from manypeaks.client.spec.tables import Table
from manypeaks.client.tabular.cells import Decimal
from manypeaks.client.tabular.column import Column, read_column
from manypeaks.client.tabular.text import read_table_text
from manypeaks.common.outputs import MAX_NUMBERS
from manypeaks.v1 import study_service_pb2 as pb

MAX_TARGET_BYTES = 16 * 2**20
_LIMIT_KEYS = ("min", "max", "equals", "within")


def read_constraints(key: str, entries: Any) -> list[pb.Constraint]:
    """Read the table at `key`, which has a table of limits under each constraint's name."""
    table = Table(key, entries)
    return [_constraint(table.key(name), name, each) for name, each in table.entries.items()]


def _constraint(key: str, name: str, entries: Any) -> pb.Constraint:
    table = tables.nested(key, entries, "{ max = 250 }", (*_LIMIT_KEYS, "sum"))
    low, high, equals, within = (table.get(each, tables.number) for each in _LIMIT_KEYS)
    weights = table.get("sum", _weights)
    return pb.Constraint(name=name, min=low, max=high, equals=equals, within=within, sum=weights)


def _weights(key: str, entries: Any) -> dict[str, float]:
    if not (isinstance(entries, Mapping) and entries):
        raise tables.wrong(key, "a table of weights, such as { sand = 1, lime = 1 }", entries)
    table = Table(key, entries)
    return {name: table.require(name, tables.number) for name in table.entries}


def read_fit(key: str, entries: Any, folder: Path) -> list[pb.Target]:
    """Read the table of targets at `key`. The paths of its files are relative to `folder`."""
    table = Table(key, entries)
    if not table.entries:
        raise InvalidError(f"{key}: needs an output and its target, as in gain = {{ target = 2 }}")
    return [_target(table.key(name), name, each, folder) for name, each in table.entries.items()]


def _target(key: str, name: str, entries: Any, folder: Path) -> pb.Target:
    if isinstance(entries, Mapping) and "file" in entries and "target" not in entries:
        raise InvalidError(
            f'{key}: put the file inside a target: {{ target = {{ file = "a.csv" }} }}'
        )
    table = tables.nested(key, entries, "{ target = 2.5, sigma = 0.1 }", ("target", "sigma"))
    values = table.require("target", lambda key, given: _numbers(key, given, folder, {}))
    # A column of sigmas is in the target's file unless it names another.
    source = entries["target"] if isinstance(entries["target"], Mapping) else {}
    shared = {each: source.get(each) for each in ("file", "decimal")}
    sigmas = table.get("sigma", lambda key, given: _numbers(key, given, folder, shared))
    return pb.Target(name=name, values=values, sigmas=sigmas)


def _numbers(key: str, given: Any, folder: Path, defaults: dict[str, Any]) -> list[float]:
    """Read a number, a list or array of them, or a table that names a column of a file."""
    if isinstance(given, Mapping):
        numbers = _from_file(key, given if "file" in given else defaults | dict(given), folder)
    elif isinstance(given, str | os.PathLike):
        example = '{ file = "measured.csv", column = "dB" }'
        raise tables.wrong(key, f"a number, a list, or a table such as {example}", given)
    else:
        given = given.ravel() if hasattr(given, "strides") and hasattr(given, "ravel") else given
        listed = not isinstance(given, Real)
        numbers = (
            tables.list_of(tables.number)(key, given) if listed else [tables.number(key, given)]
        )
    if not 0 < len(numbers) <= MAX_NUMBERS:
        raise InvalidError(f"{key}: must have 1 to {MAX_NUMBERS:,} numbers, not {len(numbers):,}")
    return numbers


def _from_file(key: str, entries: Mapping[str, Any], folder: Path) -> list[float]:
    table = Table(key, entries, ("file", "column", "decimal"))
    file, column = table.require("file", tables.path), read_column_keys(table)
    try:
        return read_column(read_table_text(folder / file, MAX_TARGET_BYTES), column, measured=True)
    except InvalidError as error:
        raise InvalidError(f"{key}: {file}: {error}") from None


def read_column_keys(table: Table) -> Column:
    """Read the `column` and `decimal` keys, with which targets and outputs both name a column."""
    decimal = table.get("decimal", tables.one_of(*Decimal))
    return Column(table.get("column", _column), Decimal(decimal) if decimal else None)


def _column(key: str, value: Any) -> str | int:
    if isinstance(value, str) and value.strip():
        return tables.text(key, value).strip()
    if isinstance(value, bool) or not isinstance(value, Real) or value < 1:
        raise tables.wrong(key, "a heading in quotes, or a number counted from 1", value)
    return tables.whole_number(key, value)
