"""The command that serves the live page."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from manypeaks.cli.runtime.flags import Target
from manypeaks.cli.runtime.signals import Interrupted


def dashboard(
    *,
    # These two have no variables, because those of `serve` would put both commands on one port.
    listen: Annotated[
        str, Option(metavar="HOST:PORT", help="The page's address. Port 0 picks a free port.")
    ] = "127.0.0.1:8050",
    target: Target,
    tokens: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The tokens that may open the page, as for serve. Needed beyond loopback.",
            readable=False,
            rich_help_panel="Security",
        ),
    ] = None,
) -> None:
    """Serve a live, read-only web page of the studies."""
    with suppress(Interrupted):
        from manypeaks.cli.runtime import viewing

        viewing.serve(listen, tokens, target)
