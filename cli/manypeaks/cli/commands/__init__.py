"""The commands. Each imports what is slow only when it runs."""

from collections.abc import Callable
from typing import Annotated

import typer

from manypeaks.cli.commands import feeding, looking, running
from manypeaks.cli.flags import grouped
from manypeaks.cli.terminal import say

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        say(f"manypeaks {metadata.version('manypeaks')}")
        raise typer.Exit


@app.callback()
def manypeaks(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Find every good design of an objective that is expensive to evaluate."""


def _add(panel: str, commands: dict[str, Callable[..., None]]) -> None:
    for name, command in commands.items():
        # Otherwise a negative value would be taken for a flag.
        settings = {"ignore_unknown_options": name == "tell"}
        app.command(name, rich_help_panel=panel, context_settings=settings)(grouped(command))


_add(
    "Run a study",
    {
        "init": running.init,
        "check": running.check,
        "run": running.run,
        "serve": running.serve,
        "work": running.work,
    },
)
_add(
    "See what it found",
    {
        "show": looking.show,
        "watch": looking.watch,
        "report": looking.report,
        "export": looking.export,
        "list": looking.list_studies,
    },
)
_add(
    "Drive it yourself",
    {
        "create": feeding.create,
        "import": feeding.import_file,
        "ask": feeding.ask,
        "tell": feeding.tell,
        "delete": feeding.delete,
    },
)
