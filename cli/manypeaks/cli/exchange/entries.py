"""Reads one row of a table as an entry for `Study.import_trials`."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from manypeaks.cli.exchange.cells import Reader, from_text
from manypeaks.cli.exchange.columns import Layout
from manypeaks.cli.exchange.flat_outputs import is_listed
from manypeaks.cli.exchange.hints import Hints, suggest_setting
from manypeaks.cli.exchange.statuses import FAILURES, Meaning, Statuses, is_from_ray, word_in
from manypeaks.cli.output.summary import counted
from manypeaks.client import InvalidError
from manypeaks.client.rpc.outcome import Outcome
from manypeaks.client.tabular.cells import (
    CellError,
    NoNumberError,
    quoted,
    readings,
    require_number,
)
from manypeaks.client.tabular.decimals import find_decimal
from manypeaks.client.tabular.rows import SPACES, Row
from manypeaks.client.tabular.sheets import Sheet
from manypeaks.client.worker.evaluators.needs import Needs
from manypeaks.common.domains import DomainError, OutsideError
from manypeaks.common.outputs import BARE, Outputs, size_fault
from manypeaks.common.wire import Scalar, shorten

Entry = dict[str, Any]
_REMEDY = "Pass --decimal point or --decimal comma"


class SkipError(Exception):
    """The row is left out. The message is the cause, worded to follow "Left out 3 rows".

    Attributes
    ----------
    status : str or None
        The row's status, if that is the cause.
    """

    def __init__(self, cause: str, status: str | None = None) -> None:
        super().__init__(cause)
        self.status = status


class EntryReader:
    """Reads the rows of one sheet. `rows` are those that are trials, to find the decimal mark by.

    Attributes
    ----------
    supplied : dict
        For each parameter that `--set` gave a value, the count of the entries that took it.
    failures : int
        The count of the entries that are failed results.
    """

    def __init__(
        self,
        sheet: Sheet,
        layout: Layout,
        readers: Mapping[str, Reader],
        needs: Needs,
        hints: Hints,
        rows: Iterable[Row],
    ) -> None:
        self._sheet, self._layout, self._readers, self._needs = sheet, layout, readers, needs
        self._skip_outside = hints.skip_outside
        self._statuses = Statuses(sheet.header.cells, layout.statuses, hints.successes)
        self._is_from_ray = is_from_ray(sheet.header.cells)
        self._settings = {
            name: _setting(name, text, readers[name]) for name, text in hints.settings.items()
        }
        self._columns = [(name, layout.params.get(name), each) for name, each in readers.items()]
        self._needs_cells = not all(
            name in self._settings or each.names_level("") for name, each in readers.items()
        )
        self._least_width = 1 + max([*layout.params.values(), layout.value or 0])
        self._decimal = hints.decimal or find_decimal(self._numeric(rows), sheet.delimiter, _REMEDY)
        self.supplied = dict.fromkeys(self._settings, 0)
        self.failures = 0

    def read(self, row: Row) -> Entry:
        """Return a row's entry. Raises `SkipError` to leave it out, or else `InvalidError`."""
        try:
            return self._entry(row)
        except InvalidError as error:
            raise InvalidError(f"line {row.line}: {error}") from None

    def _entry(self, row: Row) -> Entry:
        if self._needs_cells and not any(
            row.cell(at).strip() for at in self._layout.params.values()
        ):
            raise SkipError("with no parameters")
        self._check_width(row)
        meaning, status = self._statuses.read(row)
        if meaning == Meaning.NEITHER:
            raise SkipError(f"marked {shorten(status, 60)}", status)
        outcome = self._outcome(row, meaning, status)
        if outcome and meaning == Meaning.BLANK:
            raise SkipError("with no status", "")
        has_failed = self._has_failed(outcome)
        params, supplied = self._params(row, has_failed)
        for name in supplied:
            self.supplied[name] += 1
        self.failures += has_failed
        return {"params": params, "id": self._text(row, self._layout.trial).strip()} | outcome

    def _check_width(self, row: Row) -> None:
        """Refuse a row with too many or too few cells, whose numbers may be in other columns."""
        sheet, width = self._sheet, len(row.cells)
        if width == (heads := len(sheet.header.cells)):
            return
        too_many = "".join(row.cells[heads:]).strip() or width > max(heads, sheet.usual_width)
        if too_many and sheet.delimiter == ",":
            hint = ". A number with a comma in it needs quotes"
        elif too_many and width == sheet.usual_width:
            hint = ". If a column has no heading, name them all with --header"
        elif sheet.delimiter == SPACES:
            hint = ". Between spaces, write NA for a blank cell, and put text with spaces in quotes"
        else:
            hint = ""
        if hint or too_many or width < self._least_width:
            raise InvalidError(f"has {counted(width, 'cell')}, and the header has {heads}{hint}")

    def _numeric(self, rows: Iterable[Row]) -> Iterator[tuple[int, str]]:
        """Yield the line and the text of every cell that should hold a number."""
        for row in rows:
            if self._statuses.read(row)[0] == Meaning.NEITHER:
                continue
            for name, place in self._layout.params.items():
                if self._readers[name].is_numeric(text := row.cell(place)):
                    yield row.line, text
            texts = map(row.cell, self._layout.result_places)
            yield from ((row.line, text) for text in texts if not is_listed(text.strip()))

    def _params(self, row: Row, has_failed: bool) -> tuple[dict[str, Scalar], list[str]]:
        """Return a row's point, and the names of the parameters that `--set` had to supply."""
        params, supplied = {}, []
        for name, place, reader in self._columns:
            text = "" if place is None else row.cells[place]
            try:
                if place is None:
                    raise CellError("has no column")
                params[name] = reader.read(text, self._decimal)
            except (CellError, DomainError) as error:
                is_absent = reader.is_absent(text)
                if not (is_absent and name in self._settings):
                    raise self._explain(name, error, is_absent, has_failed) from None
                params[name] = self._settings[name]
                supplied.append(name)
        return params, supplied

    def _explain(self, name: str, error: Exception, is_absent: bool, has_failed: bool) -> Exception:
        if is_absent and has_failed:
            return SkipError("that failed before all parameters were chosen")
        if is_absent:
            return InvalidError(f"{name}: {error}. {suggest_setting(name)}")
        if not isinstance(error, OutsideError):
            return InvalidError(f"{name}: {error}")
        if self._skip_outside:
            has_step = self._readers[name].domain.has_step
            return SkipError("outside the study's ranges" + " or steps" * has_step)
        return InvalidError(f"{name}: {error}. To leave out such rows, pass --skip-outside")

    def _outcome(self, row: Row, meaning: Meaning, status: str) -> Entry:
        """Return a row's result as an entry's keys, of which a point to try has none."""
        layout, needs = self._layout, self._needs
        outputs, faults = self._outputs(row)
        reason = from_text(self._text(row, layout.reason))
        reason = reason if reason.strip() else ""
        kept = {"outputs": outputs} if outputs else {}
        if meaning == Meaning.FAILURE:
            return {"failure_reason": reason or f"it was imported as {_said(status)}"} | kept
        text = "" if layout.value is None else row.cell(layout.value).strip()
        value = None
        try:
            value = require_number(text, self._decimal) if text else None
        except CellError as error:
            faults["the value"] = _as_failure(error, text)
        for name, fault in faults.items():
            if not isinstance(fault, NoNumberError):
                raise InvalidError(f"{name}: {fault}")
        if faults:
            name, fault = next(iter(faults.items()))
            return {"failure_reason": reason or f"{name}: {fault}"} | kept
        if value is None and not outputs.keys() & needs.names:
            return self._without_value(meaning, status, reason) | (kept if reason else {})
        if value is not None:
            if needs.bare and not outputs:
                return {"value": value}
            outputs[BARE] = value
        if lack := needs.fault(Outcome(outputs=outputs), allow_nan=True):
            raise InvalidError(lack)
        return {"outputs": outputs}

    def _without_value(self, meaning: Meaning, status: str, reason: str) -> Entry:
        if reason:
            return {"failure_reason": reason}
        if meaning == Meaning.SUCCESS and self._layout.result_places:
            raise SkipError(f"marked {status} but with no value")
        # Ray Tune lists what it ran with no statuses, so a gap there asks for no evaluation.
        if self._is_from_ray and self._layout.result_places:
            raise SkipError("with no value")
        return {}

    def _outputs(self, row: Row) -> tuple[Outputs, dict[str, CellError]]:
        """Return the outputs that can be read, and the fault of each other that the study uses."""
        outputs, faults = {}, {}
        for name, place in self._layout.outputs.items():
            try:
                if (output := place.read(row.cells, self._decimal)) is not None:
                    outputs[name] = output
            except CellError as error:
                if name in self._needs.names:
                    faults[name] = _as_failure(error, place.cells(row.cells)[0])
        sizes = {name: len(each) if isinstance(each, list) else 1 for name, each in outputs.items()}
        if fault := size_fault(sizes):
            raise InvalidError(fault)
        return outputs, faults

    def _has_failed(self, outcome: Entry) -> bool:
        if "outputs" in outcome and "failure_reason" not in outcome:
            return bool(self._needs.fault(Outcome(outputs=outcome["outputs"])))
        return "failure_reason" in outcome or not math.isfinite(outcome.get("value", 0))

    @staticmethod
    def _text(row: Row, place: int | None) -> str:
        text = "" if place is None else readings(row.cell(place))[0]
        return text.encode(errors="backslashreplace").decode()


def _said(status: str) -> str:
    return "failed" if status.startswith("fail") else f"failed, with the status {status!r}"


def _as_failure(error: CellError, text: str) -> CellError:
    """Treat a word such as `crashed`, in place of a number, as `NA` is treated."""
    return NoNumberError(f"{quoted(text)} is not a number") if word_in(text) in FAILURES else error


def _setting(name: str, text: str, reader: Reader) -> Scalar:
    try:
        numbers = [(0, text)] * reader.is_numeric(text)
        return reader.read(text, find_decimal(numbers, ",", "Write it with no comma"))
    except (CellError, DomainError, InvalidError) as error:
        raise InvalidError(f"--set {name}: {str(error).removeprefix('line 0: ')}") from None
