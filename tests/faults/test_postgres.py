"""PostgreSQL as administrators set it up, and clients that freeze."""

import os
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import psycopg
import pytest
import sqlalchemy

import simselect
from benchmarks.processes import wait_until
from simselect_server.storage import database, session, statements
from simselect_server.storage import postgres as storage
from tests.faults.cases import assert_spent_exactly, create, simulate
from tests.support import postgres


@pytest.fixture
def impatient(monkeypatch):
    """The waits for a lock are cut from tens of seconds to tenths."""
    begin = session.POSTGRES_BEGIN_WRITE.replace("lock_timeout = '3s'", "lock_timeout = '200ms'")
    monkeypatch.setattr(session, "POSTGRES_BEGIN_WRITE", begin)
    monkeypatch.setattr(session, "QUIET_SECONDS", 0.1)
    monkeypatch.setattr(storage, "FROZEN_SECONDS", 0.5)


def execute(url, sql):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(sql)
        return cursor.fetchall() if cursor.description else None


def freeze_once_in_a_write(url, in_a_batch):
    study, run_many = simselect.load_study("study", url), session.Session.run_many
    runs = study.ask(3, lease=0.5)

    def freeze():
        session.Session.run_many = run_many
        os.kill(os.getpid(), signal.SIGSTOP)

    def freezing_after_first(rows):
        for number, row in enumerate(rows):
            if number == 1:
                freeze()
            yield row

    def freezing_run_many(self, statement, rows):
        if not in_a_batch:
            freeze()
        run_many(self, statement, freezing_after_first(rows) if in_a_batch else rows)

    session.Session.run_many = freezing_run_many
    study.tell_many((run, simulate(run)) for run in runs)


@pytest.mark.parametrize("in_a_batch", [False, True])
def test_a_client_frozen_in_a_write_is_cut_off_and_goes_on_when_it_thaws(
    in_a_batch, postgresql, spawn, impatient
):
    study = create(postgresql, 60)
    frozen = spawn(freeze_once_in_a_write, postgresql, in_a_batch)
    wait_until(lambda: psutil.Process(frozen.process.pid).status() == "stopped", "the freeze")
    with pytest.warns(UserWarning, match="locked by another program"):
        study.optimize(simulate)
    os.kill(frozen.process.pid, signal.SIGCONT)
    frozen.result()
    assert_spent_exactly(study, 60)


def test_another_programs_lock_is_named_and_left_alone(postgresql, impatient, monkeypatch):
    study = create(postgresql, 60)
    monkeypatch.setattr(database, "POSTGRES_LOCK_PATIENCE_SECONDS", 1)
    monkeypatch.setenv("SIMSELECT_RETRY_SECONDS", "0")
    with psycopg.connect(postgresql) as analyst:
        analyst.execute("SELECT * FROM progress FOR UPDATE")
        with (
            pytest.warns(UserWarning, match="locked"),
            pytest.raises(simselect.StorageError, match="stays locked by another program"),
        ):
            study.ask()
        assert analyst.execute("SELECT handed_out FROM progress").fetchall() == [(0,)]
    assert study.optimize(simulate).spent == 60


def test_a_long_wait_for_a_sqlite_file_draws_a_warning_too(embedded, impatient, monkeypatch):
    study = create(embedded, 60)
    monkeypatch.setattr(session, "LOCK_PATIENCE_SECONDS", 0.3)
    monkeypatch.setenv("SIMSELECT_RETRY_SECONDS", "0")
    with closing(sqlite3.connect(embedded)) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.warns(UserWarning, match="locked"), pytest.raises(simselect.StorageError):
            study.ask()


def test_an_extensions_tables_and_views_are_not_another_programs():
    with postgres.scratch_database() as url:
        # Only a superuser may add pg_stat_statements or PostGIS, so a plain extension gets theirs.
        execute(
            url,
            "CREATE TABLE spatial_ref_sys (a int); CREATE VIEW pg_stat_statements AS SELECT 1;"
            "CREATE EXTENSION tcn; ALTER EXTENSION tcn ADD TABLE spatial_ref_sys;"
            "ALTER EXTENSION tcn ADD VIEW pg_stat_statements",
        )
        assert create(url, 60).optimize(simulate).spent == 60


def test_a_schema_of_our_own_may_stand_before_another_programs():
    with postgres.scratch_database() as url:
        execute(url, "CREATE TABLE runs (km int); CREATE SCHEMA AUTHORIZATION CURRENT_USER")
        assert create(url, 60).optimize(simulate).spent == 60
        assert execute(url, "TABLE public.runs") == []


def work_together(url, budget):
    def work(_):
        study = create(url, budget, load_if_exists=True)
        for run in study.runs():
            study.tell(run, simulate(run))
        return study

    with ThreadPoolExecutor(4) as pool:
        studies = list(pool.map(work, range(4)))
    assert_spent_exactly(studies[0], budget)


def test_workers_share_a_pgbouncer_in_transaction_mode(tmp_path, monkeypatch):
    monkeypatch.setenv("SIMSELECT_RETRY_SECONDS", "0")
    with postgres.scratch_database() as direct, postgres.pooled(direct, tmp_path) as url:
        work_together(url, 100)


def test_the_databases_own_defaults_change_nothing(monkeypatch, recwarn):
    monkeypatch.setenv("SIMSELECT_RETRY_SECONDS", "0")
    with postgres.scratch_database() as url:
        for setting in (
            "extra_float_digits = 0",
            "default_transaction_isolation = serializable",
            "synchronous_commit = off",
            "client_encoding = LATIN1",
        ):
            execute(url, f"ALTER DATABASE {sqlalchemy.make_url(url).database} SET {setting}")
        work_together(url, 100)
        study = create(url, name="待ち行列")
        (run,) = study.ask()
        for _ in range(2):
            study.tell(run, 0.1 + 0.2)
        assert [record.value for record in study.history()] == [0.1 + 0.2]
        assert not [each for each in recwarn if "already told" in str(each.message)]
        setting = statements.Statement(sqlalchemy.text("SHOW synchronous_commit"))
        with closing(database.Database(url)) as opened:
            assert opened.write_alone(lambda writing: writing.one(setting)) == ("on",)


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1", "WIN1251", "EUC_JP"])
def test_any_text_survives_any_encoding(encoding):
    texts = ["café", "очередь", "待ち行列 ¥‾", "🏥", "\x1aU+0041;"]
    with postgres.scratch_database(f"TEMPLATE template0 LOCALE 'C' ENCODING {encoding}") as url:
        designs = {text: {text: text} for text in texts}
        study = simselect.create_study("🏥 é", designs, budget=25, objective="費用", storage=url)
        study.fail(study.ask()[0], "расходится ✗")
        study.optimize(lambda run: {"費用": run.seed % 7})
        again = simselect.load_study("🏥 é", url)
        assert simselect.list_studies(url) == ["🏥 é"]
        assert again.designs() == designs
        assert {(each.design, *each.outputs) for each in again.history()} == {
            (text, "費用") for text in texts
        }
        if encoding == "LATIN1":  # what the encoding has stays as plain SQL expects it
            assert execute(url, "SELECT name FROM designs WHERE number = 0") == [("café",)]
