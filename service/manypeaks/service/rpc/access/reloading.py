"""A value from files that may change while the replica runs."""

import logging
from collections.abc import Callable
from typing import Generic, TypeVar

from manypeaks.common.files import FileError
from manypeaks.service import metrics

log = logging.getLogger("manypeaks.service.access.reloading")

T = TypeVar("T")


class Reloading(Generic[T]):
    def __init__(self, name: str, read: Callable[[], T]) -> None:
        self._name, self._read = name, read
        self.value = read()
        self._last: T | str = self.value
        self._settled: T | str = self.value
        self._stale = metrics.RELOAD_FAILED.labels(name)

    def refresh(self) -> None:
        """A change counts once it has been read twice, so a half-written file locks no one out."""
        try:
            found: T | str = self._read()
        except FileError as error:
            found = str(error)
        steady, self._last = found == self._last, found
        if not steady or found == self._settled:
            return
        self._settled = found
        self._stale.set(isinstance(found, str))
        if isinstance(found, str):
            log.error("error: keeping the old %s: %s", self._name, found)
        else:
            self.value = found
            log.info("Reloaded the %s", self._name)
