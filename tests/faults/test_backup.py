"""`simselect backup`."""

import sqlite3
import sys
from contextlib import closing

import pytest

import simselect
from benchmarks.processes import wait_until
from simselect.cli import main
from simselect_server.storage.backup import backup
from tests.faults.cases import assert_spent_exactly, create, simulate


def work_without_pause(storage):
    study = simselect.load_study("study", storage)
    for run in study.runs():
        study.tell(run, simulate(run))


def command(*arguments):
    sys.argv = ["simselect", *map(str, arguments)]
    main()


def test_copies_taken_during_a_study_are_whole_and_resume(server, spawn, tmp_path):
    study = create(server.storage, 1_000_000)
    worker = spawn(work_without_pause, server.storage)
    (folder := tmp_path / "backups").mkdir()
    acknowledged = {}
    for name in ("first.db", "second.db", "third.db"):
        wait_until(lambda: study.info().spent > max(acknowledged.values(), default=0), "a result")
        acknowledged[name] = study.info().spent
        spawn(command, "backup", folder / name, "--storage", server.database).result()
    worker.kill()
    assert {path.name for path in folder.iterdir()} == acknowledged.keys()
    original = list(study.history())
    for name, spent in acknowledged.items():
        with closing(sqlite3.connect(folder / name)) as connection:
            assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            (counter,) = connection.execute("SELECT spent FROM progress").fetchone()
        copy = simselect.load_study("study", folder / name)
        assert list(copy.history()) == original[:counter]
        assert counter >= spent
        # It goes on with the very runs that the original went on with.
        for run in copy.runs():
            if run.id > len(original):
                break
            copy.tell(run, simulate(run))
        assert list(copy.history()) == original


def test_a_copy_holds_the_commits_that_a_killed_server_left_in_its_log(server, tmp_path):
    create(server.storage).optimize(simulate)
    server.kill()
    backup(server.database, tmp_path / "copy.db")
    assert_spent_exactly(simselect.load_study("study", tmp_path / "copy.db"), 200)


def test_a_backup_overwrites_nothing_and_creates_no_database(embedded, tmp_path):
    with pytest.raises(simselect.StorageError, match="no database at"):
        backup(embedded, tmp_path / "copy.db")
    assert not list(tmp_path.iterdir())
    create(embedded)
    (taken := tmp_path / "taken").write_text("last week's")
    with pytest.raises(simselect.AlreadyExistsError, match="taken exists"):
        backup(embedded, taken)
    assert taken.read_text() == "last week's"
    with pytest.raises(simselect.StorageError, match="folder exists"):
        backup(embedded, tmp_path / "missing" / "copy.db")


def test_a_backup_does_not_migrate_its_source(tmp_path):
    # An empty file is the oldest format of all.
    (source := tmp_path / "studies.db").touch()
    backup(str(source), tmp_path / "copy.db")
    assert source.read_bytes() == b""
