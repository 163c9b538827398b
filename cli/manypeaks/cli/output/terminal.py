"""Results go to stdout and all else to stderr. Users' text is never read as markup."""

import re

from rich.console import Console

stderr = Console(stderr=True, markup=False, emoji=False, highlight=False)
stdout = Console(markup=False, emoji=False, highlight=False)

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def plain(text: str, encoding: str) -> str:
    """Spell out what a terminal would obey, or could not encode."""
    spelled = _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)
    return spelled.encode(encoding, "backslashreplace").decode(encoding)


def print_note(text: str) -> None:
    stderr.print(plain(text, stderr.encoding), soft_wrap=True)


def say(text: str = "", style: str | None = None) -> None:
    stdout.print(plain(text, stdout.encoding), style=style, soft_wrap=True)
