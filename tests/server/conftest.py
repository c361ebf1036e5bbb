import secrets
from types import SimpleNamespace

import pytest
import trustme

from tests.support.server import Server
from tests.support.wire import Grpc, Http


@pytest.fixture(scope="session")
def open_server(tmp_path_factory):
    """Both ports, with no token. It is shared: do not stop it."""
    with Server(tmp_path_factory.mktemp("open") / "studies.db", "--http-port", 0) as server:
        yield server


@pytest.fixture
def http(open_server):
    with Http(open_server) as client:
        for study in client.call("ListStudies")["studies"]:
            client.call("DeleteStudy", study=study["name"])
        yield client


@pytest.fixture
def rpc(open_server):
    with Grpc(open_server) as client:
        yield client


@pytest.fixture(scope="session")
def keys(tmp_path_factory):
    """A token, a private CA, and a certificate that it issued, in files."""
    folder, authority = tmp_path_factory.mktemp("keys"), trustme.CA()
    keys = SimpleNamespace(
        token=secrets.token_hex(16),
        **{name: folder / name for name in ("token_file", "ca", "certificate", "key")},
    )
    keys.token_file.write_text(keys.token + "\n")
    issued = authority.issue_cert("127.0.0.1")
    authority.cert_pem.write_to_path(keys.ca)
    issued.cert_chain_pems[0].write_to_path(keys.certificate)
    issued.private_key_pem.write_to_path(keys.key)
    return keys


@pytest.fixture(scope="session")
def guarded(tmp_path_factory, keys):
    """Both ports, with the token and TLS. It is shared: do not stop it."""
    with Server(
        tmp_path_factory.mktemp("guarded") / "studies.db",
        *("--http-port", 0, "--token-file", keys.token_file),
        *("--tls-cert", keys.certificate, "--tls-key", keys.key),
    ) as server:
        yield server
