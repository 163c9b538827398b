"""Fetches a study's findings in the background, so that the rest of its page never waits for them.

Listing the optima makes the server load the whole search, which can take seconds for a large one.
"""

import threading
import time

from manypeaks.client import Findings, ManypeaksError, Status, Study

SERVER_SHARE = 0.1
"""The most of its time that a server spends on a running study's findings for the dashboard."""
WAIT_SECONDS = 0.3
"""Findings that come this soon are shown together with the trials, which saves drawing twice."""
SLOW_SECONDS = 3
"""The page says that its designs are out of date once a call has taken this long."""

_NOTHING = Findings([], [], [], 0)


class Finder:
    """Holds the latest `findings` of one study, and makes one call at a time for newer ones."""

    def __init__(self) -> None:
        self.findings = _NOTHING
        self._subject: object = None
        self._error = ""
        self._began = self._due = 0.0
        self._idle = threading.Event()
        self._idle.set()

    def start(self, study: Study, status: Status) -> None:
        """Begin to fetch the findings, if they may have changed and a call is due."""
        settings = study._definition.window, study._definition.tolerance
        subject = status.completed, status.failed, status.imported, status.state, settings
        is_due = time.monotonic() >= self._due or status.state != "active"
        if self._idle.is_set() and is_due and subject != self._subject:
            self._idle.clear()
            self._began = time.monotonic()
            threading.Thread(target=self._fetch, args=(study, subject), daemon=True).start()

    def wait(self) -> str:
        """Wait briefly for any call. Returns why `findings` are missing or old, if they are."""
        if self._idle.wait(WAIT_SECONDS):
            return self._error
        is_slow = self.findings is _NOTHING or time.monotonic() - self._began > SLOW_SECONDS
        return "The server is still listing the latest optima." if is_slow else ""

    def _fetch(self, study: Study, subject: object) -> None:
        try:
            self.findings, self._subject, self._error = study.findings(), subject, ""
        except ManypeaksError as error:
            self._error = f"The latest optima could not be listed: {error}"
        finally:
            self._due = self._began + (time.monotonic() - self._began) / SERVER_SHARE
            self._idle.set()
