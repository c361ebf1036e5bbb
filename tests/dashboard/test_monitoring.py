"""`GetProgress` and `ListFailures`."""

import random

import pytest

import simselect
from simselect._transport.connection import Connection
from simselect_protos import simselect_pb2 as pb
from simselect_server.api.service import Service
from simselect_server.procedures import PROCEDURES
from simselect_server.studies.results import replay
from simselect_server.studies.state.leases import Clock
from tests.dashboard.site import advance, line_study, noisy


def checkpoints(connection):
    return list(connection.call("GetProgress", pb.GetProgressRequest(study="line")).checkpoints)


def close_race(run):
    return noisy(run) - 0.9 * run.params["x"]


def test_checkpoints_are_the_answers_that_the_study_gave(storage):
    study = line_study(storage, budget=96, direction="maximize", procedure="ocba")
    watcher, given = Connection(storage), {}
    while not study.finished:
        advance(study, 4, close_race)
        result = study.result()
        given[result.spent] = result.confidence, result.best.name
        if result.spent % 28 == 0:
            checkpoints(watcher)
    found = checkpoints(watcher)
    assert [each.spent for each in found] == list(range(4, 97, 4))
    assert not found[0].HasField("confidence")
    for each in found:
        confidence, best = given[each.spent]
        assert (each.confidence, each.best) == (pytest.approx(confidence or 0), best)


@pytest.mark.parametrize("procedure", sorted(set(PROCEDURES) - {"sdba", "auto-front"}))
def test_every_procedure_can_be_replayed(embedded, procedure, monkeypatch):
    monkeypatch.setattr(replay, "_MOST_CHECKPOINTS", 6)
    replayed = 0
    truth = {"means": list(range(5)), "stds": [1] * 5} if procedure in ("sapi", "dapi") else {}
    for goal in ({}, {"confidence": 0.9, "indifference": 0.5}, {"precision": 0.5}):
        try:
            study = line_study(embedded, procedure=procedure, options=truth, budget=160, **goal)
        except simselect.InvalidArgumentError:
            continue
        result = study.optimize(noisy)
        last = checkpoints(Connection(embedded))[-1]
        assert last.best == result.best == "x=0"
        assert last.confidence > 0.5
        simselect.delete_study("line", embedded)
        replayed += 1
    assert replayed


def test_a_replay_starts_again_when_late_results_come_to_count(embedded):
    study, watcher = line_study(embedded), Connection(embedded)
    advance(study, 10)
    late = study.ask(2)
    study.stop()
    study.tell_many((run, noisy(run)) for run in late)
    assert checkpoints(watcher)[-1].spent == 10
    study.extend()
    assert checkpoints(watcher)[-1].spent == 12
    assert checkpoints(watcher) == checkpoints(Connection(embedded))


def test_a_design_that_is_set_aside_does_not_hide_the_confidence(embedded):
    study = line_study(embedded, budget=32)
    result = study.optimize(lambda run: close_race(run) + 1 / (run.params["x"] - 4))
    assert result.designs[-1].set_aside
    assert checkpoints(Connection(embedded))[-1].confidence == pytest.approx(result.confidence)


def test_imports_are_replayed_by_round(embedded):
    rng = random.Random(1)
    line_study(embedded).import_results(
        simselect.ImportedResult(design=f"x={x}", value=rng.gauss(x, 1), key=f"{x} {n}")
        for x in range(5)
        for n in range(8)
    )
    reply = Connection(embedded).call("GetProgress", pb.GetProgressRequest(study="line"))
    assert next(each.spent for each in reply.checkpoints if each.HasField("confidence")) <= 10
    assert not reply.HasField("idle_seconds")


def test_failures_come_in_pages_with_the_latest_first(storage):
    study = line_study(storage)
    advance(study, 1)
    runs = study.ask(5)
    for run in runs:
        study.fail(run, f"reason {run.id}")
    request = pb.ListFailuresRequest(study="line", page_size=2)
    pages = [page.failures for page in Connection(storage).pages("ListFailures", request)]
    assert list(map(len, pages)) == [2, 2, 1]
    found = [(each.run_id, each.design, each.reason) for page in pages for each in page]
    assert found == [(run.id, run.design, f"reason {run.id}") for run in reversed(runs)]


class HandClock(Clock):
    now = 1e9

    def wall(self):
        return self.now


@pytest.mark.parametrize(("workers", "seconds"), [(1, 2), (1, 900), (20, 600)])
def test_the_pace_leaves_out_pauses_but_not_slow_runs(embedded, workers, seconds):
    line_study(embedded, budget=10_000, procedure="equal")
    clock = HandClock()
    service = Service(embedded, clock=clock)
    ask = pb.AskRequest(study="line", count=1)
    out = [service.ask(ask).runs[0] for _ in range(workers)]

    def work(rounds):
        for _ in range(rounds):
            clock.now += seconds - 0.01 * workers
            for place, run in enumerate(out):
                clock.now += 0.01
                outcome = pb.Outcome(run_id=run.id, value=run.id % 7)
                told = service.tell(pb.TellRequest(study="line", outcomes=[outcome], next_ask=ask))
                out[place] = told.next_ask.runs[0]

    def progress():
        return service.get_progress(pb.GetProgressRequest(study="line"))

    work(1)
    assert not progress().HasField("spent_per_second")
    for _ in range(2):
        work(5)
        clock.now += 86400
        assert progress().idle_seconds == 86400
        assert not progress().HasField("spent_per_second")
    work(5)
    assert progress().spent_per_second == pytest.approx(workers / seconds, rel=0.1)
