"""Connections to PostgreSQL that behave alike whatever the server's settings, encoding or pooler.

This module imports the optional driver, so it is loaded only for a PostgreSQL storage.
"""

import codecs
import re
from contextlib import closing
from functools import cache
from typing import Any

import psycopg
from psycopg.abc import Buffer
from psycopg.types.string import StrDumperUnknown, TextLoader
from sqlalchemy import URL, Engine, create_engine, event

# A writer that has sent nothing for this long is taken for frozen.
FROZEN_SECONDS = 30.0

_APPLICATION = "simselect"
# The URL may override these.
_DEFAULTS = {
    "connect_timeout": 10,
    "application_name": _APPLICATION,
    # Notices within a minute that the database's machine has gone.
    "keepalives_idle": 30,
    "keepalives_interval": 10,
    "keepalives_count": 3,
}
# PostgreSQL's own timeout misses a client that froze in the middle of a batch of statements.
_END_FROZEN_WRITERS = """
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = current_user AND application_name = %s
        AND backend_xid IS NOT NULL AND wait_event_type = 'Client'
        AND state_change < clock_timestamp() - make_interval(secs => %s)
"""
# ASCII's "substitute" character starts each escape, and every server encoding has it.
_ESCAPE_MARK = "\x1a"
_ESCAPE = re.compile(_ESCAPE_MARK + r"U\+(10[0-9A-F]{4}|[0-9A-F]{4,5});")
_MAY_NEED_ESCAPE = re.compile(f"[^\0-\x7f]|{_ESCAPE_MARK}")


def engine(url: URL) -> Engine:
    defaults = {name: value for name, value in _DEFAULTS.items() if name not in url.query}
    created = create_engine(
        url,
        isolation_level="AUTOCOMMIT",
        paramstyle="format",
        pool_pre_ping=True,
        pool_size=8,
        max_overflow=24,
        pool_reset_on_return=None,
        use_native_hstore=False,
        connect_args=defaults | {"client_encoding": "UTF8"},
    )
    event.listen(created, "connect", _adapt, insert=True)
    return created


def end_frozen_writers(engine: Engine) -> None:
    """Roll back the writes of this role's simselect processes that have gone silent."""
    with closing(engine.raw_connection()) as connection:
        connection.cursor().execute(_END_FROZEN_WRITERS, (_APPLICATION, FROZEN_SECONDS))


def _adapt(connection: "psycopg.Connection[Any]", _: object) -> None:
    connection.autocommit = True
    # A pooler makes up the process id that it announces. Behind one, each transaction may get
    # another session, which lacks the statements that this connection prepared.
    real_pid = connection.execute("SELECT pg_backend_pid()").fetchone()
    if real_pid != (connection.info.backend_pid,):
        connection.prepare_threshold = None
    encoding = connection.info.parameter_status("server_encoding") or "UTF8"
    if encoding not in ("UTF8", "SQL_ASCII"):  # SQL_ASCII stores any bytes
        connection.adapters.register_dumper(str, _escaping_dumper(encoding))
        connection.adapters.register_loader("text", _UnescapingLoader)


@cache
def _escaping_dumper(encoding: str) -> type[StrDumperUnknown]:
    """Return an adapter that writes each character that `encoding` lacks as its code point."""
    try:
        codec = codecs.lookup(encoding.replace("WIN", "cp").replace("KOI8", "koi8_")).name
    except LookupError:
        codec = "ascii"

    def escaped(match: re.Match[str]) -> str:
        character = match[0]
        survives = character.encode(codec, "ignore").decode(codec, "ignore") == character
        if survives and character != _ESCAPE_MARK:
            return character
        return f"{_ESCAPE_MARK}U+{ord(character):04X};"

    class EscapingDumper(StrDumperUnknown):
        def dump(self, obj: str) -> Buffer | None:
            return super().dump(_MAY_NEED_ESCAPE.sub(escaped, obj))

    return EscapingDumper


class _UnescapingLoader(TextLoader):
    def load(self, data: Buffer) -> str:
        return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), str(data, "utf-8"))
