"""The first format."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _key(*names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, sa.BigInteger, primary_key=True, autoincrement=False) for name in names]


def _serial() -> sa.Column[Any]:
    return sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True)


def upgrade() -> None:
    _create_studies()
    _create_runs()
    op.create_table(
        "progress",
        *_key("study_id"),
        *_required(sa.BigInteger, "revision", "redefined_at", "planned_at", "next_run_id"),
        *_required(sa.BigInteger, "handed_out", "spent", "runs_out", "failures", "imported"),
        sa.Column("stop_reason", sa.Text),
    )
    op.create_table("plans", *_key("study_id"), *_required(sa.Text, "stage", "memory"))
    op.create_table(
        "designs",
        *_key("study_id", "number"),
        *_required(sa.Text, "name", "params"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "failures",
        _serial(),
        *_required(sa.BigInteger, "study_id", "run_id", "design"),
        sa.Column("worker", sa.Text),
        *_required(sa.Text, "reason"),
        *_required(sa.Double, "failed_at"),
    )
    op.create_index("failures_by_study", "failures", ["study_id", "id"])
    op.create_table("set_aside", *_key("study_id", "revision", "design"), sqlite_with_rowid=False)
    op.create_table(
        "uploads",
        sa.Column("upload_id", sa.Text, primary_key=True),
        sa.Column("page", sa.Integer, primary_key=True),
        *_required(sa.Integer, "design_count"),
        *_required(sa.Double, "uploaded_at"),
        *_required(sa.Text, "designs"),
    )


def _create_studies() -> None:
    op.create_table(
        "studies",
        _serial(),
        sa.Column("name", sa.Text, nullable=False, unique=True),
        *_required(sa.Text, "uid", "direction"),
        sa.Column("budget", sa.BigInteger),
        sa.Column("confidence", sa.Double),
        sa.Column("indifference", sa.Double),
        *_required(sa.Integer, "top"),
        *_required(sa.Text, "procedure", "rule", "options"),
        sa.Column("objective", sa.Text),
        *_required(sa.Boolean, "common_seeds"),
        *_required(sa.BigInteger, "seed"),
        sa.Column("grid", sa.Text),
        *_required(sa.BigInteger, "first_design_count", "design_count"),
        *_required(sa.Boolean, "unpaired_imports"),
        *_required(sa.Text, "creation_id", "extension_id"),
        *_required(sa.Double, "created_at"),
        sqlite_autoincrement=True,
    )


def _create_runs() -> None:
    op.create_table(
        "runs",
        *_key("study_id", "id"),
        *_required(sa.BigInteger, "design"),
        *_required(sa.Integer, "replication"),
        sa.Column("seed", sa.BigInteger),
        sa.Column("length", sa.Integer),
        *_required(sa.Text, "state"),
        *_required(sa.BigInteger, "revision"),
        *_required(sa.Integer, "failures"),
        sa.Column("worker", sa.Text),
        sa.Column("request_id", sa.Text),
        sa.Column("lease_seconds", sa.Double),
        *_required(sa.Double, "updated_at"),
        sa.Column("value", sa.Double),
        sa.Column("outputs", sa.Text),
        sa.Column("import_key", sa.Text),
        sqlite_with_rowid=False,
    )
    op.create_index("runs_by_revision", "runs", ["study_id", "revision"])
    imported = sa.text("import_key IS NOT NULL")
    op.create_index(
        "runs_by_import_key",
        "runs",
        ["study_id", "import_key"],
        unique=True,
        sqlite_where=imported,
        postgresql_where=imported,
    )
