"""Decides which column of a file holds what."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property

from manypeaks.cli.exchange import prefixes, statuses
from manypeaks.cli.exchange.cells import as_text
from manypeaks.cli.exchange.flat_outputs import Place, explain_missing, take_outputs
from manypeaks.cli.exchange.hints import STATUS, Hints, suggest_setting
from manypeaks.client import InvalidError
from manypeaks.client.tabular.cells import fold, headings, quoted, readings
from manypeaks.client.tabular.sheets import Sheet
from manypeaks.common.outputs import BARE, used_names
from manypeaks.v1 import study_service_pb2 as pb

PREFIX = "params_"
"""Optuna puts this before each parameter's name. Our export does too, if a name would clash."""
_DIGITS = frozenset("-0123456789")
_VALUE_HEADS = ("value", "objective", "result")


@dataclass
class Layout:
    """The index of the column that holds each part of a trial, or None where there is none.

    Attributes
    ----------
    params : dict
        It lacks a parameter that only `--set` supplies.
    remarks : list of str
        Sentences that tell the user of a choice of columns that they may not expect.
    """

    params: dict[str, int]
    value: int | None = None
    outputs: dict[str, Place] = field(default_factory=dict)
    statuses: list[int] = field(default_factory=list)
    reason: int | None = None
    trial: int | None = None
    remarks: list[str] = field(default_factory=list)

    @cached_property
    def result_places(self) -> list[int]:
        """The columns of the value and of the outputs."""
        outputs = (at for each in self.outputs.values() for at in (each.whole, *each.elements))
        return [place for place in (self.value, *outputs) if place is not None]


class Columns:
    """Matches a file's column headings to the parameters and outputs of `study`."""

    def __init__(self, study: pb.Study, hints: Hints) -> None:
        names, renamed, value = [each.name for each in study.parameters], hints.columns, hints.value
        self._hints = hints
        self._objective = None if study.fit else study.objective or BARE
        self._outputs = [name for name in used_names(study) if not name == BARE == self._objective]
        self._renamed = {name: head for name, head in renamed.items() if name not in names}
        self._status = None if STATUS in self._outputs else self._renamed.pop(STATUS, None)
        if value and study.fit:
            raise InvalidError("--value: a fit works its value out from the outputs")
        if value and self._objective != BARE:
            self._renamed[study.objective] = value
        self._heads = {
            name: [renamed[name]] if name in renamed else [PREFIX + name, name, as_text(name)]
            for name in names
        }
        self._value = value or self._renamed.pop(BARE, None) if self._objective == BARE else None
        results = [*self._outputs, *self._renamed.values(), *filter(None, [self._value])]
        self._owners = {fold(head): "" for head in (*_VALUE_HEADS, *results)}
        self._owners |= {fold(head): name for name, heads in self._heads.items() for head in heads}
        self._has_numbered = any(key[:1] in _DIGITS for key in self._owners)

    def score(self, cells: list[str]) -> int:
        """Rate a row as the header: 2 for each parameter that it names, and 1 for any result."""
        cells = [cell for cell in cells[:5000] if self._has_numbered or cell[:1] not in _DIGITS]
        keys = {key for cell in cells for key in headings(cell[:2000])}
        keys |= {name for cell in cells for _, name in prefixes.splits(cell)}
        return sum(1 + bool(name) for name in {self._owners[k] for k in keys & self._owners.keys()})

    def locate(self, sheet: Sheet) -> Layout:
        """Find each parameter's column, and unless `--try-first` is given, those of the results.

        Raises `InvalidError` if a parameter has no column and no value from `--set`, or if the
        choice of a column is ambiguous.
        """
        if not (header := sheet.header.cells):
            example = ",".join([*self._heads, *(self._outputs or [BARE])])
            raise InvalidError(
                f"it has no header. Name its {sheet.usual_width or ''} columns in their order, "
                f"with a flag such as --header {shlex.quote(example)}"
            )
        free = {place: cell for place, cell in enumerate(header) if cell.strip()}
        try:
            layout = self._locate_params(header, free)
            if not self._hints.try_first:
                self._locate_results(layout, free)
            status = _require("--column status", free, [self._status]) if self._status else None
        except InvalidError as error:
            raise InvalidError(f"line {sheet.header.line}: {error}") from None
        if status is not None:
            layout.statuses = [status]
        elif self._status is None and not self._hints.try_first:
            layout.statuses = statuses.find_columns(sheet, free)
        return layout

    def _locate_params(self, header: list[str], free: dict[int, str]) -> Layout:
        layout = Layout({})
        params = layout.params
        # Exact names go first, since R and r may be two parameters.
        for exact in (True, False):
            for name, heads in self._heads.items():
                if name not in params and (place := _take(free, heads, exact)) is not None:
                    params[name] = place
        if len(params) < len(self._heads):
            self._take_prefixed(layout, header, free)
        for name in self._heads:
            # A column that the user named must be there, even if --set could stand in for it.
            if name not in params and (
                name not in self._hints.settings or name in self._hints.columns
            ):
                raise InvalidError(self._explain_missing(name, params, free))
        taken = {fold(header[place]): name for name, place in params.items()}
        for place, cell in free.items():
            is_output = cell.strip() in self._outputs and cell.strip() not in params
            if (twin := taken.get(fold(cell))) and not is_output:
                raise _ambiguous([params[twin], place], twin)
        return layout

    def _take_prefixed(self, layout: Layout, header: list[str], free: dict[int, str]) -> None:
        params, names = layout.params, [n for n in self._heads if n not in self._hints.columns]
        found = prefixes.find_prefixed(free, names, [name for name in names if name in params])
        if not found.keys() - params.keys():
            return
        # If every parameter has the prefix, a bare `status` or `date` is one of the program's own
        # columns, though a parameter has that name.
        is_whole = found.keys() >= params.keys() & names
        for name, places in found.items():
            if name in params and is_whole and fold(header[params[name]]) == fold(name):
                free[params[name]] = header[params[name]]
            elif name in params:
                places.append(params[name])
            if len(places) > 1 or places[0] not in free:
                hint = f"Pass --column {shlex.quote(f'{name}={header[places[0]].strip()}')}"
                raise InvalidError(f"{_ambiguous(sorted(places), name)}. {hint}")
            params[name] = places[0]
            del free[places[0]]
        name, [place] = next(iter(found.items()))
        others = ", and likewise the other parameters" * (len(found) > 1)
        layout.remarks.append(f"Read {name} from the column {quoted(header[place])}{others}.")

    def _locate_results(self, layout: Layout, free: dict[int, str]) -> None:
        has_results = bool(free)
        layout.outputs = outputs = take_outputs(free, self._outputs, self._renamed)
        layout.reason, layout.trial = _take(free, ["failure_reason"]), _take(free, ["trial"])
        if self._objective == BARE and has_results:
            layout.value = self._take_value(free)
        # A study of a bare value exported its objective as `value`, whatever it is called now.
        lacks_objective = self._objective not in (None, BARE, *outputs, *self._renamed)
        if lacks_objective and (place := _take(free, [BARE])) is not None:
            outputs[str(self._objective)] = Place(place, [])
        if has_results and (missing := [name for name in self._outputs if name not in outputs]):
            raise InvalidError(f"{explain_missing(missing, free)}. {_others(free)}")

    def _take_value(self, free: dict[int, str]) -> int:
        if self._value:
            heads = [prefix + self._value for prefix in ("", *prefixes.RESULT_PREFIXES)]
            return _require("--value", free, heads)
        heads = [each + head for each in prefixes.RESULT_PREFIXES for head in _VALUE_HEADS]
        # Optuna writes value_NAME for a study whose objective has a name.
        from_optuna = "datetime_start" in free.values()
        likely = [
            place
            for place, cell in free.items()
            if headings(cell) & set(_VALUE_HEADS) or (from_optuna and cell.startswith("value"))
        ] or [place for place, cell in free.items() if fold(cell) in heads]
        if len(likely) != 1:
            raise InvalidError(
                "it is not clear which column has the results. Pass --value COLUMN, or --try-first "
                f"if these points are still to be evaluated. {_others(free)}"
            )
        del free[likely[0]]
        return likely[0]

    def _explain_missing(self, name: str, params: dict[str, int], free: dict[int, str]) -> str:
        missing = [n for n in self._heads if n not in params and n not in self._hints.settings]
        cells = [readings(cell)[0].strip()[:200] for cell in list(free.values())[:1000]]
        longer = [cell for cell in cells if fold(cell).startswith(fold(name))]
        longer += [cell for cell in cells if fold(cell).endswith(fold(name))]
        [likely, *_] = longer or get_close_matches(name, cells, 1) or ["COLUMN"]
        return (
            f"there is no column for {', '.join(missing[:10]) or name}. If one has another name, "
            f"and the same unit, pass --column {shlex.quote(f'{name}={likely}')}. "
            f"{suggest_setting(name)}. {_others(free)}"
        )


def _take(free: dict[int, str], heads: Sequence[str], exact: bool = False) -> int | None:
    """Find the column of the first of `heads` that is in `free`, remove it, and return its index.

    Returns None if there is no such column, and raises `InvalidError` if two have that heading.
    """
    for head in heads:
        folded = fold(head)
        places = [
            place
            for place, cell in free.items()
            if (cell.strip() == head if exact else folded in headings(cell))
        ]
        if len(places) > 1:
            raise _ambiguous(places, head)
        if places:
            del free[places[0]]
            return places[0]
    return None


def _require(flag: str, free: dict[int, str], heads: Sequence[str]) -> int:
    """Take the column that a flag names, or raise `InvalidError`."""
    for exact in (True, False):
        if (place := _take(free, heads[:1] if exact else heads, exact)) is not None:
            return place
    raise InvalidError(f"{flag}: no column is {heads[0]!r}. {_others(free)}")


def _ambiguous(places: Sequence[int], name: str) -> InvalidError:
    if len(places) == 1:
        return InvalidError(f"column {places[0] + 1} could be {name} or another parameter")
    return InvalidError(f"columns {places[0] + 1} and {places[1] + 1} could both be {name}")


def _others(free: dict[int, str]) -> str:
    shown = ", ".join(map(quoted, list(free.values())[:30]))
    return f"Other columns: {shown or 'none'}{', ...' * (len(free) > 30)}"
