"""The two consoles: stdout for results, and stderr for everything else.

Text can come from users and their simulators, so it is never read as Rich markup, and control
characters in it are escaped.
"""

import re

from rich.console import Console

stderr = Console(stderr=True, markup=False, emoji=False, highlight=False)
stdout = Console(markup=False, emoji=False, highlight=False)

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def plain(text: str, encoding: str) -> str:
    """Escape control characters, other than tab and newline, and any that `encoding` lacks."""
    spelled = _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)
    return spelled.encode(encoding, "backslashreplace").decode(encoding)


def print_note(text: str) -> None:
    """Print a line to stderr, above any progress bar. Commands call `logs.note` instead."""
    stderr.print(plain(text, stderr.encoding), soft_wrap=True)


def say(text: str = "", style: str | None = None) -> None:
    """Print a line of results to stdout, in a Rich `style` such as "bold" if that is a terminal."""
    stdout.print(plain(text, stdout.encoding), style=style, soft_wrap=True)
