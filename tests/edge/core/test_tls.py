"""Authorities that a user names, under the defaults of Python 3.11 and of 3.13."""

import ssl
import subprocess
from contextlib import suppress

import pytest

from sunahead.config.broker import load_broker
from sunahead.config.site import Mqtt
from sunahead.core.tls import client_context
from tests.support.certificates import issue

STRICT = ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """An authority and a server's certificate, made as mosquitto-tls(7) shows."""
    folder = tmp_path_factory.mktemp("tls")
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for command in (
        f"req -new -x509 -days 2 -extensions v3_ca {key} -keyout ca.key -out ca.crt -subj /CN=ca",
        f"req -new {key} -keyout server.key -out server.csr -subj /CN=broker.example",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt -days 2",
    ):
        subprocess.run(["openssl", *command.split()], cwd=folder, check=True, capture_output=True)
    issue(folder, "other")
    return folder


@pytest.fixture(autouse=True, params=[0, STRICT], ids=["3.11", "3.13"])
def defaults(request, monkeypatch):
    def create(*arguments, create=ssl.create_default_context, **options):
        context = create(*arguments, **options)
        context.verify_flags = context.verify_flags & ~STRICT | request.param
        return context

    monkeypatch.setattr(ssl, "create_default_context", create)
    return request.param


def handshake(context, folder, name="broker.example"):
    """Return the name in the certificate that the client accepted."""
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(folder / "server.crt", folder / "server.key")
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    client = context.wrap_bio(down, up, server_hostname=name)
    for end in [client, server.wrap_bio(up, down, server_side=True)] * 3:
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
    return client.getpeercert()["subject"][0][0][1]


def test_the_brokers_named_authority_is_accepted(folder, defaults):
    broker = load_broker(Mqtt("mqtts://broker.example", ca_file="ca.crt"), folder)
    assert handshake(broker.tls, folder) == "broker.example"
    if defaults:
        with pytest.raises(ssl.SSLCertVerificationError):
            handshake(ssl.create_default_context(cafile=folder / "ca.crt"), folder)


def test_the_servers_own_certificate_may_be_named(folder):
    assert handshake(client_context(folder / "server.crt"), folder) == "broker.example"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "der"])
def test_the_file_may_be_saved_in_another_encoding(folder, tmp_path, encoding):
    text = (folder / "ca.crt").read_text()
    saved = f"Zürich\n{text}".replace("\n", "\r\n")
    content = ssl.PEM_cert_to_DER_cert(text) if encoding == "der" else saved.encode(encoding)
    (tmp_path / "ca").write_bytes(content)
    assert handshake(client_context(tmp_path / "ca"), folder) == "broker.example"


def test_another_authority_another_name_and_an_empty_file_are_refused(folder, tmp_path):
    for authority, name in (("other.crt", "broker.example"), ("ca.crt", "camera.example")):
        with pytest.raises(ssl.SSLCertVerificationError):
            handshake(client_context(folder / authority), folder, name)
    (tmp_path / "empty").touch()
    with pytest.raises(ssl.SSLError):
        client_context(tmp_path / "empty")
