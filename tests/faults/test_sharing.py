"""Many processes on one database."""

import os
import sqlite3
import time
from contextlib import closing

import pytest

import simselect
from benchmarks.processes import context
from tests.faults.cases import assert_spent_exactly, create, simulate
from tests.support import postgres


def create_or_load_and_work(storage, barrier):
    # With no retries, even a passing lock error shows.
    os.environ["SIMSELECT_RETRY_SECONDS"] = "0"
    barrier.wait()
    study = create(storage, 403, seed=None, load_if_exists=True)
    return study.optimize(simulate).study.seed


@pytest.mark.parametrize("kind", ["embedded", "served"])
def test_32_processes_create_or_load_one_study_at_once(kind, embedded, spawn, request):
    storage = request.getfixturevalue("server").storage if kind == "served" else embedded
    barrier = context.Barrier(32)
    workers = [spawn(create_or_load_and_work, storage, barrier) for _ in range(32)]
    assert len({worker.result() for worker in workers}) == 1
    assert simselect.list_studies(storage) == ["study"]
    assert_spent_exactly(simselect.load_study("study", storage), 403)


def test_processes_that_meet_an_empty_postgresql_database_set_it_up_once(spawn):
    with postgres.scratch_database() as url:
        barrier = context.Barrier(4)
        workers = [spawn(create_or_load_and_work, url, barrier) for _ in range(4)]
        assert len({worker.result() for worker in workers}) == 1
        assert_spent_exactly(simselect.load_study("study", url), 403)


def work_in_step(storage, barrier):
    study, told = simselect.load_study("study", storage), []
    # In step for a while, so that each is sure to build on the others' writes.
    for _ in range(20):
        barrier.wait()
        for run in study.ask(2):
            study.tell(run, simulate(run))
            told.append(run.id)
    for run in study.runs():
        time.sleep(0.001)
        study.tell(run, simulate(run))
        told.append(run.id)
    return told, study.result().to_dict()


def test_two_embedded_processes_and_a_server_share_one_file(server, spawn):
    study, barrier = create(server.storage, 401), context.Barrier(3)
    storages = (server.database, server.database, server.storage)
    workers = [spawn(work_in_step, storage, barrier) for storage in storages]
    told, results = zip(*(worker.result() for worker in workers), strict=True)
    assert all(told)
    assert sorted(run_id for each in told for run_id in each) == list(range(1, 402))
    assert results[0] == results[1] == results[2]
    assert_spent_exactly(study, 401)


def test_a_long_read_holds_no_write_up_and_keeps_its_snapshot(server):
    study = create(server.storage, 100)
    study.optimize(simulate)
    with closing(sqlite3.connect(server.database)) as analyst:
        rows = analyst.execute("SELECT id FROM runs")
        rows.fetchone()
        study.extend(budget=300)
        study.optimize(simulate)
        create(server.database, 400, load_if_exists=True).optimize(simulate)
        assert len(rows.fetchall()) == 99
    assert_spent_exactly(study, 400)


def test_a_half_read_history_holds_nothing_up(embedded):
    study = create(embedded, 100)
    study.optimize(simulate)
    history = study.history()
    next(history)
    with closing(sqlite3.connect(embedded, timeout=0)) as other:
        is_blocked, _, _ = other.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
    assert not is_blocked
    assert len(list(history)) == 99
