"""Reads JSON Lines as a table, so that they are imported as a CSV file is.

That serves our own export, and flat or nested records such as pandas and Ray Tune write.
"""

import json
import math
from collections.abc import Iterator
from typing import Any

from manypeaks.cli.exchange import columns, flat_outputs
from manypeaks.cli.exchange.cells import as_cell
from manypeaks.client import InvalidError
from manypeaks.client.tabular.cells import is_number
from manypeaks.client.tabular.rows import Row
from manypeaks.client.tabular.sheets import Sheet
from manypeaks.client.tabular.text import TextFile, is_aside
from manypeaks.common.outputs import MAX_NUMBERS

MAX_COLUMNS = 2 * MAX_NUMBERS
DEEPEST = 5
"""Objects that are nested more deeply than this hold no parameter that a name would find."""


def read_json_lines(file: TextFile) -> Sheet:
    """Read a file that has an object on each line, or raise `InvalidError`."""
    heads: dict[str, None] = {}
    for number, record in _records(file):
        heads.update((head, None) for head, _ in _fields(record))
        if len(heads) > MAX_COLUMNS:
            raise InvalidError(f"line {number}: the lines have more than {MAX_COLUMNS:,} keys")

    def rows() -> Iterator[Row]:
        for number, record in _records(file):
            fields = dict(_fields(record))
            yield Row(number, [_cell(fields.get(head)) for head in heads])

    return Sheet("\t", Row(1, list(heads)), rows, len(heads))


def _records(file: TextFile) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, line in enumerate(file, 1):
        if not is_aside(line):
            yield number, _record(number, line)


def _record(number: int, line: str) -> dict[str, Any]:
    if line.lstrip().startswith("["):
        raise InvalidError(f"line {number}: begins a list. Write one JSON object on each line")
    try:
        record = json.loads(line.strip())
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", "it is too long or too deeply nested")
        raise InvalidError(
            f"line {number}: is not a whole JSON object: {cause}. Each line must hold one"
        ) from None
    if not isinstance(record, dict):
        raise InvalidError(f"line {number}: must be one JSON object, as export writes it")
    if not isinstance(record.get("outputs") or {}, dict):
        raise InvalidError(f"line {number}: outputs: must be an object")
    return record


def _fields(record: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the heading and the value of each of a record's cells."""
    is_ours = isinstance(record.get("params"), dict)
    for key, value in record.items():
        if key == "outputs":
            for name, output in (value or {}).items():
                flat = flat_outputs.flatten(flat_outputs.PREFIX + name, output)
                yield from ((head, math.nan if each is None else each) for head, each in flat)
        elif key == "params" and is_ours:
            yield from ((columns.PREFIX + name, each) for name, each in value.items())
        elif not (is_ours and key in ("violations", "standard_errors", "margins")):
            yield from _nested(key, value, DEEPEST)


def _nested(head: str, value: Any, depth: int) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict):
        yield head, value
    elif depth:
        for key, each in value.items():
            yield from _nested(f"{head}/{key}", each, depth - 1)


def _cell(value: Any) -> str:
    if isinstance(value, str):
        # MLflow keeps numbers as text, and -1 must not get the apostrophe that a formula does.
        return value if is_number(value) else as_cell(value)
    return json.dumps(value) if isinstance(value, list | dict) else as_cell(value)
