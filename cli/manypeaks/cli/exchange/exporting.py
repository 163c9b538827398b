"""Writes trials or optima a row at a time, with floats that read back exactly."""

import csv
import marshal
import tempfile
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, NamedTuple, TextIO

from manypeaks.cli.exchange import flat_outputs
from manypeaks.cli.exchange.cells import as_cell
from manypeaks.cli.exchange.columns import PREFIX
from manypeaks.cli.output.outputs import describe_direction
from manypeaks.cli.output.summary import to_json
from manypeaks.client import Study
from manypeaks.client.tabular.cells import fold
from manypeaks.common.outputs import BARE, used_names
from manypeaks.v1 import study_service_pb2 as pb

_TRIAL_KEYS = ("trial", "state", "value", "params", "failure_reason", "imported", "end_time")
_OPTIMUM_KEYS = ("kind", "value", "params")
_SPREAD = {"violations": "violation_", "standard_errors": "standard_error_"}
"""The fields that get a CSV column for each of their entries, and the prefix of those columns."""
_RESERVED = (PREFIX, flat_outputs.PREFIX, "param ", "user_attrs_", "#", *_SPREAD.values())


class Rows(NamedTuple):
    """A table to export. `rows` can be read once, and each row has a value for each of `keys`."""

    study: pb.Study
    keys: tuple[str, ...]
    """The names of the fields. In a CSV file, `params` becomes a column for each parameter."""
    rows: Iterator[dict[str, Any]]
    """A row may have `outputs` too, which a CSV file has after all its other columns, and
    `margins`, which only JSON can hold."""


def trials_of(study: Study) -> Rows:
    """Return a row for each of a study's trials. They are fetched as the rows are read."""
    definition = study._definition
    keys = _TRIAL_KEYS + ("infeasible", "violations") * bool(definition.constraints)
    rows = (
        vars(each)
        | {
            "trial": each.id,
            "end_time": each.end_time and each.end_time.isoformat(timespec="milliseconds"),
        }
        for each in study.list_trials()
    )
    return Rows(definition, keys, rows)


def optima_of(study: Study) -> Rows:
    """Return a row for each optimum, then each local optimum, then each candidate.

    A study has further fields if it is noisy, has outputs, has constraints or is a fit.
    """
    found, definition = study.findings(), study._definition
    kinds = {"optimum": found.optima, "local": found.local_optima, "candidate": found.candidates}
    rows = [
        asdict(each) | {"kind": kind, "trial": each.trial_id}
        for kind, listed in kinds.items()
        for each in listed
    ]
    keys = _OPTIMUM_KEYS + ("error",) * bool(found.noise)
    if definition.constraints or any(row["outputs"] for row in rows):
        keys += ("trial", "at_limits")
    keys += ("violations",) * bool(definition.constraints)
    keys += ("standard_errors", "undetermined", "valley") * bool(definition.fit)
    return Rows(definition, keys, iter(rows))


def write_json_lines(rows: Rows, file: TextIO) -> int:
    """Write each row as a JSON object on its own line, and return the number of rows."""
    count, named = 0, used_names(rows.study) != [BARE]
    for row in rows.rows:
        keys = rows.keys + ("margins",) * bool(row.get("margins"))
        keys += ("outputs",) * bool(named or row.get("outputs"))
        print(to_json({key: row[key] for key in keys}), file=file)
        count += 1
    return count


def write_csv(rows: Rows, file: TextIO, for_spreadsheet: bool) -> int:
    """Write a header and the rows as CSV, and return the number of rows.

    If a parameter's name could be taken for another column's, every parameter gets `PREFIX`. With
    `for_spreadsheet`, the file starts with a byte-order mark if a name or a choice is not ASCII.
    """
    heads, stems = _heads(rows), _output_stems(rows)
    # The outputs' columns are known only after the last row, so the rows wait in a file.
    columns: dict[str, dict[str, None]] = {name: {} for name in stems}
    count = 0
    with tempfile.TemporaryFile() as spool:
        for row in rows.rows:
            flat: dict[str, object] = {}
            for name, output in _outputs_of(rows, row).items():
                stem = stems.get(name, flat_outputs.PREFIX + name)
                flat |= (cells := dict(flat_outputs.flatten(stem, output)))
                columns.setdefault(name, {}).update(dict.fromkeys(cells))
            marshal.dump((list(_fixed_cells(rows, row)), flat), spool)
            count += 1
        last = [head for each in columns.values() for head in each]
        choices = [value.text for each in rows.study.parameters for value in each.choice.values]
        if for_spreadsheet and not all(map(str.isascii, heads + last + choices)):
            file.write("\ufeff")  # Without it, Excel assumes the system's code page.
        writer = csv.writer(file)
        writer.writerow(map(as_cell, heads + last))
        spool.seek(0)
        for _ in range(count):
            fixed, flat = marshal.load(spool)
            writer.writerow(map(as_cell, [*fixed, *map(flat.get, last)]))
    return count


def _entries(study: pb.Study, key: str) -> list[str]:
    """List the names that the field `key` can have entries for."""
    return [each.name for each in (study.constraints if key == "violations" else study.parameters)]


def _heads(rows: Rows) -> list[str]:
    names = _entries(rows.study, "params")
    prefixes = (PREFIX, flat_outputs.PREFIX, *(_SPREAD[key] for key in rows.keys if key in _SPREAD))
    clash = any(fold(name) in rows.keys or fold(name).startswith(prefixes) for name in names)
    spread = _SPREAD | {"params": PREFIX * clash}
    return [
        head
        for key in rows.keys
        for head in (
            [spread[key] + n for n in _entries(rows.study, key)] if key in spread else [key]
        )
    ]


def _fixed_cells(rows: Rows, row: dict[str, Any]) -> Iterator[object]:
    for key in rows.keys:
        if key == "params":
            yield from row[key].values()
        elif key in _SPREAD:
            yield from map(row[key].get, _entries(rows.study, key))
        elif key == "undetermined":
            yield "; ".join(map(describe_direction, row[key]))
        else:
            yield ", ".join(row[key]) if key == "at_limits" else row[key]


def _output_stems(rows: Rows) -> dict[str, str]:
    """Name the columns of the outputs that the study uses. A plain name must not be ambiguous."""
    taken = [fold(name) for name in (*rows.keys, "status", *_entries(rows.study, "params"))]
    stems = {}
    for name in used_names(rows.study):
        plain = fold(name)
        clash = any(plain == each.partition("[")[0] for each in taken)
        odd = plain.startswith(_RESERVED) or "[" in name or as_cell(name) != name.strip()
        stems[name] = flat_outputs.PREFIX * (clash or odd) + name
    return stems


def _outputs_of(rows: Rows, row: dict[str, Any]) -> dict[str, Any]:
    """Return a row's outputs, without the one that its `value` column already holds."""
    outputs: dict[str, Any] = row.get("outputs", {})
    is_value = not (rows.study.fit or rows.study.objective not in ("", BARE))
    if is_value and row["value"] is not None:
        return {name: each for name, each in outputs.items() if name != BARE}
    return outputs
