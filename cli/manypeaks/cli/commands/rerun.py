"""The command that runs the simulator again on a design, for the sake of its files."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from manypeaks.cli.runtime.flags import File, Target
from manypeaks.client.spec.study_file import read_spec


def rerun(
    file: File,
    which: Annotated[
        str, Argument(metavar="N", help="An optimum's number in `show`, or any trial's id.")
    ],
    target: Target,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FOLDER",
            help="A new or empty folder.",
            show_default="NAME-optimum-N",
        ),
    ] = None,
) -> None:
    """Run the simulator on an optimum, and keep its files. This costs no budget."""
    from manypeaks.cli.runtime import rerunning

    rerunning.rerun(read_spec(file), which, target, output)
