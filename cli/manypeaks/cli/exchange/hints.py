"""What the user says about a file to import."""

import shlex
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from manypeaks.client.tabular.cells import Decimal

STATUS = "status"
"""The name by which `--column` picks the column of statuses. With no heading, there is none."""


class Hints(NamedTuple):
    """The flags of `manypeaks import`, which settle what the file itself leaves open.

    Attributes
    ----------
    value : str or None
        The heading of the column that has the results.
    columns : mapping of str to str
        The heading of each parameter or output whose column has another name.
    decimal : Decimal or None
        The decimal mark. By default it is inferred.
    try_first : bool
        Whether to ignore any results, and import every row as a point to try.
    skip_outside : bool
        Whether to leave out rows that are off the study's ranges or steps, and otherwise errors.
    settings : mapping of str to str
        The value of each of these parameters in the rows that lack it.
    header : sequence of str
        The headings of a table that has none.
    successes : sequence of str
        Statuses that mean success, besides the known ones.
    """

    value: str | None = None
    columns: Mapping[str, str] = MappingProxyType({})
    decimal: Decimal | None = None
    try_first: bool = False
    skip_outside: bool = False
    settings: Mapping[str, str] = MappingProxyType({})
    header: Sequence[str] = ()
    successes: Sequence[str] = ()


def suggest_setting(name: str) -> str:
    """Say how to supply a parameter that rows lack."""
    return (
        f"If it had one value in the rows that lack it, pass --set {shlex.quote(f'{name}=VALUE')}"
    )
