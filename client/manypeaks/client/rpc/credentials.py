"""How a client checks a server, and proves who it is."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import grpc

from manypeaks.client.errors import InvalidError
from manypeaks.common import credentials
from manypeaks.common.files import FileError, read_text

File: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class Tls:
    """How to use TLS. The files are in PEM format."""

    ca: File | None = None
    """Who may vouch for the server. By default, the public authorities."""
    cert: File | None = None
    """This client's certificate, for a server that asks for one."""
    key: File | None = None
    server_name: str | None = None
    """The name in the server's certificate, if it is not the one in the address."""


def channel_credentials(tls: Tls) -> grpc.ChannelCredentials:
    if bool(tls.cert) != bool(tls.key):
        raise InvalidError("give both a client certificate and its key, or neither")
    try:
        roots = credentials.read_authorities(Path(tls.ca)) if tls.ca else None
        pair = credentials.read_pair(Path(tls.cert), Path(tls.key)) if tls.cert and tls.key else ()
    except FileError as error:
        raise InvalidError(str(error)) from None
    return grpc.ssl_channel_credentials(roots, *pair)


def token_header(token: str | None, file: File | None) -> tuple[tuple[str, str], ...]:
    if file is not None:
        if token is not None:
            raise InvalidError("give a token or a token file, not both")
        try:
            token = read_text(Path(file), "the token file")
        except FileError as error:
            raise InvalidError(str(error)) from None
    if token is None:
        return ()
    if not (isinstance(token, str) and credentials.TOKEN.fullmatch(token := token.strip())):
        rule = "the token file must hold one token alone:" if file else "the token must be"
        raise InvalidError(f"{rule} {credentials.TOKEN_RULE}")
    return ((credentials.HEADER, f"{credentials.SCHEME} {token}"),)
