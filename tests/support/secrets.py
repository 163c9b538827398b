"""Tokens and certificates for tests."""

from contextlib import contextmanager

import trustme

from manypeaks.service.rpc.access.policy import Policy
from manypeaks.service.server import serving
from manypeaks.service.storage.connection import connect

WRITER, READER, STRANGER = (f"{name}-secret-0123456789" for name in ("writer", "reader", "other"))


def replace(path, text):
    """Replace a file's text in one step, as a kubelet updates a Secret, and return its path."""
    draft = path.with_suffix(".draft")
    draft.write_text(text)
    draft.replace(path)
    return path


def write_tokens(folder):
    """Write a tokens file that admits WRITER and READER but not STRANGER, and return its path."""
    return replace(folder / "tokens", f"read-write {WRITER}\nread-only {READER}\n")


def bearer(token):
    """Return the gRPC metadata that presents this token."""
    return [("authorization", f"Bearer {token}")]


class Authority:
    """A new certificate authority. `file` is the path of its own certificate."""

    def __init__(self, folder, name="ca"):
        self._folder, self._ca = folder, trustme.CA()
        self.file = replace(folder / f"{name}.crt", self._ca.cert_pem.bytes().decode())

    def issue(self, name, host="127.0.0.1"):
        """Issue a certificate for `host`, and return the paths of the certificate and its key."""
        issued = self._ca.issue_cert(host)
        pems = {"crt": issued.cert_chain_pems[0], "key": issued.private_key_pem}
        return [
            replace(self._folder / f"{name}.{kind}", pem.bytes().decode())
            for kind, pem in pems.items()
        ]


@contextmanager
def guarded(store, **files):
    """Start a replica in this process with these token and TLS files, and give its address."""
    policy = Policy.from_files(**files)
    with connect(store.url) as database, serving(database, "127.0.0.1:0", policy) as address:
        yield address
