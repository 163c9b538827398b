"""Connects a command to its studies, which are on a server, in a Redis or in a data folder.

A command always works through a `Client`. For a Redis or a data folder, it first starts a private
server in its own process. The service is imported only then, so that a worker of a remote server
starts without NumPy.
"""

import functools
import importlib
import os
import secrets
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from manypeaks.cli.output.logs import note
from manypeaks.cli.runtime.flags import DEFAULT_DATA, Storage, Target
from manypeaks.client import (
    AccessError,
    Client,
    InvalidError,
    NotFoundError,
    Study,
    Tls,
    UnavailableError,
)
from manypeaks.client.rpc.client import DEFAULT_ADDRESS, DEFAULT_PATIENCE
from manypeaks.common.wire import shorten

if TYPE_CHECKING:
    from manypeaks.service.storage.database import Database


@contextmanager
def open_store(storage: Storage, read_only: bool = False) -> Iterator[tuple["Database", bool]]:
    """Connect to the Redis that `storage` names, or else to the embedded store in its data folder.

    Yields the database, and whether this process is known to be the only one that changes the
    store, which is never so for a Redis. `read_only` promises that this one does not. Raises
    `InvalidError` if the flags cannot be used together.
    """
    from manypeaks.service.storage.connection import connect

    if url := storage.redis:
        with connect(url, storage.wait_for_replicas, storage.redis_password_file) as database:
            yield database, False
        return
    if storage.wait_for_replicas:
        raise InvalidError("--wait-for-replicas needs --redis: the embedded store has no replicas")
    if sys.platform == "win32":
        raise InvalidError("the embedded store does not run on Windows: pass --redis")
    from manypeaks.service.storage.embedded.store import embedded_store

    # Every caller goes on to serve the store, and that import takes as long as Valkey's start.
    load_server = functools.partial(importlib.import_module, "manypeaks.service.server")
    folder = storage.data or DEFAULT_DATA
    with embedded_store(folder, storage.fsync.value, read_only, load_server) as embedded:
        yield embedded, embedded.alone


@contextmanager
def private_server(database: "Database") -> Iterator[Client]:
    """Serve `database` from this process on a free loopback port, and yield a client of it.

    The server requires a random token, so that the machine's other users cannot call it.
    """
    from manypeaks.service.rpc.access.policy import Policy
    from manypeaks.service.server import serving

    token = secrets.token_hex(32)
    with (
        serving(database, "127.0.0.1:0", Policy.for_token(token)) as address,
        Client(address, token=token) as client,
    ):
        yield client


@contextmanager
def open_client(target: Target, patience: float, read_only: bool = False) -> Iterator[Client]:
    """Yield a client of the server or the data folder that `target` names.

    A data folder is created if need be. `patience` and the security flags apply only to a server.
    If there is no token file, the token is taken from `MANYPEAKS_TOKEN`. `read_only` is as for
    `open_store`.
    """
    if target.data:
        with (
            open_store(Storage(target.data), read_only) as (database, _),
            private_server(database) as client,
        ):
            yield client
        return
    tls = Tls(
        ca=target.tls_ca,
        cert=target.client_cert,
        key=target.client_key,
        server_name=target.tls_server_name,
    )
    token = None if target.token_file else os.environ.get("MANYPEAKS_TOKEN") or None
    try:
        with Client(
            target.server or DEFAULT_ADDRESS,
            patience=patience,
            tls=tls if target.tls or tls != Tls() else None,
            token=token,
            token_file=target.token_file,
        ) as client:
            yield client
    except AccessError as error:
        if token or target.token_file:
            raise
        raise AccessError(f"{error}: pass --token-file, or set MANYPEAKS_TOKEN") from None


def resolve(target: Target, must_exist: bool = True) -> Target:
    """Fall back to the data folder that `run` uses, if no flag is given and no server is running.

    Only the default address is tried, and the user is told of the fallback. With `must_exist`, the
    folder must already be a data folder. In every other case `target` is returned unchanged.
    """
    if target != Target() or (must_exist and not _is_data_folder(DEFAULT_DATA)):
        return target
    host, _, port = DEFAULT_ADDRESS.rpartition(":")
    with socket.socket() as probe:
        probe.settimeout(1)
        if not probe.connect_ex((host, int(port))):
            return target
    note(f"Using the data folder {DEFAULT_DATA}, since no server is at {DEFAULT_ADDRESS}.")
    return replace(target, data=DEFAULT_DATA)


@contextmanager
def open_existing(target: Target, guess: bool = True, read_only: bool = False) -> Iterator[Client]:
    """Yield a client for a command that acts on studies that already exist.

    Unlike `open_client`, this creates no data folder, and gives up on a server after 1.5 seconds.
    If a study is not found, the error lists those that there are. With `guess`, a command that has
    no flags may fall back to the default data folder, as `resolve` describes. `read_only` is as for
    `open_store`.
    """
    target = resolve(target) if guess else target
    if target.data and not _is_data_folder(target.data):
        raise InvalidError(f"--data: {target.data} is not a manypeaks data folder")
    try:
        with open_client(target, patience=1.5, read_only=read_only) as client:
            try:
                yield client
            except NotFoundError as error:
                names = [status.name for status in client.list_studies()]
                listed = shorten(", ".join(names), 200) or "none"
                raise NotFoundError(f"{error}. Studies there: {listed}") from None
    except UnavailableError as error:
        if target.server or target.data:
            raise
        hint = (
            f"Pass --server, or --data with the {DEFAULT_DATA} folder that a run left. "
            "To make a study here, use `manypeaks create FILE` or `manypeaks run FILE`"
        )
        raise UnavailableError(f"{error}\n{hint}") from None


def _is_data_folder(folder: Path) -> bool:
    return (folder / "store.lock").exists()


@contextmanager
def open_as_worker(target: Target, name: str) -> Iterator[Study]:
    """Yield a study for `ask` or `tell`, which must wait out an outage as any worker does.

    A client usually gives up early on a server that has never answered it. But each of these
    commands is a new process, so a server that the user has named gets the full patience at once.
    """
    with open_existing(target) as client:
        if target.server:
            client.patience = client._transport.first_patience = DEFAULT_PATIENCE
        study = client.study(name)
        client.patience = DEFAULT_PATIENCE
        yield study


def scratch_folder(data: Path, name: str) -> Path:
    """Return the folder, within a data folder, in which a study's trials run.

    The name is escaped because the server may not have checked it yet, and it could contain `/`.
    """
    return data.absolute() / "trials" / f"{quote(name, safe='')}.d"
