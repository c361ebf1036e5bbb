"""Starting and stopping the server; health and reflection."""

import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from sqlalchemy import make_url

from simselect_protos import simselect_pb2 as pb
from simselect_protos.calls import CALLS, SERVICE_NAME
from simselect_protos.errors import Error
from simselect_server.api.service import Service
from tests.support.server import Server
from tests.support.tools import need
from tests.support.wire import Grpc, Http

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and permissions")
SERVING, NOT_SERVING = 1, 2
STUDY = {"study": "s", "designs": {"grid": {"x": [1, 2]}}, "settings": {"budget": 40}}


def refusal_to_start(storage, *arguments, prefix=()):
    command = [*prefix, sys.executable, "-m", "simselect", "serve", "--storage", storage]
    done = subprocess.run(
        list(map(str, [*command, "--port", 0, *arguments])),
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 1, done.stderr
    (line,) = done.stderr.splitlines()
    assert line.startswith("Error: ")
    return line


def test_health(rpc, http):
    check = health_pb2_grpc.HealthStub(rpc.channel).Check
    for service in ("", SERVICE_NAME):
        assert check(health_pb2.HealthCheckRequest(service=service)).status == SERVING
    assert rpc.send("/grpc.health.v1.Health/Check", b"\xff").status == "INVALID_ARGUMENT"
    assert http.request("GET", "/health").json == {"status": "serving"}


def test_reflection_describes_every_call(rpc):
    database = ProtoReflectionDescriptorDatabase(rpc.channel)
    assert SERVICE_NAME in database.get_services()
    service = DescriptorPool(database).FindServiceByName(SERVICE_NAME)
    assert [method.name for method in service.methods] == list(CALLS)


@posix_only
@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
def test_a_signal_lets_calls_under_way_finish(embedded, name):
    with (
        Server(embedded, "--http-port", 0) as server,
        Grpc(server) as rpc,
        Http(server) as http,
        Http(server) as idle,
        ThreadPoolExecutor(1) as pool,
    ):
        assert server.log.splitlines()[-1].endswith(f"Serving {embedded} at {server.storage}")
        idle.call("CreateStudy", **STUDY)
        idle.call("Ask", study="s", count=2)
        watch = health_pb2_grpc.HealthStub(rpc.channel).Watch(health_pb2.HealthCheckRequest())
        assert next(watch).status == SERVING
        # Another program's lock keeps both calls waiting until the signal has come.
        with closing(sqlite3.connect(embedded)) as rival:
            rival.execute("BEGIN IMMEDIATE")
            tell = pb.TellRequest(study="s", outcomes=[pb.Outcome(run_id=1, value=1)])
            over_grpc = rpc.channel.unary_unary(f"/{SERVICE_NAME}/Tell").future(
                tell.SerializeToString()
            )
            body = b'{"study": "s", "outcomes": [{"run_id": 2, "value": 2}]}'
            http.connection.request("POST", "/v1/Tell", body, http.headers)
            over_http = pool.submit(http.connection.getresponse)
            assert rpc.send("/grpc.health.v1.Health/Check", b"").status == "OK"
            assert idle.request("GET", "/health").status == 200
            server.process.send_signal(getattr(signal, name))
            assert next(watch).status == NOT_SERVING
            watch.cancel()
        over_grpc.result()
        assert over_http.result().status == 200
        assert server.process.wait(60) == 0
        assert f"Stopping on {name}" in server.log
        assert server.log.endswith("INFO Stopped\n")
        assert "Traceback" not in server.log
    assert not os.path.exists(f"{embedded}-wal")
    assert Service(embedded).get_study(pb.GetStudyRequest(study="s")).study.spent == 2


@pytest.mark.parametrize("flag", ["--port", "--http-port"])
def test_a_busy_port_is_refused_and_no_database_is_made(open_server, embedded, flag):
    port = open_server.port if flag == "--port" else open_server.http.rpartition(":")[2]
    line = refusal_to_start(embedded, "--host", "localhost", flag, port)
    assert f"127.0.0.1:{port}: the port is in use" in line
    assert line.endswith(f"Choose another with {flag}.")
    assert not os.path.exists(embedded)


def test_beyond_loopback_with_no_token_is_refused(embedded):
    assert "--insecure" in refusal_to_start(embedded, "--host", "0.0.0.0")


def test_a_damaged_database_is_refused_untouched(tmp_path):
    path = tmp_path / "studies.db"
    service = Service(str(path))
    service.cache.database.open()
    service.close()
    damaged = path.read_bytes()[:4096] + b"\xff" * (path.stat().st_size - 4096)
    path.write_bytes(damaged)
    assert "is damaged" in refusal_to_start(path, "--http-port", 0)
    assert path.read_bytes() == damaged


def test_a_database_in_a_missing_folder_is_refused(tmp_path):
    assert "that its folder exists" in refusal_to_start(tmp_path / "missing" / "studies.db")


@posix_only
def test_a_read_only_database_is_refused(embedded):
    service = Service(embedded)
    service.cache.database.open()
    service.close()
    os.chmod(embedded, 0o444)
    prefix = []
    if os.geteuid() == 0:  # root may write to anything, until it gives that right up
        prefix = [need(shutil.which("setpriv"), "setpriv"), "--bounding-set", "-dac_override"]
    assert "cannot be written" in refusal_to_start(embedded, prefix=prefix)


def test_postgresql_s_password_is_in_no_log_or_error(postgresql):
    url = make_url(postgresql).set(username="nobody_at_all", password="pa55-w0rd")
    line = refusal_to_start(url.render_as_string(hide_password=False))
    assert "nobody_at_all:***@" in line
    assert "pa55" not in line

    with Server(postgresql, "--http-port", 0) as server, Http(server) as http:
        http.call("CreateStudy", **STUDY)
        with psycopg.connect(postgresql, autocommit=True) as admin:
            admin.execute("ALTER TABLE studies RENAME TO hidden")
            try:
                reply, metrics = http.send("ListStudies", {}), http.request("GET", "/metrics")
            finally:
                admin.execute("ALTER TABLE hidden RENAME TO studies")
        assert (reply.status, reply.reason) == (503, "STORAGE")
        assert b"simselect_database_up 0" in metrics.body
        assert "ERROR ListStudies over http: STORAGE" in server.log
        assert f":{make_url(postgresql).password}@" not in server.log + reply.message


@pytest.mark.parametrize(
    "storage",
    [
        "postgresql://me:pa55@{closed}/db",
        "postgresql://me@{closed}/db?password=pa55",
        "postgresql://me:pa55%40%2F@{closed}/db?sslpassword=pa55&nonsense=1",
        "postgresql://me:x@pa55@{closed}/db",
        "postgresql://me:x@127.0.0.1:{port}/pa55@{closed}/db",
        "postgresql://me:pa55/db",
        "mysql://me:pa55@{closed}/db",
        "postgresql:/me:pa55@{closed}/db",
        "host=127.0.0.1 port={port} password=pa55",
    ],
)
def test_a_mistyped_database_url_does_not_show_its_password(storage, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        port = unused.getsockname()[1]
        with pytest.raises(Error) as refusal:
            Service(storage.format(closed=f"127.0.0.1:{port}", port=port)).cache.database.open()
    assert "pa55" not in "".join(traceback.format_exception(refusal.value))
