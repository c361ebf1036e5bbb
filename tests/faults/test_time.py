"""Leases when the date jumps, and when the server has been away."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from simselect_protos import simselect_pb2 as pb
from simselect_server.api.service import Service
from simselect_server.studies.state.ledger import GRACE_SECONDS
from tests.faults.cases import assert_spent_exactly, create, simulate
from tests.faults.clock import FakeClock

YEAR = 365 * 86_400


@pytest.fixture
def clock():
    return FakeClock()


@pytest.fixture
def start(embedded, clock):
    """Starts the service on a file that holds one study."""
    create(embedded)
    return lambda served=True: Service(embedded, served=served, clock=clock)


def ask(service, worker, lease=60):
    request = pb.AskRequest(study="study", worker=worker, lease_seconds=lease)
    return service.ask(request).runs[0].id


def renew(service, worker, run_id):
    request = pb.RenewLeasesRequest(study="study", worker=worker, run_ids=[run_id])
    assert not service.renew_leases(request).lost_run_ids


@pytest.mark.parametrize("jump", [YEAR, -YEAR])
@pytest.mark.parametrize("then", ["nothing", "extend"])
def test_a_jump_of_the_date_neither_ends_nor_lengthens_a_lease(start, clock, jump, then):
    service = start()
    clock.wait(1000)
    held = ask(service, "ann")
    clock.date += jump
    clock.wait(30)
    if then == "extend":  # the study is then read from the file again
        service.extend_study(pb.ExtendStudyRequest(study="study", budget=300))
    clock.wait(29)
    assert ask(service, "bob") != held
    clock.wait(2)
    assert ask(service, "bob") == held


@pytest.mark.parametrize("skew", [YEAR, -YEAR])
def test_busy_servers_whose_dates_differ_respect_each_others_leases(start, embedded, clock, skew):
    other_clock = FakeClock()
    other_clock.date += skew
    one, other = start(), Service(embedded, served=True, clock=other_clock)

    def wait(seconds):
        clock.wait(seconds)
        other_clock.wait(seconds)

    ask(other, "bob", lease=YEAR)
    held = ask(one, "ann")
    for _ in range(3):
        wait(15)
        assert ask(other, "bob", lease=YEAR) != held
        renew(one, "ann", held)
    ask(other, "bob", lease=YEAR)
    wait(61)
    assert ask(other, "bob") == held


@pytest.mark.parametrize("lease", [60, 3600])
def test_after_a_long_outage_only_silent_workers_lose_their_runs(start, clock, lease):
    service = start()
    alive, dead = ask(service, "ann", lease), ask(service, "bob", lease)
    service.close()
    clock.wait(86_400)
    service, grace = start(), min(lease, GRACE_SECONDS)
    clock.wait(grace - 1)
    assert ask(service, "cat") not in (alive, dead)
    renew(service, "ann", alive)
    clock.wait(2)
    assert ask(service, "cat") == dead
    assert ask(service, "cat") != alive


def test_an_embedded_process_waits_for_no_lease_that_ended_long_ago(start, clock):
    held = ask(start(served=False), "ann")
    clock.wait(61)
    assert ask(start(served=False), "bob") == held


def test_a_worker_keeps_its_runs_through_a_days_outage(server):
    study = create(server.storage)
    held = study.ask(5)
    server.kill()
    with closing(sqlite3.connect(server.database)) as connection, connection:
        connection.execute("UPDATE runs SET updated_at = updated_at - 86400")
    with ThreadPoolExecutor(1) as other_worker:
        asking = other_worker.submit(study.ask, 5)
        server.start()
        others = asking.result()
    assert len({*held, *others}) == 10
    study.tell_many((run, simulate(run)) for run in held + others)
    study.optimize(simulate)
    assert_spent_exactly(study, 200)
