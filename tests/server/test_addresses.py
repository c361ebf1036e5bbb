"""The client finds a server by any name that the system knows, and reads files from Windows."""

import socket

import pytest
import trustme

import simselect
from simselect._transport.connection import Connection
from simselect_protos import simselect_pb2 as pb
from simselect_server.access import Tls, Token
from tests.support.server import Server


@pytest.fixture
def names(monkeypatch):
    """Names that only the system's resolver knows, as it knows those of WINS, mDNS or LDAP."""
    known, look_up = {}, socket.getaddrinfo

    def getaddrinfo(host, *arguments, **named):
        if not known.get(host):
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [found for each in known[host] for found in look_up(each, *arguments, **named)]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    monkeypatch.setenv("SIMSELECT_RETRY_SECONDS", "0")
    return known


def test_a_name_is_looked_up_by_the_system_and_again_after_a_failure(open_server, names):
    connection = Connection(f"grpc://head-node.localhost:{open_server.port}")

    def call():
        return connection.call("ListStudies", pb.ListStudiesRequest())

    with pytest.raises(simselect.UnavailableError, match=r"head-node.* cannot be looked up"):
        call()
    names["head-node.localhost"] = ["::1"]  # where the server does not listen
    with pytest.raises(simselect.UnavailableError, match="Cannot reach"):
        call()
    names["head-node.localhost"] = ["::1", "127.0.0.1"]
    assert isinstance(call(), pb.ListStudiesResponse)


def test_the_certificate_must_be_for_the_name_that_was_given(embedded, tmp_path, monkeypatch):
    authority, pem, ca = trustme.CA(), tmp_path / "server.pem", tmp_path / "ca.pem"
    authority.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(pem)
    authority.cert_pem.write_to_path(ca)
    monkeypatch.setenv("SIMSELECT_CA_FILE", str(ca))
    monkeypatch.setenv("SIMSELECT_RETRY_SECONDS", "0")
    with Server(embedded, "--tls-cert", pem, "--tls-key", pem) as server:
        assert simselect.list_studies(f"grpcs://localhost:{server.port}") == []
        with pytest.raises(simselect.UnavailableError):
            simselect.list_studies(f"grpcs://127.0.0.1:{server.port}")


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le", "utf-8"])
def test_files_that_powershell_wrote_are_read(encoding, guarded, keys, tmp_path, monkeypatch):
    for variable, original in {"TOKEN": keys.token_file, "CA": keys.ca}.items():
        text = "\ufeff" + original.read_text().replace("\n", "\r\n")
        (tmp_path / variable).write_bytes(text.encode(encoding))
        monkeypatch.setenv(f"SIMSELECT_{variable}_FILE", str(tmp_path / variable))
    assert Token.find(None).matches(keys.token.encode())
    with pytest.raises(simselect.NotFoundError):
        simselect.load_study("no such study", guarded.storage)


def test_a_certificate_in_utf_16_is_refused_for_that(keys, tmp_path):
    (certificate := tmp_path / "cert.pem").write_text(keys.certificate.read_text(), "utf-16")
    with pytest.raises(simselect.InvalidArgumentError, match=r"cert\.pem is in UTF-16"):
        Tls.find(certificate, keys.key)
