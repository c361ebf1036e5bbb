"""Recognising a database, and bringing it to the present format."""

from pathlib import Path

from sqlalchemy import Connection, Engine, inspect

from simselect_protos.errors import StorageError
from simselect_server.storage import schema
from simselect_server.storage.session import execute_patiently

# Any number: it names the PostgreSQL lock that keeps two servers from migrating at once.
_MIGRATION_LOCK = 0x51A15E1EC7
_FIRST_VERSION = "0001"


def stored_version(connection: Connection, where: str) -> str | None:
    """None for an empty database. Refuses one that is foreign or newer, having only read it."""
    inspector = inspect(connection)
    tables = inspector.get_table_names() or inspector.get_view_names()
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
        if engine.dialect.name == "sqlite":
            execute_patiently(driver.cursor(), "BEGIN IMMEDIATE")
        else:
            connection.exec_driver_sql("BEGIN")
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
        try:
            if stored_version(connection, where) != schema.VERSION:
                config = Config(attributes={"connection": connection})
                scripts = str(Path(__file__).with_name("migrations"))
                config.set_main_option("script_location", scripts.replace("%", "%%"))
                command.upgrade(config, "head")
            driver.commit()
        except BaseException:
            driver.rollback()
            raise
