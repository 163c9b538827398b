"""Lays a trial's outputs across the columns of a table, and reads them back.

A number has one column. A list has a column for each element: `gain[1]`, `gain[2]` and so on.
"""

import re
import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from manypeaks.cli.exchange.cells import as_text
from manypeaks.cli.exchange.prefixes import RESULT_PREFIXES
from manypeaks.client import InvalidError
from manypeaks.client.tabular.cells import CellError, Decimal, fold, readings, require_number

PREFIX = "outputs_"
"""This marks the column of an output that the study does not use, or whose name would clash."""
_OURS = re.compile(rf"{PREFIX}(.+?)(?:\[(\d{{0,6}})\])?")
_ELEMENT = re.compile(r"(.+?)(?:\[(\d{1,6})\]|\((\d{1,6})\)|[_. ](\d{1,6}))")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")


def flatten(stem: str, output: float | list[float]) -> Iterator[tuple[str, object]]:
    """Yield the heading and the value of each cell of an output whose columns are called `stem`."""
    if isinstance(output, list) and output:
        yield from ((f"{stem}[{index}]", each) for index, each in enumerate(output, 1))
    else:
        # The empty brackets keep a name such as `u[3]` from being read as an element of `u`.
        yield stem + "[]" * (stem.startswith(PREFIX) and stem.endswith(("]", " "))), output


class Place(NamedTuple):
    """The columns of one output: one that holds all of it, and one for each element of a list."""

    whole: int | None
    elements: list[int]

    def cells(self, row: Sequence[str]) -> list[str]:
        """Return the texts of all these columns in a row, which may end before them."""
        places = self.elements if self.whole is None else [self.whole, *self.elements]
        return [row[place].strip() if place < len(row) else "" for place in places]

    def read(self, row: Sequence[str], decimal: Decimal) -> float | list[float] | None:
        """Return the output in a row, or None if its cells are empty. Raises `CellError`."""
        texts = self.cells(row)
        whole = "" if self.whole is None else texts.pop(0)
        while texts and not texts[-1]:
            texts.pop()
        if whole and texts:
            raise CellError("has both a column of its own and a column for each element")
        if is_listed(whole):
            # This is how pandas writes a list, a tuple or an array into one cell.
            texts = re.findall(r"[^\s,;()\[\]]+", _NUMPY_SCALAR.sub(r"\1", whole))
            decimal = Decimal.COMMA if ";" in whole and "," in whole else Decimal.POINT
            texts = whole[1:-1].split(";") if decimal == Decimal.COMMA else texts
        elif not texts:
            return require_number(whole, decimal) if whole else None
        numbers = []
        for count, text in enumerate(texts, 1):
            try:
                numbers.append(require_number(text, decimal))
            except CellError as error:
                raise type(error)(f"number {count}: {error}") from None
        return numbers


def is_listed(text: str) -> bool:
    """Whether one cell holds a whole list."""
    return text[:1] + text[-1:] == "[]" or (text[:1] + text[-1:] == "()" and ", " in text)


def take_outputs(
    free: dict[int, str], names: Sequence[str], renamed: Mapping[str, str]
) -> dict[str, Place]:
    """Find the columns of the outputs `names`, and of any others that have `PREFIX`.

    They are removed from `free`, which holds the unclaimed headings by their places. A name that
    has no column is left out. Raises `InvalidError` if the columns of an output are ambiguous.
    """
    found = {}
    for name, columns in _by_stem(free, ours=True).items():
        if name not in renamed:
            found[name] = _take(free, name, columns)
    # Exact names go first, since G and g may be two outputs.
    for normal in (str, fold):
        stems: dict[str, list[tuple[int | None, int]]] = defaultdict(list)
        for stem, columns in _by_stem(free, ours=False).items():
            stems[normal(stem)] += columns
        for name in (each for each in names if each not in found):
            heads = [renamed[name]] if name in renamed else [name, as_text(name)]
            for head in [*heads, *(each + heads[0] for each in (*RESULT_PREFIXES, PREFIX))]:
                if columns := [each for each in stems[normal(head)] if each[1] in free]:
                    whole = [each for each in columns if each[0] is None]
                    # Beside a column of the very name, `gain_2` is something else.
                    ours = all(free[place].endswith("]") for at, place in columns if at is not None)
                    found[name] = _take(free, name, columns if ours else whole or columns)
                    break
    return found


def _by_stem(free: dict[int, str], ours: bool) -> dict[str, list[tuple[int | None, int]]]:
    """Group columns by the output that they could hold, each with its element's number or None."""
    stems: dict[str, list[tuple[int | None, int]]] = defaultdict(list)
    for place, cell in free.items():
        for text in dict.fromkeys(each.strip() for each in readings(cell)[: 1 if ours else None]):
            if not ours:
                stems[text].append((None, place))
            if match := (_OURS if ours else _ELEMENT).fullmatch(text):
                number = next(filter(None, match.groups()[1:]), None)
                stem = match[1].replace(";'", ";") if ours else match[1]
                stems[stem].append((int(number) if number else None, place))
    return stems


def _take(free: dict[int, str], name: str, columns: list[tuple[int | None, int]]) -> Place:
    places: dict[int | None, int] = {}
    for number, place in columns:
        if places.setdefault(number, place) != place:
            raise InvalidError(f"columns {places[number] + 1} and {place + 1} could both be {name}")
        free.pop(place, None)
    numbers = sorted(each for each in places if each is not None)
    for expected, number in enumerate(numbers, min([*numbers[:1], 1])):
        if number != expected:
            raise InvalidError(f"there is no column for element {expected} of {name}")
    return Place(places.get(None), [places[number] for number in numbers])


def explain_missing(missing: list[str], free: dict[int, str]) -> str:
    """Say that these outputs have no columns, and how to name the columns that hold them."""
    name, stems = missing[0], sorted(_by_stem(free, ours=False), key=len)
    longer = [stem for stem in stems if fold(stem).startswith(fold(name))]
    [likely, *_] = longer or get_close_matches(name, stems[:1000], 1) or ["COLUMN"]
    return (
        f"there is no column for the output {', '.join(missing[:10])}. A list needs the columns "
        f"{name}[1], {name}[2] and so on. If one has another name, and the same unit, pass "
        f"--column {shlex.quote(f'{name}={likely}')}. If these points are still to be evaluated, "
        "pass --try-first"
    )
