"""Scratch databases on the PostgreSQL server that SIMSELECT_TEST_POSTGRES names."""

import os
import shutil
import socket
import subprocess
import uuid
from contextlib import contextmanager

import psycopg
from sqlalchemy import make_url

from benchmarks.processes import free_port, wait_until
from tests.support.tools import need

URL = os.environ.get("SIMSELECT_TEST_POSTGRES")
MISSING = (
    "No PostgreSQL to test on. Set SIMSELECT_TEST_POSTGRES to the URL of a server on which "
    "the tests may create databases."
)


@contextmanager
def scratch_database(options=""):
    need(URL, "PostgreSQL")
    name = f"simselect_{uuid.uuid4().hex}"
    with psycopg.connect(URL, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name} {options}")
        try:
            yield make_url(URL).set(database=name).render_as_string(hide_password=False)
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def pooled(url, folder):
    """The URL of the same database behind a PgBouncer in transaction mode."""
    program = need(shutil.which("pgbouncer") or shutil.which("/usr/sbin/pgbouncer"), "PgBouncer")
    direct, port = make_url(url), free_port()
    login = f"user={direct.username}" + (f" password={direct.password}" if direct.password else "")
    (settings := folder / "pgbouncer.ini").write_text(
        f"[databases]\n* = host={direct.host} port={direct.port or 5432} {login}\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        "auth_type = any\npool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1\n"
    )
    as_user = ["--user", "nobody"] if os.geteuid() == 0 else []  # it refuses to run as root

    def listens():
        assert process.poll() is None, "PgBouncer did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([program, "--quiet", *as_user, settings]) as process:
        try:
            wait_until(listens, "PgBouncer")
            yield direct.set(host="127.0.0.1", port=port).render_as_string(hide_password=False)
        finally:
            process.kill()
