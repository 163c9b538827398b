"""Where a command finds its studies: on a server, in a Redis, or in a data folder.

The service is imported only where it is used, so that a plain worker starts without NumPy.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from manypeaks.client import Client, InvalidError, UnavailableError
from manypeaks.client.client import DEFAULT_ADDRESS

if TYPE_CHECKING:
    from manypeaks.service.database import Database

DEFAULT_DATA = Path(".manypeaks")


class Fsync(StrEnum):
    ALWAYS = "always"
    EVERY_SECOND = "everysec"


@contextmanager
def open_store(
    url: str | None, data: Path | None, fsync: Fsync = Fsync.ALWAYS, copies: int = 0
) -> Iterator[tuple["Database", bool]]:
    """Gives the database, and whether no one else can have been using the store."""
    from manypeaks.service.connection import connect

    if url:
        with connect(url, copies) as database:
            yield database, False
        return
    if copies:
        raise InvalidError("--wait-for-replicas needs --redis: the embedded store has no replicas")
    if sys.platform == "win32":
        raise InvalidError("the embedded store does not run on Windows: pass --redis")
    from manypeaks.service.embedded.store import embedded_store

    with embedded_store(data or DEFAULT_DATA, fsync.value) as embedded:
        yield embedded, embedded.alone


@contextmanager
def private_server(database: "Database") -> Iterator[Client]:
    from manypeaks.service.server import serving

    with serving(database, "127.0.0.1:0") as address, Client(address) as client:
        yield client


@contextmanager
def open_client(server: str | None, data: Path | None, patience: float) -> Iterator[Client]:
    if data:
        with open_store(None, data) as (database, _), private_server(database) as client:
            yield client
    else:
        with Client(server or DEFAULT_ADDRESS, patience=patience) as client:
            yield client


@contextmanager
def open_existing(server: str | None, data: Path | None) -> Iterator[Client]:
    """For commands that only look or tidy: they make no data folder, and do not wait long."""
    if data and not (data / "store.lock").exists():
        raise InvalidError(f"--data: {data} is not a manypeaks data folder")
    try:
        with open_client(server, data, patience=1.5) as client:
            yield client
    except UnavailableError as error:
        if server or data:
            raise
        hint = f"To open what `manypeaks run` stored, pass --data {DEFAULT_DATA}"
        raise UnavailableError(f"{error}\n{hint}") from None


def scratch_folder(data: Path, name: str) -> Path:
    """Where a study's trials run. The name may not have been checked yet."""
    return data.absolute() / "trials" / f"{quote(name, safe='')}.d"
