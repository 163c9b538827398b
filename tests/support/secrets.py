"""Tokens and certificates for tests."""

from contextlib import contextmanager

import trustme

from manypeaks.service.rpc.access.policy import Policy
from manypeaks.service.server import serving
from manypeaks.service.storage.connection import connect

WRITER, READER, STRANGER = (f"{name}-secret-0123456789" for name in ("writer", "reader", "other"))


def replace(path, text):
    """In one step, as a kubelet updates a Secret."""
    draft = path.with_suffix(".draft")
    draft.write_text(text)
    draft.replace(path)
    return path


def write_tokens(folder):
    return replace(folder / "tokens", f"read-write {WRITER}\nread-only {READER}\n")


def bearer(token):
    return [("authorization", f"Bearer {token}")]


class Authority:
    def __init__(self, folder, name="ca"):
        self._folder, self._ca = folder, trustme.CA()
        self.file = replace(folder / f"{name}.crt", self._ca.cert_pem.bytes().decode())

    def issue(self, name, host="127.0.0.1"):
        """Gives the paths of the certificate and its key."""
        issued = self._ca.issue_cert(host)
        pems = {"crt": issued.cert_chain_pems[0], "key": issued.private_key_pem}
        return [
            replace(self._folder / f"{name}.{kind}", pem.bytes().decode())
            for kind, pem in pems.items()
        ]


@contextmanager
def guarded(store, **files):
    """Gives the address of a replica in this process."""
    policy = Policy.from_files(**files)
    with connect(store.url) as database, serving(database, "127.0.0.1:0", policy) as address:
        yield address
