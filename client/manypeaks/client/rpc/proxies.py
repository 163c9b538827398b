"""Recognises a call that failed at a proxy, and says which proxy it was and what to change.

A reverse proxy, such as nginx, stands at the server's address, and shows itself by answering with
an HTTP status. A forward proxy is named by an environment variable, which gRPC follows in silence.
"""

import ipaddress
import os
import re
from contextlib import suppress
from http import HTTPStatus

from manypeaks.common.wire import is_loopback

_STATUS = re.compile(r"Received http2 header with status: (\d{3})")
"""How gRPC describes a reply that has an HTTP status and none of its own."""
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_ROUTE = (
    "Check the address, and that the proxy passes /manypeaks.v1.StudyService/ on as gRPC "
    "(grpc_pass in nginx)"
)
_OWN_RULES = "The refusal comes from the proxy's own rules of access, and not from manypeaks"
_ADVICE: dict[int, str] = {
    HTTPStatus.UNAUTHORIZED: _OWN_RULES,
    HTTPStatus.FORBIDDEN: _OWN_RULES,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE: (
        "Raise the proxy's limit on the size of a request to 32 MiB (client_max_body_size in nginx)"
    ),
}
_VARIABLES = ("grpc_proxy", "https_proxy", "http_proxy")
_EXEMPTIONS = ("no_grpc_proxy", "no_proxy")
"""Of each of these lists, gRPC reads the first variable that is set, and only in lower case."""


def http_status(details: str | None) -> int | None:
    """Return the HTTP status that stood in place of gRPC's reply, given the error's details."""
    found = _STATUS.search(details or "")
    return int(found[1]) if found else None


def is_final(status: int) -> bool:
    """Whether the proxy would give this status again, however long the client waited."""
    return status < HTTPStatus.INTERNAL_SERVER_ERROR and status not in _PASSING


def describe(status: int) -> str:
    """Say that a proxy answered with this status, and what to do if waiting will not help."""
    answer = f"a proxy or web server answered in its place with HTTP {status}"
    with suppress(ValueError):
        answer += f" ({HTTPStatus(status).phrase})"
    return f"{answer}. {_ADVICE.get(status, _ROUTE)}" if is_final(status) else answer


def diversion(address: str) -> str | None:
    """If a variable makes gRPC connect to `address` through a proxy, say so and how to avoid it.

    The rules are those of gRPC's `http_proxy_mapper.cc`. The proxy's password is left out.
    """
    variable, exemptions = (_first_set(names) for names in (_VARIABLES, _EXEMPTIONS))
    proxy = re.match(r"http://(?:.*@)?([^/?#]+)", os.environ.get(variable, ""))
    if not proxy or is_loopback(address) or address.startswith(("unix:", "vsock:")):
        return None
    host = re.sub(r":\d+$", "", address.rpartition("/")[2]).strip("[]")
    entries = filter(None, os.environ.get(exemptions, "").split(","))
    if any(_covers(entry.strip(), host) for entry in entries):
        return None
    return (
        f"The variable {variable} sends the connection through the proxy at {proxy[1]}. "
        f"To connect directly, add {host} to {exemptions}"
    )


def _first_set(names: tuple[str, ...]) -> str:
    return next((name for name in names if name in os.environ), names[-1])


def _covers(entry: str, host: str) -> bool:
    """Whether an entry of `no_proxy` is the end of the host's name, or a network that holds it."""
    with suppress(ValueError):
        if "/" in entry:
            return ipaddress.ip_address(host) in ipaddress.ip_network(entry, strict=False)
    return host.lower().endswith(entry.lower())
