"""Reads a file of earlier results, or of points to try, into a study."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from manypeaks.cli.exchange import json_lines
from manypeaks.cli.exchange.cells import Reader
from manypeaks.cli.exchange.columns import Columns, Layout
from manypeaks.cli.exchange.flat_outputs import is_listed
from manypeaks.cli.exchange.hints import Hints
from manypeaks.cli.output.summary import counted
from manypeaks.cli.output.terminal import say
from manypeaks.client import InvalidError, Study
from manypeaks.client.rpc.outcome import Outcome
from manypeaks.client.spec.tables import suggest
from manypeaks.client.tabular.cells import CellError, Decimal, fold, require_number
from manypeaks.client.tabular.decimals import find_decimal
from manypeaks.client.tabular.sheets import Row, Sheet, read_sheet
from manypeaks.client.worker.evaluators.needs import Needs
from manypeaks.common.domains import Domain, DomainError, OutsideError
from manypeaks.common.outputs import BARE, Outputs, size_fault
from manypeaks.v1 import study_service_pb2 as pb

_COMPLETED = ("complete", "completed")
_FAILED = ("fail", "failed", "error")
_UNFINISHED = ("pending", "running", "waiting", "pruned")
"""Rows in these states are left out. A pruned trial has a value, but not its final one."""


class Contents(NamedTuple):
    """What a file holds: entries for `Study.import_trials`, and the rows that were left out."""

    trials: list[dict[str, Any]]
    skipped: dict[str, list[int]]
    """For each cause of leaving a row out, the line numbers of those rows."""
    lines: list[int]
    """The line number of each of `trials`."""


class _SkipError(Exception):
    """The row is left out. The message is the cause, worded to follow "Left out 3 rows"."""


def import_file(study: Study, path: Path, hints: Hints) -> None:
    """Import a file into a study, and print how many rows were added and left out.

    If any row is wrong, `InvalidError` is raised and nothing is imported.
    """
    try:
        contents = read_trials(study._definition, path, hints)
    except InvalidError as error:
        raise InvalidError(f"{path}: {error}\nNothing was imported.") from None
    try:
        counts = study.import_trials(contents.trials)
    except InvalidError as error:
        # Only the server knows whether a point to try breaks a sum.
        cause = re.sub(
            r"^trials\[(\d+)\]\S*", lambda at: f"line {contents.lines[int(at[1])]}:", str(error)
        )
        raise InvalidError(f"{path}: {cause}\nMend the file, and import it again.") from None
    queued = f" and {counted(counts.queued, 'point')} to try first" if counts.queued else ""
    say(f"Imported {counted(counts.imported, 'result')}{queued}.")
    if counts.repeated:
        say(f"Left out {counted(counts.repeated, 'row')} that the study already had.")
    for cause, lines in contents.skipped.items():
        say(f"Left out {counted(len(lines), 'row')} {cause}, the first on line {lines[0]}.")
    if counts.queued and (status := study.status()).state != "active":
        say(f"The points will wait, since the study has ended: {status.end_reason}.")


def read_trials(study: pb.Study, path: Path, hints: Hints) -> Contents:
    """Read a CSV or JSON Lines file as trials of `study`, without calling the service.

    Raises `InvalidError` at the first mistake, with the number of its line where it has one.
    """
    readers = {each.name: Reader(Domain(each)) for each in study.parameters}
    needs = Needs(study)
    known = [*readers, *needs.names]
    for name in hints.columns or {}:
        if name not in known:
            kind = "parameter" if needs.bare else "parameter or output"
            raise InvalidError(f"--column: no {kind} is {name!r}; {suggest(name, known)}")
    columns = Columns(study, hints.columns or {}, hints.value)
    is_json = path.suffix.lower() in json_lines.SUFFIXES
    sheet = json_lines.read_json_lines(path) if is_json else read_sheet(path, columns.score)
    try:
        layout = columns.locate(sheet.header.cells, wants_values=not hints.try_first)
    except InvalidError as error:
        raise InvalidError(f"line {sheet.header.line}: {error}") from None
    if not sheet.rows:
        raise InvalidError(f"there are no rows below the header, on line {sheet.header.line}")
    _check_widths(sheet, layout)
    remedy = "Pass --decimal point or --decimal comma"
    decimal = hints.decimal or find_decimal(
        _numeric(sheet, layout, readers), sheet.delimiter, remedy
    )
    contents = Contents([], defaultdict(list), [])
    for row in sheet.rows:
        try:
            contents.trials.append(_trial(row, layout, readers, decimal, needs, hints.skip_outside))
            contents.lines.append(row.line)
        except _SkipError as cause:
            contents.skipped[str(cause)].append(row.line)
    return contents


def _check_widths(sheet: Sheet, layout: Layout) -> None:
    """Refuse a row with too many or too few cells, whose numbers may be in the wrong columns."""
    heads = len(sheet.header.cells)
    needed = 1 + max(*layout.params.values(), layout.value or 0)
    [(usual, _)] = Counter(len(row.cells) for row in sheet.rows).most_common(1)
    for line, cells in sheet.rows:
        too_many = "".join(cells[heads:]).strip() or len(cells) > max(heads, usual)
        if too_many or len(cells) < needed:
            hint = ". A number with a comma in it needs quotes" if sheet.delimiter == "," else ""
            raise InvalidError(
                f"line {line}: has {counted(len(cells), 'cell')}, and the header has {heads}"
                + hint * bool(too_many)
            )


def _numeric(sheet: Sheet, layout: Layout, readers: dict[str, Reader]) -> Iterator[tuple[int, str]]:
    """Yield the line and the text of every cell that should hold a number."""
    for line, cells in sheet.rows:
        for name, place in layout.params.items():
            if readers[name].is_numeric(cells[place]):
                yield line, cells[place]
        if layout.value is not None:
            yield line, cells[layout.value]
        for output in layout.outputs.values():
            yield from ((line, text) for text in output.cells(cells) if not is_listed(text))


def _trial(
    row: Row,
    layout: Layout,
    readers: dict[str, Reader],
    decimal: Decimal,
    needs: Needs,
    skip_outside: bool,
) -> dict[str, Any]:
    state = fold(_cell(row, layout.state)).removeprefix("trialstate.")
    if state in _UNFINISHED:
        raise _SkipError(f"marked {state}")
    params, column = {}, ""
    try:
        for column, place in layout.params.items():
            params[column] = readers[column].read(row.cells[place], decimal)
        column = "the value"
        return {"params": params, "id": _cell(row, layout.trial)} | _outcome(
            row, layout, state, decimal, needs
        )
    except OutsideError as error:
        if skip_outside:
            has_step = readers[column].domain.has_step
            raise _SkipError("outside the study's ranges" + " or steps" * has_step) from None
        hint = "To leave out such rows, pass --skip-outside"
        raise InvalidError(f"line {row.line}: {column}: {error}. {hint}") from None
    except (CellError, DomainError) as error:
        if state in _FAILED and not row.cells[place].strip():
            raise _SkipError("that failed before all parameters were chosen") from None
        raise InvalidError(f"line {row.line}: {column}: {error}") from None


def _outcome(
    row: Row, layout: Layout, state: str, decimal: Decimal, needs: Needs
) -> dict[str, Any]:
    """Return a row's result as an entry's keys, of which a point to try has none."""
    outputs = _outputs(row, layout, decimal, needs.names * (state not in _FAILED))
    if state in _FAILED:
        reason = _cell(row, layout.reason) or "it was imported as failed"
        return {"failure_reason": reason} | ({"outputs": outputs} if outputs else {})
    text = "" if layout.value is None else row.cells[layout.value]
    if not (text.strip() or outputs.keys() & needs.names or state in _COMPLETED):
        return {}
    if layout.value is not None and (text.strip() or BARE not in outputs):
        value = require_number(text, decimal)
        if needs.bare and not outputs:
            return {"value": value}
        outputs[BARE] = value
    outcome = Outcome(outputs=outputs)
    if fault := needs.fault(outcome, allow_nan=True):
        raise InvalidError(f"line {row.line}: {fault}")
    return {"outputs": outputs}


def _outputs(row: Row, layout: Layout, decimal: Decimal, needed: list[str]) -> Outputs:
    """Read a row's outputs. One that is not `needed` is left out if it cannot be read."""
    outputs = {}
    for name, place in layout.outputs.items():
        try:
            if (output := place.read(row.cells, decimal)) is not None:
                outputs[name] = output
        except CellError as error:
            if name in needed:
                raise InvalidError(f"line {row.line}: {name}: {error}") from None
    if fault := size_fault({n: len(o) if isinstance(o, list) else 1 for n, o in outputs.items()}):
        raise InvalidError(f"line {row.line}: {fault}")
    return outputs


def _cell(row: Row, place: int | None) -> str:
    text = row.cells[place] if place is not None and place < len(row.cells) else ""
    return text.strip().encode(errors="surrogateescape").decode(errors="backslashreplace")
