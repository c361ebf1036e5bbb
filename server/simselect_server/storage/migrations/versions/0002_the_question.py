"""A study's settings become one value, and a run keeps every output of the question as a number."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_SETTINGS = (
    *("direction", "budget", "confidence", "indifference", "top", "procedure", "options"),
    *("objective", "common_seeds", "seed"),
)


def upgrade() -> None:
    op.add_column("runs", sa.Column("more_values", sa.LargeBinary))
    op.add_column(
        "runs", sa.Column("losses", sa.Integer, nullable=False, server_default=sa.text("0"))
    )
    op.add_column(
        "runs", sa.Column("on_trial", sa.Boolean, nullable=False, server_default=sa.false())
    )
    _add_simulators()
    op.add_column("progress", sa.Column("lone_output", sa.Text))
    op.create_table(
        "snapshots",
        sa.Column("study_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("mark", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("memory", sa.Text, nullable=False),
        sa.Column("runs_out", sa.Text, nullable=False),
    )
    op.add_column("studies", sa.Column("settings", sa.Text))
    op.add_column("studies", sa.Column("constrained_parameters", sa.Text))
    op.add_column("studies", sa.Column("baseline", sa.BigInteger))
    _gather_settings()
    with op.batch_alter_table("studies", table_kwargs={"sqlite_autoincrement": True}) as studies:
        for name in _SETTINGS:
            studies.drop_column(name)
        studies.alter_column("settings", nullable=False)
        studies.alter_column("constrained_parameters", nullable=False)


def _add_simulators() -> None:
    op.create_table(
        "simulators",
        sa.Column("study_id", sa.BigInteger, primary_key=True),
        sa.Column("digest", sa.Text, primary_key=True),
        sa.Column("place", sa.BigInteger, nullable=False),
        sa.Column("message", sa.LargeBinary, nullable=False),
    )
    # An empty message stands for the unknown simulator that gave the results so far.
    unknown = "INSERT INTO simulators SELECT study_id, '', 0, :empty FROM progress WHERE spent > 0"
    op.get_bind().execute(sa.text(unknown), {"empty": b""})


def _gather_settings() -> None:
    run = op.get_bind().execute
    for row in run(sa.text("SELECT * FROM studies")).mappings().all():
        settings = {name: row[name] for name in _SETTINGS if row[name] is not None}
        settings["options"] = json.loads(row["options"])
        settings["common_seeds"] = bool(row["common_seeds"])
        run(
            sa.text(
                "UPDATE studies SET settings = :text, constrained_parameters = '[]' WHERE id = :id"
            ),
            {"id": row["id"], "text": json.dumps(settings, ensure_ascii=False)},
        )
        if row["objective"] is None:
            _note_lone_output(row["id"])


def _note_lone_output(study: int) -> None:
    run = op.get_bind().execute
    named = (
        "SELECT outputs FROM runs WHERE study_id = :id AND outputs IS NOT NULL AND length IS NULL"
    )
    if outputs := run(sa.text(f"{named} ORDER BY id LIMIT 1"), {"id": study}).scalar():
        run(
            sa.text("UPDATE progress SET lone_output = :name WHERE study_id = :id"),
            {"id": study, "name": next(iter(json.loads(outputs)))},
        )
