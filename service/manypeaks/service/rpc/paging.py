"""Pages for the list methods. A token holds the position of the last entry sent."""

import base64
from collections.abc import Iterable
from typing import TypeVar

from google.protobuf.message import Message

from manypeaks.common.wire import MAX_BATCH
from manypeaks.engine.core.problem import SpecError
from manypeaks.service.studies.definition import MAX_RESPONSE_BYTES

Entry = TypeVar("Entry", bound=Message)


class Pager:
    """Cuts one page from a list, given a request's `page_size` and `page_token`.

    `size` is the most entries on the page. `after` is the position of the last entry of the
    previous page, and is empty for the first page.
    """

    def __init__(self, scope: str, page_size: int, page_token: str) -> None:
        """Raise `SpecError` for a negative size, or a token from a list with another `scope`."""
        if page_size < 0:
            raise SpecError("page_size", f"must not be negative, but is {page_size}")
        self.size = min(page_size or MAX_BATCH, MAX_BATCH)
        self._prefix = f"{scope}:"
        try:
            text = base64.urlsafe_b64decode(page_token).decode() if page_token else self._prefix
        except ValueError:
            text = ""
        if not text.startswith(self._prefix):
            raise _foreign_token()
        self.after = text.removeprefix(self._prefix)

    @property
    def after_number(self) -> int:
        """`after` as a number that is not negative. It is 0 for the first page."""
        if (number := self.after_signed_number) < 0:
            raise _foreign_token()
        return number

    @property
    def after_signed_number(self) -> int:
        """`after` as a number that may be negative, as those of imported trials are."""
        if self.after and not (self.after.removeprefix("-").isdecimal() and len(self.after) < 12):
            raise _foreign_token()
        return int(self.after or 0)

    def token(self, position: int | str) -> str:
        """Return the token of the page that starts after `position`."""
        return base64.urlsafe_b64encode(f"{self._prefix}{position}".encode()).decode()

    def fill(self, entries: Iterable[tuple[int | str, Entry]]) -> tuple[list[Entry], str]:
        """Take pairs of a position and an entry until the page is full, by count or by bytes.

        Returns the entries and the next page's token, which is empty if they all fitted.
        """
        page: list[Entry] = []
        room = MAX_RESPONSE_BYTES
        last: int | str = ""
        for position, entry in entries:
            room -= entry.ByteSize()
            if page and (room < 0 or len(page) == self.size):
                return page, self.token(last)
            page.append(entry)
            last = position
        return page, ""


def _foreign_token() -> SpecError:
    return SpecError("page_token", "is not from an earlier page of this list")
