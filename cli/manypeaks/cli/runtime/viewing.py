"""Implements `dashboard`, which serves the live page until a signal stops it."""

import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

from manypeaks.cli.dashboard import server
from manypeaks.cli.dashboard.access import Guard
from manypeaks.cli.dashboard.source import Source
from manypeaks.cli.output.logs import log, note
from manypeaks.cli.runtime import backends
from manypeaks.cli.runtime.flags import Target
from manypeaks.client import Client, UnavailableError
from manypeaks.service.errors import StartupError
from manypeaks.service.ops import listening
from manypeaks.service.rpc.access.policy import Policy

TOKEN_SECONDS = 1
"""How often the tokens file is read again."""


def serve(listen: str, tokens: Path | None, target: Target) -> None:
    """Serve on `listen` until an exception, usually `Interrupted`, stops the dashboard."""
    listening.split(listen)
    guard = Guard(listen, Policy.from_files(tokens))
    if risk := guard.policy.risk_on(listen):
        log.warning("warning: %s", risk)
    with (
        server.bind(listen) as listener,
        closing(Connection(backends.resolve(target))) as connection,
        server.serving(listener, Source(connection.client), guard) as url,
    ):
        note(f"The dashboard is at {url}")
        while True:
            time.sleep(TOKEN_SECONDS)
            guard.policy.refresh()


class Connection:
    """A client of `target`, which is opened again if its data folder is deleted and made anew.

    People do that to start a study afresh, and the old store would go on serving the old study.
    """

    def __init__(self, target: Target) -> None:
        self._target, self._lock = target, threading.Lock()
        self._open()

    def client(self) -> Client:
        """Return the current client. Raises `UnavailableError` while the data folder is gone."""
        with self._lock:
            try:
                if self._identity != self._folder_identity():
                    old = self._stack
                    self._open()
                    # Leaving a store whose folder has gone can take seconds.
                    threading.Thread(target=old.close, daemon=True).start()
            except (OSError, StartupError) as error:
                cause = error.strerror if isinstance(error, OSError) else error
                raise UnavailableError(f"cannot read {self._target.data}: {cause}") from None
            return self._client

    def close(self) -> None:
        """Disconnect, and stop the folder's store if no one else uses it."""
        self._stack.close()

    def _open(self) -> None:
        with ExitStack() as stack:
            opened = backends.open_existing(self._target, guess=False, read_only=True)
            client = stack.enter_context(opened)
            client.list_studies()  # A wrong address or token is reported at once.
            self._identity = self._folder_identity()
            self._client, self._stack = client, stack.pop_all()

    def _folder_identity(self) -> int | None:
        data = self._target.data
        return (data / "store.lock").stat().st_ino if data else None
