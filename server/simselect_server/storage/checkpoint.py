"""Folding SQLite's write-ahead log into the database while no commit can happen.

In SQLite 3.7.0 to 3.51.2, a checkpoint that starts while another connection's commit resets the
log can lose that commit: https://sqlite.org/wal.html#the_wal_reset_bug. SQLite's automatic
checkpoints run outside the write lock, so they are turned off, and these take their place.
"""

import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from sqlalchemy import Engine

from simselect_server.storage.session import Session

# About where SQLite would checkpoint. A log that is reset is cut back to this size, so a longer
# file means that the log has filled up again.
LOG_BYTES = 4 * 2**20
PRAGMAS = ("PRAGMA wal_autocheckpoint = 0", f"PRAGMA journal_size_limit = {LOG_BYTES}")


def log_of(database: Path) -> str:
    return f"{os.path.realpath(database)}-wal"


def checkpoint_if_due(engine: Engine, log: str) -> None:
    try:
        if os.stat(log).st_size <= LOG_BYTES:
            return
    except OSError:
        return
    # A connection cannot checkpoint inside its own transaction, so a second one holds the lock.
    # The modes that take the lock themselves go on without it when it is busy.
    lock = Session(engine, write=True)
    try:
        # If the disk is full the log is still whole, and the next write reports the trouble.
        with suppress(sqlite3.OperationalError), closing(engine.raw_connection()) as connection:
            cursor = connection.cursor()
            cursor.execute("PRAGMA wal_checkpoint(PASSIVE)")
            cursor.fetchall()
    finally:
        lock.roll_back()
