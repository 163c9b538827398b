"""Splits a table by the positions of its columns, where counting the words of a row would fail.

That is so if a cell is blank, or if a cell or a heading has a space in it.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

WIDEST = 10_000
"""Longer lines are not tried as aligned, since nobody reads them, and the test takes time."""


def find_cuts(header: str, lines: Sequence[str]) -> list[int]:
    """Return a position between each two columns, or nothing if the lines are not aligned."""
    header, *lines = (line.rstrip().expandtabs() for line in (header, *lines))
    # With one space between all the headings, rows of equal length could line up by chance.
    if "  " not in header or (width := max(map(len, (header, *lines)))) > WIDEST:
        return []
    body = _overlaid(lines, width)
    both = _overlaid([header, body], width)

    def is_partial(start: int, end: int) -> bool:
        return not (header[start:end].strip() and body[start:end].strip())

    spans: list[tuple[int, int]] = []
    for start, end in (found.span() for found in re.finditer(r"\S+", both)):
        # The first column may lack a heading, because it holds the names of the rows.
        unfinished = len(spans) > 1 and is_partial(*spans[-1])
        if spans and start == spans[-1][1] + 1 and (unfinished or is_partial(start, end)):
            start = spans.pop()[0]
        spans.append((start, end))
    if not all(header[start:end].strip() for start, end in spans[1:]):
        return []
    return [end for _, end in spans[:-1]]


def _overlaid(lines: Sequence[str], width: int) -> str:
    """Return a line that is blank just where all of these are."""
    return "".join(map(max, zip(*(line.ljust(width) for line in ("", *lines)), strict=True)))


def cut(line: str, cuts: Sequence[int]) -> list[str] | None:
    """Split a line at these positions, or return None if one of them lies within a word."""
    line = line.expandtabs()
    if any(line[place : place + 1].strip() for place in cuts):
        return None
    cells = (line[start:end].strip() for start, end in pairwise([0, *cuts, len(line)]))
    return [cell[1:-1] if cell[:1] == cell[1:][-1:] == '"' else cell for cell in cells]
