"""An open database: checks it, hands out transactions, and explains what goes wrong with it."""

import os
import sqlite3
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from typing import Any, TypeVar

from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from simselect_protos.errors import StorageError
from simselect_server.storage import schema, versions
from simselect_server.storage.location import Location
from simselect_server.storage.session import Session, execute_patiently, is_busy
from simselect_server.storage.writer import Writer

Reply = TypeVar("Reply")

_SQLITE_TROUBLES = {
    "SQLITE_NOTADB": "is not a simselect database, nor any SQLite file, or its start is damaged. "
    "It was not changed. Choose another storage, or restore a backup.",
    "SQLITE_CORRUPT": "is damaged. It was not changed. Restore a backup, or salvage it with the "
    "sqlite3 program's .recover command.",
    "SQLITE_FULL": "cannot grow: the disk is full. Free some space and go on; "
    "all that was acknowledged is stored.",
    "SQLITE_IOERR": "cannot be written or read: the disk may be full or failing. Mend that and "
    "go on; all that was acknowledged is stored.",
    "SQLITE_CANTOPEN": "cannot be opened. Check that it names a file, that its folder exists, "
    "and that you may write there.",
    "SQLITE_READONLY": "cannot be written. Check that you may write to the file and its folder.",
    "SQLITE_BUSY": "stays locked by another program. Close that program and try again.",
}


class Database:
    """Nothing is opened, or created, before the first transaction."""

    def __init__(self, storage: str) -> None:
        self.location = Location.parse(storage)
        self._engine = self.location.engine()
        self._driver_errors = (self._engine.dialect.loaded_dbapi.Error, SQLAlchemyError)
        self._writer = Writer(self._engine)
        self._study_writers: dict[int, Writer] = {}
        self._opening = threading.Lock()
        self._opened = False
        # The engine's own cycles would keep the file open until a full garbage collection.
        weakref.finalize(self, _close, self._writer, self._engine)
        if self.location.path is not None:
            _files.add(self)

    def exists(self) -> bool:
        return self._opened or self.location.path is None or os.path.exists(self.location.path)

    def open(self) -> None:
        self._guarded(lambda: None)

    def verify(self) -> None:
        """Refuse it as `open` would, but neither migrate nor otherwise write to it."""
        try:
            with self._left_untouched():
                self._check()
        except self._driver_errors as error:
            raise self._explain(getattr(error, "orig", None) or error) from None

    def close(self) -> None:
        _close(self._writer, self._engine)

    def read(self, work: Callable[[Session], Reply]) -> Reply:
        """Do `work` on one snapshot. It holds no writer up."""
        if self.location == Location():  # memory has a single connection
            return self.write_alone(work)

        def on_snapshot() -> Reply:
            session = Session(self._engine, write=False)
            try:
                return work(session)
            finally:
                session.roll_back()

        return self._guarded(on_snapshot)

    def write(
        self,
        study_id: int,
        guard: AbstractContextManager[object],
        work: Callable[[Session], Reply],
        on_loss: Callable[[], None],
    ) -> Reply:
        """See `Writer.share`."""
        return self._guarded(lambda: self._writer_for(study_id).share(guard, work, on_loss))

    def write_alone(self, work: Callable[[Session], Reply], study_id: int = 0) -> Reply:
        return self._guarded(lambda: self._writer_for(study_id).alone(work))

    def _writer_for(self, study_id: int) -> Writer:
        # PostgreSQL locks rows, and two servers' transactions over several studies could deadlock.
        if self.location.url is None:
            return self._writer
        writers = self._study_writers
        return writers.get(study_id) or writers.setdefault(study_id, Writer(self._engine))

    def _guarded(self, action: Callable[[], Reply]) -> Reply:
        try:
            if not self._opened:
                self._open()
            return action()
        except self._driver_errors as error:
            # Not chained: a driver's error may quote the password.
            raise self._explain(getattr(error, "orig", None) or error) from None

    def _open(self) -> None:
        with self._opening:
            if self._opened:
                return
            with self._left_untouched():
                version = self._check()
                if self.location.path is not None:
                    with closing(self._engine.raw_connection()) as connection:
                        cursor = connection.cursor()
                        execute_patiently(cursor, "PRAGMA journal_mode = WAL")
                        cursor.fetchall()
                if version != schema.VERSION:
                    versions.upgrade(self._engine, str(self.location))
            self._opened = True
        if self.location.on_network_drive():
            warnings.warn(
                f"{self.location} is on a network file system, where SQLite's locks cannot be "
                "trusted. Keep the file on a local disk, run `simselect serve` there, and give "
                "workers storage='grpc://HOST:PORT'.",
                stacklevel=1,
            )

    @contextmanager
    def _left_untouched(self) -> Iterator[None]:
        """Close the database on an error, without changing it.

        The last connection to close folds in the log that a crash left, unless it is read-only.
        """
        path = self.location.path
        with ExitStack() as stack:
            if path is not None and os.path.exists(f"{os.path.realpath(path)}-wal"):
                with suppress(sqlite3.Error):
                    reader = sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)
                    stack.enter_context(closing(reader)).execute("PRAGMA schema_version").fetchall()
            try:
                yield
            except BaseException:
                self._engine.dispose()
                raise

    def _check(self) -> str | None:
        """The stored format's version. Nothing is written until the database is known as ours."""
        if self.location.is_one_stray_byte():
            raise StorageError(f"{self.location} {_SQLITE_TROUBLES['SQLITE_NOTADB']}")
        with self._engine.connect() as connection:
            if self.location.path is None:
                return versions.stored_version(connection, str(self.location))
            driver: Any = connection.connection
            cursor = driver.cursor()
            cursor.execute("BEGIN")
            try:
                execute_patiently(cursor, "PRAGMA quick_check(1)")
                if cursor.fetchall() != [("ok",)]:
                    raise StorageError(f"{self.location} {_SQLITE_TROUBLES['SQLITE_CORRUPT']}")
                return versions.stored_version(connection, str(self.location))
            finally:
                driver.rollback()

    def _explain(self, error: BaseException) -> StorageError:
        if isinstance(error, sqlite3.Error):
            name = "SQLITE_BUSY" if is_busy(error) else getattr(error, "sqlite_errorname", "")
            for code, trouble in _SQLITE_TROUBLES.items():
                if name.startswith(code):
                    return StorageError(f"{self.location} {trouble}")
        cause = self.location.without_password(" ".join(str(error).split()))
        return StorageError(
            f"The database {self.location} cannot be used: {cause[:300]}. "
            "Mend that and try again; all that was acknowledged is stored."
        )


def _close(writer: Writer, engine: Engine) -> None:
    writer.close()
    engine.dispose()


# A SQLite connection that crosses a fork leaves the child sure of locks that it does not hold.
_files: "weakref.WeakSet[Database]" = weakref.WeakSet()
_held_for_fork: list[Database] = []


def _close_for_fork() -> None:
    for database in list(_files):
        database._writer.lock.acquire()
        _held_for_fork.append(database)
        database.close()


def _resume_after_fork() -> None:
    while _held_for_fork:
        _held_for_fork.pop()._writer.lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_close_for_fork,
        after_in_parent=_resume_after_fork,
        after_in_child=_resume_after_fork,
    )
