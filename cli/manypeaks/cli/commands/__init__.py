"""The commands, gathered into one Typer application.

A command's docstring is its text in `--help`. A command imports slow modules, such as the service
or the plotting library, only when it runs, so that the others start quickly.
"""

from collections.abc import Callable
from typing import Annotated

import typer

from manypeaks.cli.commands import ask_tell, dashboard, importing, rerun, results, run, withdraw
from manypeaks.cli.output.terminal import say
from manypeaks.cli.runtime.flags import grouped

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
        # Without this setting, `tell` would take a negative value for an unknown flag.
        settings = {"ignore_unknown_options": name == "tell"}
        app.command(name, rich_help_panel=panel, context_settings=settings)(grouped(command))


_add(
    "Run a study",
    {
        "init": run.init,
        "check": run.check,
        "run": run.run,
        "serve": run.serve,
        "work": run.work,
    },
)
_add(
    "See what it found",
    {
        "show": results.show,
        "watch": results.watch,
        "dashboard": dashboard.dashboard,
        "report": results.report,
        "rerun": rerun.rerun,
        "export": results.export,
        "list": results.list_studies,
    },
)
_add(
    "Drive it yourself",
    {
        "create": ask_tell.create,
        "import": importing.import_file,
        "ask": ask_tell.ask,
        "tell": ask_tell.tell,
        "withdraw": withdraw.withdraw,
        "delete": ask_tell.delete,
    },
)
