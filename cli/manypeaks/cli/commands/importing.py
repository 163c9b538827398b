"""The command `import`, and the flags that say how to read its file."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from manypeaks.cli.exchange.hints import Hints
from manypeaks.cli.runtime import backends, flags
from manypeaks.cli.runtime.flags import Name, Target
from manypeaks.client import InvalidError
from manypeaks.client.rpc.client import DEFAULT_PATIENCE
from manypeaks.client.tabular.cells import Decimal


@dataclass(frozen=True)
class Reading:
    """The flags that settle what a file of results leaves open."""

    value: Annotated[
        str | None, Option("--value", metavar="COLUMN", help="The column that has the results.")
    ] = None
    columns: Annotated[
        list[str] | None,
        Option(
            "--column",
            metavar="NAME=COLUMN",
            help="Read a parameter, an output or the status from this column.",
        ),
    ] = None
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="PARAMETER=VALUE",
            help="Give this value to rows that lack a parameter.",
        ),
    ] = None
    header: Annotated[
        str | None,
        Option("--header", metavar="NAME,NAME,...", help="Name the columns, if the file does not."),
    ] = None
    successes: Annotated[
        list[str] | None,
        Option("--success", metavar="STATUS", help="Take rows with this status for results."),
    ] = None
    decimal: Annotated[
        Decimal | None, Option("--decimal", help="The decimal mark, if the file leaves it open.")
    ] = None
    try_first: Annotated[
        bool, Option("--try-first", help="Evaluate these points, and ignore any results.")
    ] = False
    skip_outside: Annotated[
        bool,
        Option("--skip-outside", help="Leave out rows that are off the study's ranges or steps."),
    ] = False

    def hints(self) -> Hints:
        """Return what the flags say, or raise `InvalidError` if they cannot be used together."""
        if self.value and self.try_first:
            raise InvalidError("give only one of --value and --try-first")
        return Hints(
            self.value,
            flags.pairs("--column", self.columns),
            self.decimal,
            self.try_first,
            self.skip_outside,
            flags.pairs("--set", self.settings),
            next(csv.reader([" ".join((self.header or "").splitlines())])),
            self.successes or (),
        )


def import_file(
    name: Name,
    file: Annotated[
        Path,
        Argument(metavar="FILE", help="A table with a column for each parameter, or JSON Lines."),
    ],
    target: Target,
    reading: Reading,
) -> None:
    """Add earlier results, which cost no budget, or points to try first."""
    from manypeaks.cli.exchange import importing

    hints = reading.hints()
    with backends.open_existing(target) as client:
        study = client.study(name)
        client.patience = DEFAULT_PATIENCE
        importing.import_file(study, file, hints)
