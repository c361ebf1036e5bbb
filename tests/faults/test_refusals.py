"""Databases that must not be used are refused, each in its own words, and left as they were."""

import shutil
import sqlite3
import subprocess
import sys
import warnings
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import psutil
import psycopg
import pytest

import simselect
from simselect_server.storage.backup import backup
from tests.faults.cases import create, simulate
from tests.support import postgres

FROZEN = Path(__file__).with_name("frozen") / "0001.db"
PAGE = 4096


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def after_a_crash(path, script):
    """The last commits are still in the write-ahead log, which a careless reader would fold in."""
    live = path.with_name("live")
    if path.exists():
        path.rename(live)
    with closing(sqlite3.connect(live)) as connection:
        connection.executescript(f"PRAGMA journal_mode = WAL; {script}")
        for suffix in ("", "-wal"):
            shutil.copy(f"{live}{suffix}", f"{path}{suffix}")
    live.unlink()


def overwrite(path, start, size):
    with path.open("r+b") as file:
        file.seek(start)
        file.write(b"\xa5" * size)


def spoil_runs(path):
    with closing(sqlite3.connect(path)) as connection:
        query = "SELECT rootpage FROM sqlite_master WHERE name = 'runs'"
        (page,) = connection.execute(query).fetchone()
    overwrite(path, (page - 1) * PAGE, PAGE)


def set_version(version):
    return f"UPDATE simselect_version SET version_num = '{version}'"


def anew(make, script):
    return lambda path: (path.unlink(), make(path, script))


FOREIGN, NEWER, DAMAGED = "is not a simselect database", "by a newer simselect", "is damaged"
SPOILERS = {
    "a table of results": (lambda path: path.write_text("design,cost\nA,1.5\n" * 50), FOREIGN),
    "one byte": (lambda path: path.write_text("7"), FOREIGN),
    "Optuna's": (anew(run_sql, "CREATE TABLE studies (a); CREATE TABLE trials (a)"), FOREIGN),
    "only a view": (anew(run_sql, "CREATE VIEW answer AS SELECT 42"), FOREIGN),
    "foreign, after a crash": (anew(after_a_crash, "CREATE TABLE invoices (a)"), FOREIGN),
    "newer": (lambda path: run_sql(path, set_version("9999")), NEWER),
    "newer, after a crash": (lambda path: after_a_crash(path, set_version("9999")), NEWER),
    "an unknown version": (lambda path: run_sql(path, set_version("")), DAMAGED),
    "a table dropped": (lambda path: run_sql(path, "DROP TABLE runs"), DAMAGED),
    "a column dropped": (lambda path: run_sql(path, "ALTER TABLE runs DROP outputs"), DAMAGED),
    "cut short": (lambda path: path.write_bytes(path.read_bytes()[: 20 * PAGE]), DAMAGED),
    "cut within a page": (lambda path: path.write_bytes(path.read_bytes()[:-2000]), DAMAGED),
    "its header overwritten": (lambda path: overwrite(path, 0, 100), DAMAGED),
    "a page overwritten": (spoil_runs, DAMAGED),
    "damaged, after a crash": (
        lambda path: (spoil_runs(path), after_a_crash(path, "UPDATE studies SET created_at = 1")),
        DAMAGED,
    ),
}


def contents(folder):
    """Without SQLite's index of the log, which every reader rebuilds and which holds no data."""
    return {path.name: path.read_bytes() for path in folder.iterdir() if "-shm" not in path.name}


@pytest.mark.parametrize("kind", SPOILERS)
def test_a_file_is_refused_untouched(kind, tmp_path):
    path, (spoil, message) = tmp_path / "studies.db", SPOILERS[kind]
    shutil.copy(FROZEN, path)
    spoil(path)
    before = contents(tmp_path)
    for use in (create, simselect.list_studies, lambda path: backup(str(path), tmp_path / "copy")):
        with pytest.raises(simselect.StorageError, match=f"studies.db .*{message}.* not changed"):
            use(path)
        assert contents(tmp_path) == before


def test_a_server_refuses_in_one_line(tmp_path):
    run_sql(path := tmp_path / "other.db", "CREATE TABLE invoices (a)")
    before = contents(tmp_path)
    command = [sys.executable, "-m", "simselect", "serve", "--port", "0", "--storage", path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100)
    (line,) = done.stderr.splitlines()
    assert done.returncode
    assert FOREIGN in line
    assert "invoices" in line
    assert contents(tmp_path) == before


def test_an_empty_file_is_a_new_database(tmp_path):
    (path := tmp_path / "made by mktemp").touch()
    assert create(path).optimize(simulate).spent == 200


def test_a_users_own_tables_and_views_may_stand_beside_ours(embedded):
    create(embedded)
    run_sql(embedded, "CREATE TABLE notes (a); CREATE VIEW best AS SELECT min(value) FROM runs")
    assert simselect.list_studies(embedded) == ["study"]


@pytest.mark.parametrize(
    ("is_ours", "script", "message"),
    [
        (False, "CREATE TABLE invoices (a int)", FOREIGN),
        (True, set_version("9999"), NEWER),
        (True, "DROP TABLE runs", DAMAGED),
    ],
)
def test_a_postgresql_database_is_refused_untouched(is_ours, script, message):
    with postgres.scratch_database() as url, psycopg.connect(url, autocommit=True) as connection:

        def tables():
            query = "SELECT tablename FROM pg_tables WHERE schemaname = 'public'"
            names = [name for (name,) in connection.execute(query)]
            return {name: connection.execute(f"TABLE {name}").fetchall() for name in names}

        if is_ours:
            create(url)
        connection.execute(script)
        before = tables()
        with pytest.raises(simselect.StorageError, match=message):
            create(url, name="another")
        assert tables() == before


@pytest.mark.parametrize(
    ("outer", "inner", "warns"),
    [
        ("ext4", "nfs4", True),
        ("ext4", "fuse.sshfs", True),
        ("ext4", "lustre", True),
        ("nfs4", "ext4", False),
    ],
)
def test_a_file_on_a_network_file_system_draws_a_warning(
    outer, inner, warns, tmp_path, monkeypatch
):
    # Mounting needs root, so the table of mounts is made up.
    (mount := tmp_path.resolve() / "mount").mkdir()
    mounts = [(tmp_path.anchor, outer), (mount, inner), (f"{mount}/studies", "cifs")]
    table = [SimpleNamespace(mountpoint=str(at), fstype=kind, opts="rw") for at, kind in mounts]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: table)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert create(mount / "studies.db").optimize(simulate).spent == 200
    said = [str(each.message) for each in caught if "network file system" in str(each.message)]
    assert len(said) == warns
    assert all("simselect serve" in text for text in said)
