"""Works out whether a file writes decimal points or decimal commas."""

from collections.abc import Iterable

from manypeaks.cli.exchange.cells import Decimal, number_in, quoted
from manypeaks.client import InvalidError


def find_decimal(cells: Iterable[tuple[int, str]], delimiter: str) -> Decimal:
    """From every cell that should be a number, with its line. `1,234` alone settles nothing."""
    proofs: dict[Decimal, str] = {}
    doubt = None
    for line, text in cells:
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
        raise InvalidError(
            f"{doubt} could have decimals or thousands. Pass --decimal point or --decimal comma"
        )
    return next(iter(proofs), Decimal.POINT)
