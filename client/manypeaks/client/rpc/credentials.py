"""The TLS settings with which a client checks a server, and the token with which it signs in."""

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
    """The TLS settings of a `Client`. All files are in PEM format.

    ``Tls()`` is enough for a server whose certificate comes from a public authority. For a private
    authority, use ``Tls(ca="ca.crt")``. The files are read when the client is made.

    Parameters
    ----------
    ca : str or path, optional
        The certificates of the authorities that may sign the server's certificate. By default these
        are the public authorities.
    cert : str or path, optional
        This client's certificate, for a server that asks for one. It needs `key`.
    key : str or path, optional
        The private key of `cert`.
    server_name : str, optional
        The name in the server's certificate, if it is not the host in the client's address.
    """

    ca: File | None = None
    cert: File | None = None
    key: File | None = None
    server_name: str | None = None


def channel_credentials(tls: Tls) -> grpc.ChannelCredentials:
    """Read the files that `tls` names into gRPC's credentials, or raise `InvalidError`."""
    if bool(tls.cert) != bool(tls.key):
        raise InvalidError("give both a client certificate and its key, or neither")
    try:
        roots = credentials.read_authorities(Path(tls.ca)) if tls.ca else None
        pair = credentials.read_pair(Path(tls.cert), Path(tls.key)) if tls.cert and tls.key else ()
    except FileError as error:
        raise InvalidError(str(error)) from None
    return grpc.ssl_channel_credentials(roots, *pair)


def token_header(token: str | None, file: File | None) -> tuple[tuple[str, str], ...]:
    """Return the gRPC metadata that carries a token, which is given directly or in a file.

    With neither, the metadata is empty. `InvalidError` is raised if both are given, the file cannot
    be read, or the token is malformed. Its message never quotes the token.
    """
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
