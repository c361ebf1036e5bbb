"""Recognising a database, and bringing it to the present format."""

from pathlib import Path

from sqlalchemy import Connection, Engine, inspect

from simselect_protos.errors import StorageError
from simselect_server.storage import schema
from simselect_server.storage.session import POSTGRES_BEGIN_WRITE, execute_patiently

# Any number: it names the PostgreSQL lock that keeps two servers from migrating at once.
_MIGRATION_LOCK = 0x51A15E1EC7
_FIRST_VERSION = "0001"
# An extension's tables and views are no sign of another program, and nor are those of a later
# schema on the search path, unless they are ours.
_POSTGRES_TABLES = """
    SELECT relname FROM pg_class
    WHERE relkind IN ('r', 'p', 'v') AND pg_table_is_visible(oid)
        AND relnamespace IN (
            SELECT oid FROM pg_namespace WHERE nspname = current_schema()
            UNION SELECT relnamespace FROM pg_class WHERE relname = %s AND pg_table_is_visible(oid)
        )
        AND oid NOT IN (
            SELECT objid FROM pg_depend WHERE classid = 'pg_class'::regclass AND deptype = 'e'
        )
    ORDER BY relkind, relname
"""


def stored_version(connection: Connection, where: str) -> str | None:
    """None for an empty database. Refuses one that is foreign or newer, having only read it."""
    tables = _table_names(connection)
    if not tables:
        return None
    if schema.VERSION_TABLE not in tables:
        raise StorageError(
            f"{where} is not a simselect database: it holds another program's tables "
            f"({', '.join(tables[:3])}). It was not changed. Choose another storage."
        )
    query = f"SELECT version_num FROM {schema.VERSION_TABLE}"
    version = connection.exec_driver_sql(query).scalar()
    if version is not None and str(version) > schema.VERSION:
        raise StorageError(
            f"{where} was written by a newer simselect (format {version}; this release reads up "
            f"to {schema.VERSION}). It was not changed. Upgrade simselect."
        )
    if str(version) < _FIRST_VERSION or version is None:
        damage = "its format is not recorded"
    elif version == schema.VERSION and not _has_every_column(connection, tables):
        damage = "tables or columns are missing"
    else:
        return str(version)
    raise StorageError(f"{where} is damaged: {damage}. It was not changed. Restore a backup.")


def _table_names(connection: Connection) -> list[str]:
    if connection.dialect.name == "postgresql":
        return list(connection.exec_driver_sql(_POSTGRES_TABLES, (schema.VERSION_TABLE,)).scalars())
    inspector = inspect(connection)
    return inspector.get_table_names() or inspector.get_view_names()


def _has_every_column(connection: Connection, tables: list[str]) -> bool:
    def columns(name: str) -> set[str]:
        with connection.exec_driver_sql(f"SELECT * FROM {name} LIMIT 0") as nothing:
            return set(nothing.keys())

    return all(
        name in tables and columns(name) >= set(table.columns.keys())
        for name, table in schema.metadata.tables.items()
    )


def upgrade(engine: Engine, where: str) -> None:
    """Migrate in one transaction, so that a crash or a rival process finds all of it or none."""
    from alembic import command
    from alembic.config import Config

    with engine.connect() as connection:
        driver = connection.connection
        try:
            if engine.dialect.name == "sqlite":
                execute_patiently(driver.cursor(), "BEGIN IMMEDIATE")
            else:
                driver.cursor().execute(POSTGRES_BEGIN_WRITE)
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
            if stored_version(connection, where) != schema.VERSION:
                config = Config(attributes={"connection": connection})
                scripts = str(Path(__file__).with_name("migrations"))
                config.set_main_option("script_location", scripts.replace("%", "%%"))
                command.upgrade(config, "head")
            driver.commit()
        except BaseException:
            driver.rollback()
            raise
