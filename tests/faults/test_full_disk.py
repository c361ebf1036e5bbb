"""A disk that fills up, as a limit on the size of the files that one process may write."""

import os
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

import simselect
from simselect_server.storage.backup import backup
from tests.faults.cases import assert_spent_exactly, create, simulate

resource = pytest.importorskip("resource")


@contextmanager
def room_for(size, pid=None):
    def limit(*limits):
        if pid is None:
            return resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        return resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)

    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    limit(size, hard)
    try:
        yield
    finally:
        limit(soft, hard)


def fill_and_free(storage, database, pid=None):
    os.environ["SIMSELECT_RETRY_SECONDS"] = "0"
    study, told = create(storage, 300), set()
    # Uneven steps, so that the disk fills at different points of a commit.
    for step in range(8):
        room = Path(f"{database}-wal").stat().st_size + 30_000 + 2_500 * step
        with room_for(room, pid), pytest.raises(simselect.StorageError, match=r"disk .* full"):  # noqa: PT012
            while True:
                for run in study.ask():
                    study.tell(run, simulate(run))
                    told.add(run.id)
        with room_for(room, pid):
            assert {record.id for record in study.history()} == told
            assert study.result().spent == len(told)
    assert told
    assert study.optimize(simulate).designs == create(":memory:", 300).optimize(simulate).designs
    assert_spent_exactly(simselect.load_study("study", database), 300)
    with closing(sqlite3.connect(database)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_an_embedded_study_says_so_and_goes_on_once_there_is_room(embedded, spawn):
    spawn(fill_and_free, embedded, embedded).result()


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="Only Linux limits another process")
def test_a_server_says_so_and_goes_on_once_there_is_room(server, spawn):
    spawn(fill_and_free, server.storage, server.database, server.child.process.pid).result()
    assert "full" in server.log


def create_on_a_full_disk(folder):
    for room in (0, 4096, 20_000, 40_000):
        path = folder / f"{room}.db"
        with room_for(room), pytest.raises(simselect.StorageError, match=r"disk .* full"):
            create(path)
        assert create(path).optimize(simulate).spent == 200


def test_a_database_that_could_not_be_created_can_be_later(tmp_path, spawn):
    spawn(create_on_a_full_disk, tmp_path).result()


def back_up_to_a_full_disk(database, folder):
    study = create(database)
    study.optimize(simulate)
    with room_for(40_000), pytest.raises(simselect.StorageError, match="has room"):
        backup(database, folder / "copy.db")


def test_a_backup_that_does_not_fit_leaves_nothing_behind(embedded, tmp_path, spawn):
    (folder := tmp_path / "backups").mkdir()
    spawn(back_up_to_a_full_disk, embedded, folder).result()
    assert not list(folder.iterdir())
