"""Alembic's entry point. `storage.versions` passes in the connection and owns the transaction."""

from alembic import context

from simselect_server.storage import schema

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=schema.metadata,
    version_table=schema.VERSION_TABLE,
    render_as_batch=True,
)
context.run_migrations()
