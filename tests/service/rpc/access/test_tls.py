"""TLS and client certificates."""

import ssl

import pytest
from cryptography.hazmat.primitives import serialization

from manypeaks.client import AccessError, Client, InvalidError, Tls, UnavailableError
from manypeaks.client.rpc import channel as channels
from manypeaks.service.errors import StartupError
from manypeaks.service.rpc.access.policy import Policy
from tests.support.problems import spec, write_function
from tests.support.processes import wait_until
from tests.support.secrets import READER, WRITER, Authority, guarded, write_tokens


@pytest.fixture
def ca(tmp_path):
    return Authority(tmp_path)


@pytest.fixture
def stranger(tmp_path):
    return Authority(tmp_path, "stranger")


def shown(ca, host="127.0.0.1"):
    return dict(zip(["tls_cert", "tls_key"], ca.issue("server", host), strict=True))


def as_client(issuer, ca):
    cert, key = issuer.issue("client", "worker.example")
    return Tls(ca=ca.file, cert=cert, key=key)


def complaint(address, tls):
    """Empty if the server answers."""
    with Client(address, patience=0, tls=tls) as client:
        try:
            client.list_studies()
        except UnavailableError as error:
            return str(error)
    return ""


def test_a_client_checks_the_servers_certificate(own_store, ca, stranger):
    with guarded(own_store, **shown(ca, "peaks.example")) as address:
        assert complaint(address, Tls(ca=ca.file, server_name="peaks.example")) == ""
        # The oldest gRPC that is supported has the second wording.
        said = complaint(address, Tls(ca=ca.file))
        assert "ostname" in said or "Peer name 127.0.0.1 is not in peer certificate" in said
        for other in (stranger.file, None):
            tls = Tls(ca=other, server_name="peaks.example")
            assert "CERTIFICATE_VERIFY_FAILED" in complaint(address, tls)
        assert "as a server does that needs TLS" in complaint(address, None)


def test_a_client_with_tls_does_not_fall_back(own_store, ca):
    with guarded(own_store) as address:
        assert "as if it had no TLS" in complaint(address, Tls(ca=ca.file))


def test_a_server_checks_the_clients_certificate(own_store, ca, stranger):
    with guarded(own_store, client_ca=ca.file, **shown(ca)) as address:
        with Client(address, tls=as_client(ca, ca)) as client:
            assert client.open_study(spec()).ask()
        for tls in (Tls(ca=ca.file), as_client(stranger, ca)):
            assert "needs a client certificate" in complaint(address, tls)


def test_with_tokens_too_a_client_needs_both(own_store, ca, tmp_path):
    files = {"client_ca": ca.file, "tokens": write_tokens(tmp_path)} | shown(ca)
    with guarded(own_store, **files) as address:
        for token, message in [(None, "needs a bearer token"), (READER, "read-only")]:
            with (
                Client(address, tls=as_client(ca, ca), token=token) as client,
                pytest.raises(AccessError, match=message),
            ):
                client.open_study(spec())


def test_client_certificates_open_other_addresses_and_tls_alone_does_not(ca):
    assert Policy.from_files(client_ca=ca.file, **shown(ca)).risk_on("0.0.0.0:1") is None
    with pytest.raises(StartupError, match="not a loopback address"):
        Policy.from_files(**shown(ca)).risk_on("0.0.0.0:1")


def test_both_ends_take_new_certificates_with_no_restart(own_store, ca, tmp_path, monkeypatch):
    monkeypatch.setattr(channels, "REDIAL_SECONDS", 0.1)
    old = Authority(tmp_path, "old")
    ca.file.write_bytes(old.file.read_bytes())
    with (
        guarded(own_store, client_ca=ca.file, **shown(old)) as address,
        Client(address, tls=as_client(old, ca)) as waiting,
    ):
        assert complaint(address, as_client(old, old)) == ""
        new = Authority(tmp_path)  # Over the same files.
        shown(new)
        wait_until(lambda: complaint(address, as_client(new, new)) == "")
        assert waiting.list_studies() == []
        assert "needs a client certificate" in complaint(address, as_client(old, new))


def test_wrong_files_are_explained(ca, tmp_path):
    cert, key = ca.issue("server")
    (der := tmp_path / "der").write_bytes(ssl.PEM_cert_to_DER_cert(cert.read_text()))
    (locked := tmp_path / "locked").write_bytes(
        serialization.load_pem_private_key(key.read_bytes(), None).private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.BestAvailableEncryption(b"passphrase"),
        )
    )
    for pair, message in [
        ((cert, None), "give both"),
        ((key, cert), "certificate file holds no certificate"),
        ((cert, cert), "holds no private key"),
        ((cert, ca.issue("other")[1]), "does not belong to the certificate"),
        ((der, key), "not in PEM format"),
        ((cert, locked), "is encrypted"),
        ((cert, tmp_path / "absent"), "cannot read the TLS key file"),
    ]:
        with pytest.raises(StartupError, match=message):
            Policy.from_files(None, *pair)
        with pytest.raises(InvalidError, match=message):
            Client("127.0.0.1:1", tls=Tls(cert=pair[0], key=pair[1]))
    with pytest.raises(StartupError, match="--client-ca needs --tls-cert"):
        Policy.from_files(client_ca=ca.file)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_that_windows_saved_work(own_store, ca, encoding):
    files, tls = {"client_ca": ca.file} | shown(ca), as_client(ca, ca)
    for file in [*files.values(), tls.cert, tls.key]:
        file.write_text(f"Subject: José\n{file.read_text()}", encoding, newline="\r\n")
    with guarded(own_store, **files) as address:
        assert complaint(address, tls) == ""


@pytest.mark.slow
def test_every_command_can_use_it_all(cli, ca, tmp_path):
    cert, key = ca.issue("server", "peaks.example")
    tls, tokens = as_client(ca, ca), write_tokens(tmp_path)
    server = cli.serve(
        "--tls-cert", cert, "--tls-key", key, "--client-ca", ca.file, "--tokens", tokens
    )
    flags = ["--server", server.address, "--tls-ca", ca.file, "--tls-server-name", "peaks.example"]
    flags += ["--client-cert", tls.cert, "--client-key", tls.key]

    def run(*arguments):
        return cli(*arguments, *flags, env={"MANYPEAKS_TOKEN": WRITER})

    run("work", write_function(tmp_path, budget=3))
    assert "3 completed" in run("show", "test").stdout
    assert "finished" in run("list").stdout
    assert "Deleted" in run("delete", "test").stderr
