"""One transaction on one connection."""

import time
from collections.abc import Iterable, Iterator, Sequence
from types import FrameType
from typing import Any

from sqlalchemy import Engine, PoolProxiedConnection

from simselect_server.storage.statements import Statement

LOCK_PATIENCE_SECONDS = 300


def is_busy(error: BaseException) -> bool:
    return str(getattr(error, "sqlite_errorname", "")).startswith("SQLITE_BUSY")


def execute_patiently(cursor: Any, sql: str) -> None:
    """Run a statement that needs SQLite's write lock.

    SQLite's own wait is kept short and repeated here, since Ctrl-C cannot interrupt it, and since
    it polls ever more slowly, which starves whoever has waited longest.
    """
    deadline = time.monotonic() + LOCK_PATIENCE_SECONDS
    while True:
        try:
            cursor.execute(sql)
            return
        except Exception as error:
            if not is_busy(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.001)


def waits_for_lock(frame: FrameType | None) -> bool:
    """An interrupt in such a frame leaves nothing half done."""
    return frame is not None and frame.f_code in (execute_patiently.__code__, is_busy.__code__)


class Session:
    def __init__(
        self, engine: Engine, *, write: bool, connection: PoolProxiedConnection | None = None
    ) -> None:
        """It takes over `connection`, or else takes one from the engine's pool."""
        self._dialect = engine.dialect
        self._connection = connection or engine.raw_connection()
        try:
            self._cursor: Any = self._connection.cursor()
            if self._dialect.name != "sqlite":
                self._cursor.execute("BEGIN" if write else "BEGIN ISOLATION LEVEL REPEATABLE READ")
            elif write:
                execute_patiently(self._cursor, "BEGIN IMMEDIATE")
            else:
                self._cursor.execute("BEGIN")
                # The first read fixes the snapshot, and must wait out another process's recovery.
                execute_patiently(self._cursor, "PRAGMA schema_version")
        except BaseException:
            self.roll_back()
            raise

    def run(self, statement: Statement, *params: object) -> None:
        self._cursor.execute(statement.text(self._dialect), params)

    def run_many(self, statement: Statement, rows: Iterable[Sequence[object]]) -> None:
        self._cursor.executemany(statement.text(self._dialect), rows)

    def all(self, statement: Statement, *params: object) -> list[Any]:
        self.run(statement, *params)
        found: list[Any] = self._cursor.fetchall()
        return found

    def one(self, statement: Statement, *params: object) -> Any:
        """The only row, or None."""
        found = self.all(statement, *params)
        return found[0] if found else None

    def chunks(self, statement: Statement, *params: object, size: int) -> Iterator[list[Any]]:
        """The rows, a few at a time. No other statement may run until the last is read."""
        self.run(statement, *params)
        while chunk := self._cursor.fetchmany(size):
            yield chunk

    def commit(self) -> PoolProxiedConnection:
        """The connection is then the caller's, to use again or to close."""
        try:
            self._cursor.execute("COMMIT")
        except BaseException:
            self.roll_back()
            raise
        return self._connection

    def roll_back(self) -> None:
        try:
            # A query that was left half read would keep SQLite's snapshot.
            self._cursor.close()
            self._connection.rollback()
        except Exception:
            self._connection.invalidate()
        self._connection.close()
