"""SQLite's WAL-reset race needs a commit during a checkpoint, so none may be possible then."""

import os
import sqlite3
from contextlib import closing

from simselect_server.storage import checkpoint
from tests.faults.cases import create


def is_locked(path):
    with closing(sqlite3.connect(path, timeout=0)) as other:
        try:
            other.execute("BEGIN IMMEDIATE")
        except sqlite3.OperationalError:
            return True
        return False


def test_every_checkpoint_holds_the_write_lock_and_the_log_stays_short(embedded, monkeypatch):
    connect, connections, locked = sqlite3.connect, [], []

    def traced(*arguments, **named):
        connection = connect(*arguments, **named)
        if "check_same_thread" in named:  # one of simselect's own
            connections.append(connection)
            connection.set_trace_callback(
                lambda sql: "wal_checkpoint" in sql and locked.append(is_locked(embedded))
            )
        return connection

    monkeypatch.setattr(sqlite3, "connect", traced)
    study, longest = create(embedded, 600, procedure="equal", objective="0"), 0
    outputs = {"0": 1.5} | {f"{number:0>400}": 1.5 for number in range(50)}
    while runs := study.ask(10):
        study.tell_many((run, outputs) for run in runs)
        longest = max(longest, os.path.getsize(f"{embedded}-wal"))
    assert {each.execute("PRAGMA wal_autocheckpoint").fetchone() for each in connections} == {(0,)}
    assert 2 <= len(locked) <= 10
    assert all(locked)
    assert longest < 1.25 * checkpoint.LOG_BYTES < os.path.getsize(embedded)
