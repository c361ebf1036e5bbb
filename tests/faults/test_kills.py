"""SIGKILL of servers and workers at random moments."""

import random
import time
from concurrent.futures import ThreadPoolExecutor

import simselect
from benchmarks.kill_server import trial
from benchmarks.processes import ForkedServer, context, wait_until
from tests.faults.cases import assert_spent_exactly, create, simulate


def test_nothing_acknowledged_is_lost_when_servers_and_workers_are_killed(tmp_path):
    audit = trial(tmp_path, kills=5, workers=8)
    assert audit.passed, audit
    # Only a killed worker's last batch or two can be stored without a receipt.
    assert audit.acknowledged >= audit.budget - 9 * audit.worker_kills


def slowly(run):
    time.sleep(0.005)
    return simulate(run)


def script(path, started):
    started.send(None)
    create(path, 600, options={"increment": 5}, load_if_exists=True).optimize(slowly)


def test_a_script_killed_at_any_moment_ends_as_one_left_alone(embedded, spawn):
    rng = random.Random(0)
    # The first kills fall while the file and the study are created.
    for longest in [0.01, 0.03, 0.05, 0.1, 0.1, 0.2, 0.2, 0.3, 0.3, 0.3, 0.3, 0.3]:
        starts, started = context.Pipe(duplex=False)
        child = spawn(script, embedded, started)
        starts.recv()
        time.sleep(rng.uniform(longest / 2, longest))
        child.kill()
    study = create(embedded, 600, options={"increment": 5}, load_if_exists=True)
    assert not study.finished
    calm = create(":memory:", 600, options={"increment": 5})
    assert study.optimize(simulate).designs == calm.optimize(simulate).designs
    assert list(study.history()) == list(calm.history())


def test_two_servers_on_postgresql_finish_while_one_is_killed(
    postgresql, spawn, tmp_path, monkeypatch
):
    doomed, survivor = (ForkedServer(spawn, postgresql, tmp_path) for _ in range(2))
    study = create(survivor.storage, 503)
    handles = [simselect.load_study("study", each.storage) for each in (doomed, survivor) * 3]
    monkeypatch.setenv("SIMSELECT_RETRY_SECONDS", "0")
    acknowledged, moved = [], []

    def work(handle):
        runs = []
        while runs or not study.finished:
            try:
                runs = runs or handle.ask(2, lease=2)
                time.sleep(0.01)
                handle.tell_many((run, simulate(run)) for run in runs)
            except simselect.UnavailableError:  # move on, as a load balancer would
                moved.append(handle)
                handle = study
            else:
                acknowledged.extend((handle is handles[0], run.id) for run in runs)
                runs = []

    with ThreadPoolExecutor(len(handles)) as pool:
        working = [pool.submit(work, handle) for handle in handles]
        wait_until(lambda: sum(first for first, _ in acknowledged) >= 20, "both servers to work")
        doomed.kill()
        told_before = {run_id for _, run_id in acknowledged}
        assert told_before <= {record.id for record in study.history()}
        for worker in working:
            worker.result()
    assert len(moved) == 3
    assert_spent_exactly(study, 503)
