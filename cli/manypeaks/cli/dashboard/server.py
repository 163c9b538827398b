"""Serves the dashboard over HTTP, until a signal stops it."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from manypeaks.cli.dashboard.access import Guard
from manypeaks.cli.dashboard.app import create_app
from manypeaks.cli.dashboard.source import Source
from manypeaks.service.ops import listening

STOP_SECONDS = 2


def bind(listen: str) -> socket.socket:
    """Return a socket that listens on HOST:PORT, or raise `StartupError`."""
    host, port = listening.split(listen)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host.strip("[]"), port), family=family)
    except OSError:
        raise listening.refusal(listen) from None


@contextmanager
def serving(listener: socket.socket, source: Source, guard: Guard) -> Iterator[str]:
    """Answer requests in a thread for the length of a `with` block, and yield the page's URL."""
    settings = uvicorn.Config(
        create_app(source, guard),
        log_config=None,
        log_level="error",
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
    )
    server = uvicorn.Server(settings)
    url = f"http://{guard.listen.rpartition(':')[0]}:{listener.getsockname()[1]}/"
    thread = threading.Thread(target=server.run, args=[[listener]], name="dashboard", daemon=True)
    thread.start()
    try:
        yield url
    finally:
        server.should_exit = True
        thread.join(STOP_SECONDS)
