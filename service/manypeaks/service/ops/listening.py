"""Binds the addresses that a replica listens on."""

import grpc

from manypeaks.service.errors import StartupError

EXCLUSIVE = ("grpc.so_reuseport", 0)
"""The gRPC option that keeps a port to one server. By default a second server could bind the same
port, and would silently take half the calls."""


def split(listen: str) -> tuple[str, int]:
    """Return the host and the port of HOST:PORT. Raises `StartupError` for any other form."""
    host, _, port = listen.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 2**16):
        raise StartupError(f"the address to listen on must be HOST:PORT, not {listen!r}")
    return host, int(port)


def bind(
    server: grpc.Server, listen: str, credentials: grpc.ServerCredentials | None = None
) -> str:
    """Bind the server, with TLS if there are `credentials`, or else raise `StartupError`.

    Returns the address, in which port 0 has been replaced by the port that was chosen.
    """
    host, _ = split(listen)
    try:
        if credentials:
            return f"{host}:{server.add_secure_port(listen, credentials)}"
        return f"{host}:{server.add_insecure_port(listen)}"
    except RuntimeError:
        raise refusal(listen) from None


def refusal(listen: str) -> StartupError:
    """Return the error to raise for an address that could not be bound."""
    return StartupError(
        f"cannot listen on {listen}: the port is in use, or the host is not this machine"
    )
