"""The commands that show or export a study, and change nothing."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from manypeaks.cli.output import summary
from manypeaks.cli.output.logs import note
from manypeaks.cli.output.writing import writing
from manypeaks.cli.runtime import backends
from manypeaks.cli.runtime.flags import AsJson, Name, Target
from manypeaks.client import InvalidError
from manypeaks.client.rpc.client import DEFAULT_PATIENCE


class Format(StrEnum):
    """The file formats that `export` writes."""

    CSV = "csv"
    JSON_LINES = "jsonl"


_SUFFIXES = {".csv": Format.CSV, ".jsonl": Format.JSON_LINES, ".ndjson": Format.JSON_LINES}


def show(name: Name, target: Target, as_json: AsJson = False) -> None:
    """Show a study's progress and optima."""
    with backends.open_existing(target) as client:
        summary.print_study(client.study(name), as_json)


def list_studies(target: Target, as_json: AsJson = False) -> None:
    """List the studies."""
    with backends.open_existing(target) as client:
        studies = client.list_studies()
    if as_json:
        summary.print_json({"studies": [asdict(status) for status in studies]})
    elif studies:
        summary.print_studies(studies)
    else:
        note("There are no studies.")


def watch(name: Name, target: Target) -> None:
    """Show progress, workers, failures and optima as they change, until the study ends."""
    from manypeaks.cli.output import watching

    with backends.open_existing(target) as client:
        study = client.study(name)
        client.patience = DEFAULT_PATIENCE
        watching.watch(study)
        summary.print_study(study, as_json=False)


def report(
    name: Name,
    target: Target,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", show_default="NAME.html")
    ] = None,
) -> None:
    """Write one HTML file with tables and pictures of what was found."""
    from manypeaks.cli.report import evidence, page

    with backends.open_existing(target) as client:
        study = client.study(name)
        with writing(output := output or Path(f"{study.name}.html")) as file:
            file.write(page.render(evidence.gather(study)))
    note(f"Wrote {output}. Open it in a browser.")


def export(
    name: Name,
    target: Target,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", show_default="standard output")
    ] = None,
    optima: Annotated[
        bool, Option("--optima", help="Write optima, local optima and candidates instead.")
    ] = False,
    chosen: Annotated[
        Format | None, Option("--format", show_default="by the file's ending, or csv")
    ] = None,
) -> None:
    """Write the trials or the optima as CSV or JSON Lines."""
    from manypeaks.cli.exchange import exporting

    suffix = output.suffix.lower() if output else ""
    if not (chosen := chosen or (_SUFFIXES.get(suffix) if suffix else Format.CSV)):
        raise InvalidError(f"--output: name a .csv or .jsonl file, or pass --format for {suffix}")
    with backends.open_existing(target) as client:
        study = client.study(name)
        rows = exporting.optima_of(study) if optima else exporting.trials_of(study)
        with writing(output) as file:
            if chosen == Format.CSV:
                count = exporting.write_csv(rows, file, for_spreadsheet=bool(output))
            else:
                count = exporting.write_json_lines(rows, file)
    if output:
        note(f"Wrote {summary.counted(count, 'row')} to {output}.")
