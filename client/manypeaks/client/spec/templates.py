"""Fills a trial's parameter values into text that has `${name}` slots.

Any other `$` is left alone, so that a shell's variables need no escaping. `$${` gives `${`.
"""

import re
from collections.abc import Collection

from manypeaks.client.errors import InvalidError
from manypeaks.client.spec.tables import suggest
from manypeaks.client.views import Params
from manypeaks.common.wire import shorten

TRIAL_SLOTS = ("trial.id", "trial.seed")
"""The slots that every template may use. A parameter that has one of these names takes it over."""

_SLOT = re.compile(r"\$\$\{|\$\{(?P<name>[^{}\r\n]*)(?P<close>\}?)")


class Template:
    """Text whose slots have been checked against a study's parameters.

    Parameters
    ----------
    key : str
        Where the text came from, for use in a message.
    text : str
        The text. A slot that is not closed, or names neither a parameter nor one of
        `TRIAL_SLOTS`, raises `InvalidError`.
    names : collection of str
        The names of the study's parameters.

    Attributes
    ----------
    slots : set of str
        The names of the slots that the text uses.
    """

    def __init__(self, key: str, text: str, names: Collection[str]) -> None:
        self._text = text
        self.slots: set[str] = set()
        names = [*names, *(each for each in TRIAL_SLOTS if each not in names)]
        for slot in _SLOT.finditer(text):
            if (name := slot["name"]) is None:
                continue
            if name in names and slot["close"]:
                self.slots.add(name)
                continue
            line = text.count("\n", 0, slot.start()) + 1
            place = f"{key}, line {line}" if "\n" in text else key
            if not slot["close"]:
                raise InvalidError(f"{place}: a slot's '${{' has no closing '}}'")
            raise InvalidError(
                f"{place}: no parameter fills the slot {shorten(slot[0], 200)!r}; "
                f"{suggest(name, names)}. "
                "For a literal '${', write '$${'"
            )

    def fill(self, params: Params) -> str:
        """Return the text with each slot replaced by its parameter's value.

        The text is scanned only once, so a value that itself looks like a slot stays as it is.
        """
        return _SLOT.sub(
            lambda slot: "${" if slot["name"] is None else spell(params[slot["name"]]), self._text
        )


def spell(value: object) -> str:
    """Write a value as a simulator or a CSV file gets it.

    A boolean is `true` or `false`, and a float has the fewest digits that read back exactly.
    """
    return str(value).lower() if isinstance(value, bool) else str(value)
