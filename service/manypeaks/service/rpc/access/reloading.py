"""A value from files that may change while the replica runs."""

import logging
from collections.abc import Callable
from typing import Generic, TypeVar

from manypeaks.common.files import FileError
from manypeaks.service import metrics

log = logging.getLogger("manypeaks.service.access.reloading")

T = TypeVar("T")


class Reloading(Generic[T]):
    """Holds in `value` the last usable result of `read`, which raises `FileError` for a bad file.

    The first reading must succeed. `name` identifies the files in logs and metrics.
    """

    def __init__(self, name: str, read: Callable[[], T]) -> None:
        self._name, self._read = name, read
        self.value = read()
        self._last: T | str = self.value
        self._settled: T | str = self.value
        self._stale = metrics.RELOAD_FAILED.labels(name)

    def refresh(self) -> None:
        """Read the files again. If they cannot be used, log that and keep the old value.

        A change takes effect only once two readings in a row agree, so that a half-written file
        locks no one out.
        """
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
