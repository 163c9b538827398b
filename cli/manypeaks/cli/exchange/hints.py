"""What the user says about a file to import."""

from typing import NamedTuple

from manypeaks.client.tabular.cells import Decimal


class Hints(NamedTuple):
    """The flags of `manypeaks import`, which settle what the file itself leaves open.

    Attributes
    ----------
    value : str or None
        The heading of the column that has the results.
    columns : dict of str to str, or None
        The heading of each parameter or output whose column has another name.
    decimal : Decimal or None
        The decimal mark. By default it is inferred.
    try_first : bool
        Whether to ignore any results, and import every row as a point to try.
    skip_outside : bool
        Whether to leave out rows that are off the study's ranges or steps, and otherwise errors.
    """

    value: str | None = None
    columns: dict[str, str] | None = None
    decimal: Decimal | None = None
    try_first: bool = False
    skip_outside: bool = False
