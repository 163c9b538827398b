"""Reads and checks tokens, keys and certificates, for both the server and the client.

No error quotes a secret or even the path of its file, because people sometimes pass the secret
itself in place of the path.
"""

import re
import ssl
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, NoReturn

from manypeaks.common.files import FileError, read_text

HEADER, SCHEME = "authorization", "Bearer"
TOKEN = re.compile(r"[A-Za-z0-9._~+/=-]{16,512}")
TOKEN_RULE = "16 to 512 letters, digits or any of . _ ~ + / = -"


class KeyPair(NamedTuple):
    """A private key and its certificate chain, both in PEM format."""

    key: bytes
    chain: bytes


def read_pair(cert: Path, key: Path) -> KeyPair:
    """Read a certificate chain and its key, or raise `FileError` if they cannot be used together.

    They are checked here because gRPC would say only that it could not bind or connect.
    """
    pair = KeyPair(_read_pem(key, "the TLS key file"), _read_certificates(cert, "certificate"))
    try:
        with _in_ascii(cert, pair.chain) as cert, _in_ascii(key, pair.key) as key:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert, key, _refuse_passphrase)
    except OSError as error:
        if re.search("MISMATCH|NO_CERTIFICATE_ASSIGNED", str(error)):
            raise FileError("the TLS key does not belong to the certificate") from None
        raise FileError("the TLS key file holds no private key, or a damaged one") from None
    return pair


def read_authorities(path: Path) -> bytes:
    """Return the CA certificates in a PEM file. Raises `FileError` if it holds no usable one."""
    return _read_certificates(path, "CA")


def _read_certificates(path: Path, kind: str) -> bytes:
    pem = _read_pem(path, called := f"the TLS {kind} file")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=pem.decode())
    except ssl.SSLError:
        raise FileError(f"{called} holds no certificate, or a damaged one") from None
    return pem


def _read_pem(path: Path, called: str) -> bytes:
    if "-----BEGIN " not in (text := read_text(path, called)):
        raise FileError(f"{called} is not in PEM format")
    return text.encode("ascii", "ignore")


@contextmanager
def _in_ascii(path: Path, pem: bytes) -> Iterator[Path]:
    """Give the path of the file, or of a temporary ASCII copy if it has another encoding.

    The ssl module loads a key only from a file, and cannot read the UTF-16 that PowerShell writes.
    """
    if b"-----BEGIN " in path.read_bytes():
        yield path
        return
    with tempfile.TemporaryDirectory() as private:
        (copy := Path(private, "pem")).write_bytes(pem)
        yield copy


def _refuse_passphrase() -> NoReturn:
    raise FileError("the TLS key is encrypted, and gRPC cannot take a passphrase")
