"""A replica's choice of TLS, client certificates and tokens."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import grpc

from manypeaks.common.credentials import KeyPair, read_authorities, read_pair
from manypeaks.common.files import FileError
from manypeaks.common.wire import is_loopback
from manypeaks.service.errors import StartupError
from manypeaks.service.rpc.access.guard import Guard
from manypeaks.service.rpc.access.reloading import Reloading
from manypeaks.service.rpc.access.tokens import Tokens


class Certificates(NamedTuple):
    """A server's key and chain, and the authorities whose client certificates it requires."""

    pair: KeyPair
    client_authorities: bytes | None

    def for_grpc(self) -> grpc.ServerCertificateConfiguration:
        """Return these certificates in the form that a gRPC server takes."""
        return grpc.ssl_server_certificate_configuration([self.pair], self.client_authorities)


@dataclass(frozen=True)
class Policy:
    """Who may call a replica. The default admits anyone, and so may listen only on loopback."""

    tokens: Reloading[Tokens] | None = None
    certificates: Reloading[Certificates] | None = None
    allow_unauthenticated: bool = False
    private: bool = False
    """Whether the server exists only for the command that started it."""

    @classmethod
    def for_token(cls, token: str) -> Self:
        """Return the policy of a private server, which admits only the holder of `token`."""
        return cls(Reloading("tokens", lambda: Tokens.only(token)), private=True)

    @classmethod
    def from_files(
        cls,
        tokens: Path | None = None,
        tls_cert: Path | None = None,
        tls_key: Path | None = None,
        client_ca: Path | None = None,
        allow_unauthenticated: bool = False,
    ) -> Self:
        """Build a policy from the files that the flags of `manypeaks serve` name.

        Raises `StartupError` if a file cannot be used, or if one that it depends on is not given.
        """
        if bool(tls_cert) != bool(tls_key):
            raise StartupError("give both --tls-cert and --tls-key, or neither")
        if client_ca and not tls_cert:
            raise StartupError("--client-ca needs --tls-cert and --tls-key")
        try:
            known = Reloading("tokens", lambda: Tokens.read(tokens)) if tokens else None
            shown = _certificates(tls_cert, tls_key, client_ca) if tls_cert and tls_key else None
        except FileError as error:
            raise StartupError(str(error)) from None
        if known and not known.value.roles:
            raise StartupError("the tokens file has no tokens")
        return cls(known, shown, allow_unauthenticated)

    def risk_on(self, listen: str) -> str | None:
        """Return a warning about listening on this address, or None if it is safe.

        Raises `StartupError` if other machines could connect with no authentication, unless
        `allow_unauthenticated` is set.
        """
        if is_loopback(listen) or self._checks_certificates():
            return None
        if self.tokens:
            return None if self.certificates else "there is no TLS, so tokens cross in the clear"
        if self.allow_unauthenticated:
            return "there is no authentication, so whoever can connect can do anything"
        raise StartupError(
            f"{listen} is not a loopback address, so anyone who can reach it could read and delete "
            "studies. Pass --tokens or --client-ca, or --allow-unauthenticated to run open"
        )

    def interceptors(self) -> list[grpc.ServerInterceptor]:
        """Return the interceptors that check tokens. There are none if the policy has no tokens."""
        tokens = self.tokens
        return [Guard(lambda: tokens.value)] if tokens else []

    def credentials(self) -> grpc.ServerCredentials | None:
        """Return TLS credentials that follow changes to their files, or None if there is no TLS."""
        if not self.certificates:
            return None
        return grpc.dynamic_ssl_server_credentials(
            self.certificates.value.for_grpc(),
            _when_changed(self.certificates),  # type: ignore[arg-type]
            require_client_authentication=self._checks_certificates(),
        )

    def refresh(self) -> None:
        """Read the token and certificate files again, and apply any change."""
        for files in (self.tokens, self.certificates):
            if files:
                files.refresh()

    def _checks_certificates(self) -> bool:
        return bool(self.certificates and self.certificates.value.client_authorities)


def _certificates(cert: Path, key: Path, client_ca: Path | None) -> Reloading[Certificates]:
    def read() -> Certificates:
        return Certificates(
            read_pair(cert, key), read_authorities(client_ca) if client_ca else None
        )

    return Reloading("certificates", read)


def _when_changed(
    certificates: Reloading[Certificates],
) -> Callable[[], grpc.ServerCertificateConfiguration | None]:
    """Return the callback that gRPC runs for each connection to fetch new certificates.

    The callback returns None while they are unchanged, which tells gRPC to keep those it has.
    """
    given = certificates.value

    def fetch() -> grpc.ServerCertificateConfiguration | None:
        nonlocal given
        before, given = given, certificates.value
        return None if given is before else given.for_grpc()

    return fetch
