"""Text with `${name}` slots. Any other `$` is left alone, and `$${` gives `${`."""

import re
from collections.abc import Collection

from manypeaks.client.errors import InvalidError
from manypeaks.client.spec.tables import suggest
from manypeaks.client.views import Params

_SLOT = re.compile(r"\$\$\{|\$\{(?P<name>[^{}\r\n]*)(?P<close>\}?)")


class Template:
    def __init__(self, key: str, text: str, names: Collection[str]) -> None:
        self._text = text
        self.slots: set[str] = set()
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
                f"{place}: no parameter fills the slot {slot[0]!r}; {suggest(name, list(names))}. "
                "For a literal '${', write '$${'"
            )

    def fill(self, params: Params) -> str:
        """One pass, so that a value which looks like a slot stays as it is."""
        return _SLOT.sub(
            lambda slot: "${" if slot["name"] is None else spell(params[slot["name"]]), self._text
        )


def spell(value: object) -> str:
    """A float gets the shortest digits that read back exactly."""
    return str(value).lower() if isinstance(value, bool) else str(value)
