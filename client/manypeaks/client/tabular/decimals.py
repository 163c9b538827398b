"""Works out whether a file writes decimal points or decimal commas."""

from collections.abc import Iterable

from manypeaks.client.errors import InvalidError
from manypeaks.client.tabular.cells import Decimal, number_in, quoted

CELLS_COMPARED = 20_000
"""Once a mark is proved, the search for the other ends after this many cells. A later cell with the
other mark is still refused when it is read, though the message then has only that cell's line."""


def find_decimal(cells: Iterable[tuple[int, str]], delimiter: str, remedy: str) -> Decimal:
    """Infer the decimal mark from every cell that should be a number, each given with its line.

    A cell that can be read with only one of the marks, such as `1,5`, proves that mark. One such as
    `1,234` can be read with either. With no proof the mark is a point, unless a cell leaves real
    doubt: `1,234` always does, and `1.234` does in a file whose `delimiter` is a semicolon.

    Raises `InvalidError` in that case, with `remedy` as its advice, and if both marks are proved.
    """
    proofs: dict[Decimal, str] = {}
    doubt = None
    for count, (line, text) in enumerate(cells):
        if proofs and count > CELLS_COMPARED:
            break
        if "," not in text and ("." not in text or Decimal.POINT in proofs):
            continue
        fits = [each for each in Decimal if number_in(text, each) is not None]
        if len(fits) == 1:
            proofs.setdefault(fits[0], f"line {line} has {quoted(text)}")
        elif fits and not doubt and ("," in text or delimiter == ";"):
            doubt = f"line {line}: {quoted(text)}"
    if len(proofs) > 1:
        raise InvalidError(f"it mixes decimal points and commas: {', and '.join(proofs.values())}")
    if doubt and not proofs:
        raise InvalidError(f"{doubt} could have decimals or thousands. {remedy}")
    return next(iter(proofs), Decimal.POINT)
