"""Decides which requests the dashboard answers."""

import base64
from dataclasses import dataclass

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse, Response

from manypeaks.common.wire import is_loopback
from manypeaks.service.errors import StartupError
from manypeaks.service.rpc.access.policy import Policy

HEADERS = {
    # Should a user's text ever get past the escaping, it could still run and fetch nothing.
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
        "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "no-referrer",
    "x-content-type-options": "nosniff",
}
"""These go with every response."""


@dataclass(frozen=True)
class Guard:
    """Checks each request to a dashboard that listens on `listen`, by the tokens of `policy`.

    Raises `StartupError` if that address is not loopback and there are no tokens.
    """

    listen: str
    policy: Policy

    def __post_init__(self) -> None:
        if not (is_loopback(self.listen) or self.policy.tokens):
            raise StartupError(
                f"{self.listen} is not a loopback address, so anyone who can reach it could read "
                "every study. Pass --tokens FILE, or keep to 127.0.0.1 and forward the port by SSH"
            )

    def refusal(self, headers: Headers) -> Response | None:
        """Return the response that refuses a request, or None if it may go ahead.

        On loopback the Host header must name this machine. Otherwise any web site could point its
        own name at 127.0.0.1, and have the user's browser read the studies for it. The port may be
        any, since a tunnel can change it.
        """
        if is_loopback(self.listen) and not _is_local(headers.get("host", "")):
            text = "The dashboard answers only to localhost and to loopback addresses.\n"
            return PlainTextResponse(text, 403)
        tokens = self.policy.tokens
        if tokens and not tokens.value.role_of(_token_in(headers.get("authorization", ""))):
            text = "The dashboard needs a token. Give it as the password, with any user name.\n"
            return PlainTextResponse(text, 401, {"www-authenticate": 'Basic realm="manypeaks"'})
        return None


def _is_local(host: str) -> bool:
    name, _, port = host.rpartition(":")
    return is_loopback(host if name and port.isdecimal() else f"{host}:80")


def _token_in(authorization: str) -> str:
    """Return a bearer token, or the password that a browser sends."""
    scheme, _, credentials = authorization.partition(" ")
    if scheme.lower() != "basic":
        return credentials.strip() if scheme.lower() == "bearer" else ""
    try:
        return base64.b64decode(credentials).decode().partition(":")[2].strip()
    except ValueError:
        return ""
