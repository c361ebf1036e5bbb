"""The token, TLS, and web pages from elsewhere."""

import base64
import os
import re
import ssl
from http.client import HTTPException

import pytest
import trustme
from cryptography.hazmat.primitives import serialization
from starlette.routing import Mount

import simselect
from simselect_protos import simselect_pb2 as pb
from simselect_protos.errors import (
    AuthenticationError,
    InvalidArgumentError,
    UnavailableError,
)
from simselect_server.access import Access, Tls, Token
from simselect_server.api.service import Service
from simselect_server.dispatch import Dispatcher
from simselect_server.web.app import application
from simselect_server.web.guard import Guard
from tests.support.server import Server
from tests.support.wire import Grpc, Http


def routes_of(routes, prefix=""):
    for route in routes:
        path = prefix + re.sub(r"\{.*?\}", "x", route.path)
        if isinstance(route, Mount):
            yield "GET", f"{path}/x"
            yield from routes_of(route.routes, path)
        else:
            yield from ((method, path) for method in sorted(route.methods))


LOCAL = Access("127.0.0.1", ("127.0.0.1",))
ROUTES = list(routes_of(application(Dispatcher(Service(":memory:")), LOCAL).routes))
METHODS = [
    *(
        f"/{service.full_name}/{method.name}"
        for service in pb.DESCRIPTOR.services_by_name.values()
        for method in service.methods
    ),
    "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
    "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
]


def wrong_tokens(token):
    return [None, "wrong", token[:-1], token + "0", token.upper()]


def basic(password):
    return {"Authorization": "Basic " + base64.b64encode(f"me:{password}".encode()).decode()}


def test_every_grpc_call_needs_the_token(guarded, keys):
    with Grpc(guarded, ca=keys.ca) as rpc:
        for method in METHODS:
            for token in wrong_tokens(keys.token):
                metadata = [("authorization", f"Bearer {token}")] if token else []
                reply = rpc.send(method, b"", metadata=metadata)
                assert (reply.status, reply.reason) == ("UNAUTHENTICATED",) * 2, method
            reply = rpc.send(method, b"", metadata=[("authorization", f"Bearer {keys.token}")])
            assert reply.status in ("OK", "INVALID_ARGUMENT"), method
        assert rpc.send("/grpc.health.v1.Health/Check", b"").status == "OK"


def test_every_route_but_health_needs_the_token(guarded, keys):
    assert {("POST", "/v1/Tell"), ("GET", "/metrics"), ("GET", "/health")} <= set(ROUTES)
    with Http(guarded, ca=keys.ca) as http:
        for method, path in ROUTES:
            for token in wrong_tokens(keys.token):
                for given in ({"Authorization": token and f"Bearer {token}"}, basic(token)):
                    reply = http.request(method, path, headers=given)
                    assert reply.status == (200 if path == "/health" else 401), path
            for given in ({"Authorization": f"bearer {keys.token}"}, basic(keys.token)):
                assert http.request(method, path, headers=given).status in (200, 307, 400, 404), (
                    path
                )


def test_a_browser_is_asked_for_a_password(guarded, keys):
    with Http(guarded, ca=keys.ca) as http:
        assert http.request("GET", "/").headers["www-authenticate"].startswith("Basic ")
        for garbled in ("Basic", "Basic é", "Basic !!!", "Bearer", "Bearer é", keys.token):
            assert http.request("GET", "/", headers={"Authorization": garbled}).status == 401
        for path in ("/health/../metrics", "/health/", "//health", "/nowhere"):
            assert http.request("GET", path).status == 401


def test_the_client_works_with_the_token_and_a_private_ca(guarded, keys, monkeypatch):
    monkeypatch.setenv("SIMSELECT_RETRY_SECONDS", "0")
    monkeypatch.setenv("SIMSELECT_CA_FILE", str(keys.ca))
    with pytest.raises(AuthenticationError, match="needs a token"):
        simselect.list_studies(guarded.storage)
    monkeypatch.setenv("SIMSELECT_TOKEN", "a-near-miss")
    with pytest.raises(AuthenticationError, match="not this server's"):
        simselect.list_studies(guarded.storage)
    monkeypatch.setenv("SIMSELECT_TOKEN", keys.token)
    study = simselect.create_study("safe", ["a", "b"], budget=40, storage=guarded.storage)
    assert len(study.ask(3)) == 3

    assert re.search(r"WARNING A request over grpc from \S*127.0.0.1\S*: UNAUTH", guarded.log)
    assert keys.token[:-1] not in guarded.log.lower()
    assert "a-near-miss" not in guarded.log


def test_neither_port_serves_without_tls_or_to_a_client_that_trusts_another_ca(
    guarded, keys, tmp_path
):
    stranger = tmp_path / "other.pem"
    trustme.CA().cert_pem.write_to_path(stranger)
    for ca, failure in ((None, (OSError, HTTPException)), (stranger, ssl.SSLCertVerificationError)):
        with Grpc(guarded, keys.token, ca) as rpc:
            assert rpc.send("ListStudies", b"").status == "UNAVAILABLE"
        with Http(guarded, keys.token, ca) as http, pytest.raises(failure):
            http.send("ListStudies", {})


def test_a_token_from_the_environment_guards_a_server_with_no_tls(embedded):
    environment = os.environ | {"SIMSELECT_TOKEN": "s3cret"}
    with Server(embedded, "--host", "localhost", env=environment) as server:
        with Grpc(server) as stranger, Grpc(server, "s3cret") as worker:
            assert stranger.send("ListStudies", bytes(60 * 2**20)).status == "UNAUTHENTICATED"
            assert worker.send("ListStudies", b"").status == "OK"
        assert server.http is None
        assert "s3cret" not in server.log


def test_the_flag_comes_first_and_then_the_variables(tmp_path, monkeypatch):
    assert Token.find(None) is None
    (tmp_path / "flag").write_bytes(b"\xef\xbb\xbfflag\r\n")
    (tmp_path / "file").write_text("file")
    monkeypatch.setenv("SIMSELECT_TOKEN_FILE", str(tmp_path / "file"))
    assert Token.find(None).matches(b"file")
    monkeypatch.setenv("SIMSELECT_TOKEN", "variable")
    assert Token.find(None).matches(b"variable")
    assert Token.find(tmp_path / "flag").matches(b"flag")
    assert "variable" not in repr(Access.of("127.0.0.1", Token.find(None), None, insecure=False))


@pytest.mark.parametrize("content", [None, "", " \n", "secret\nsecond", "secreté", "secret" * 999])
def test_a_token_that_cannot_be_used_never_leaves_the_server_open(tmp_path, content):
    if content is not None:
        (tmp_path / "token").write_text(content, encoding="utf-8")
    with pytest.raises(InvalidArgumentError, match="token") as refusal:
        Token.find(tmp_path / "token")
    assert "secret" not in str(refusal.value).replace(str(tmp_path), "")


def test_an_empty_variable_is_a_mistake(monkeypatch):
    monkeypatch.setenv("SIMSELECT_TOKEN", "")
    with pytest.raises(InvalidArgumentError, match="SIMSELECT_TOKEN is empty"):
        Token.find(None)


def test_beyond_loopback_needs_a_token_or_insecure():
    with pytest.raises(InvalidArgumentError, match=r"--token-file .* --insecure"):
        Access.of("0.0.0.0", None, None, insecure=False)
    assert not Access.of("0.0.0.0", None, None, insecure=True).loopback
    assert not Access.of("0.0.0.0", Token(b"t"), None, insecure=False).loopback
    assert Access.of("localhost", None, None, insecure=False).loopback
    with pytest.raises(UnavailableError, match="no address of this machine"):
        Access.of("a..b", None, None, insecure=True)


def test_unusable_certificates_are_explained(keys, tmp_path):
    other, locked = tmp_path / "other", tmp_path / "locked"
    trustme.CA().private_key_pem.write_to_path(other)
    locked.write_bytes(
        serialization.load_pem_private_key(keys.key.read_bytes(), None).private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.BestAvailableEncryption(b"phrase"),
        )
    )
    for certificate, key, said in [
        (keys.certificate, None, "both --tls-cert and --tls-key"),
        (keys.certificate, tmp_path / "missing", "key file .* cannot be read"),
        (keys.certificate, other, "is not the key of"),
        (keys.certificate, locked, "no passphrase"),
        (keys.token_file, keys.key, "in PEM"),
    ]:
        with pytest.raises(InvalidArgumentError, match=said):
            Tls.find(certificate, key)


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example:8080"},
        {"Host": "127.0.0.1.rebound.example"},
        {"Host": "localhost.rebound.example"},
        {"Host": "intranet"},
        {"Origin": "https://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
)
def test_a_page_from_elsewhere_reaches_no_route(http, headers):
    for method, path in [*ROUTES, ("OPTIONS", "/v1/Tell")]:
        reply = http.request(method, path, headers=headers)
        assert reply.status == 403, path
        assert "access-control-allow-origin" not in reply.headers


def test_own_names_are_admitted(http, open_server):
    for host in ("localhost:1", "LOCALHOST.", "127.0.0.1", "[::1]:8080"):
        assert http.send("ListStudies", {}, {"Host": host}).status == 200
    reply = http.send("ListStudies", {}, {"Origin": open_server.http})
    assert reply.status == 200
    assert reply.headers["cross-origin-resource-policy"] == "same-origin"
    assert reply.headers["x-frame-options"] == "DENY"


def test_an_insecure_server_admits_local_names_only():
    guard = Guard(None, Access("0.0.0.0", ("0.0.0.0",)), None)
    admitted = [guard.is_own(host) for host in ("container:80", "192.0.2.7", "rebound.example")]
    assert admitted == [True, True, False]


def test_with_a_token_any_name_may_lead_to_the_server(guarded, keys):
    with Http(guarded, keys.token, keys.ca) as http:
        assert http.send("ListStudies", {}, {"Host": "proxy.example"}).status == 200
        assert http.send("ListStudies", {}, {"Origin": "https://proxy.example"}).status == 403


@pytest.mark.parametrize(
    "kind",
    [None, "text/plain", "text/plain;application/json", "application/x-www-form-urlencoded"],
)
def test_what_a_form_can_send_changes_nothing(http, kind):
    request = {"study": "s", "designs": {"grid": {"x": [1]}}, "settings": {"budget": 40}}
    assert http.send("CreateStudy", request, {"Content-Type": kind}).status == 415
    assert http.call("ListStudies")["studies"] == []
