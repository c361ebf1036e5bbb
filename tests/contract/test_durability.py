"""Acknowledged means stored, and dead workers cost nothing."""

import signal
import sys
import time

import pytest

import simselect
from simselect._worker import leases as _leases
from tests.support.models import noisy, start_script, story


def test_a_killed_worker_loses_nothing_and_its_successor_takes_its_runs_at_once(create, storage):
    study, untouched = create(), create(name="untouched")
    script = """
        study = simselect.load_study("study", sys.argv[1])
        runs = study.ask(10)
        for run in runs[:7]:
            study.tell(run, noisy(run))
        print(*[run.id for run in runs[7:]], flush=True)
        sys.stdin.read()
    """
    with start_script(script, storage, stdin=-1) as worker:
        held = list(map(int, worker.stdout.readline().split()))
        worker.kill()
    assert study.result().spent == 7
    again = study.ask(3)
    assert [run.id for run in again] == held
    study.tell_many((run, noisy(run)) for run in again)
    study.optimize(noisy)
    untouched.optimize(noisy)
    assert story(study) == story(untouched)


def test_an_expired_run_goes_out_again_and_a_late_result_counts_if_it_is_first(create):
    study = create()
    (slow,) = study.ask(lease=0.05)
    time.sleep(0.1)
    (again,) = study.ask()
    assert again == slow
    study.tell(slow, 1.0)
    with pytest.warns(UserWarning, match=f"Run {slow.id} was already told"):
        study.tell(again, 2.0)
    assert [record.value for record in study.history()] == [1.0]


def test_a_result_after_a_stop_is_stored_and_counts_once_the_study_is_extended(create):
    study = create()
    first, late = study.ask(2)
    study.tell(first, 1.0)
    study.stop()
    study.tell(late, 2.0)
    assert (study.result().spent, study.result().stop_reason) == (1, "stopped")
    assert [record.counted for record in study.history()] == [True, False]
    assert study.ask() == []
    study.extend()
    assert (study.result().spent, study.finished) == (2, False)


def test_a_living_process_keeps_its_runs_past_their_first_lease(create, monkeypatch):
    monkeypatch.setattr(_leases, "LEASE_SECONDS", 1.5)
    monkeypatch.setattr(_leases, "RENEW_SECONDS", 0.05)
    monkeypatch.setattr(_leases, "_keeper", _leases._Keeper())
    study = create()
    (held,) = study.ask()
    time.sleep(1.7)
    assert study.ask(lease=60)[0].id != held.id


def test_a_script_that_ends_gives_back_its_runs_but_not_those_on_a_timed_lease(create, storage):
    study = create()
    script = """
        study = simselect.load_study("study", sys.argv[1])
        study.ask(2, lease=3600), study.ask(3)
    """
    with start_script(script, storage) as worker:
        assert worker.wait() == 0
    assert study.info().runs_out == 2
    assert [run.id for run in study.ask(3)] == [3, 4, 5]


def test_an_interrupt_tells_what_finished_and_gives_back_the_rest(create):
    study, finished = create(), []

    def interrupted(run):
        if len(finished) == 12:
            raise KeyboardInterrupt
        finished.append(run.id)
        return noisy(run)

    with pytest.raises(KeyboardInterrupt) as interrupt:
        study.optimize(interrupted)
    assert "To resume" in interrupt.value.__notes__[0]
    assert [record.id for record in study.history()] == finished
    assert study.info().runs_out == 0


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_ends_worker_processes_and_leaves_no_run_out(create, storage):
    study = create(budget=100_000)
    script = """
        import time
        def simulate(run):
            if run.id == 9:
                print("stuck", flush=True)
                time.sleep(600)
            time.sleep(0.01)
            return noisy(run)
        try:
            simselect.load_study("study", sys.argv[1]).optimize(simulate, workers=2)
        except KeyboardInterrupt:
            sys.exit(130)
    """
    with start_script(script, storage) as worker:
        assert worker.stdout.readline() == "stuck\n"
        worker.send_signal(signal.SIGINT)
        assert worker.stdout.read() == ""  # it ends only when the last process has
        assert worker.wait() == 130
    assert study.info().runs_out == 0
    assert study.info().spent >= 7


def test_a_study_goes_on_through_a_killed_server_to_the_same_end(server):
    def create(name):
        designs = simselect.grid(i=range(6))
        return simselect.create_study(name, designs, budget=300, seed=5, storage=server.storage)

    killed, untouched = create("killed"), create("untouched")

    def simulate(run):
        if run.id in (25, 170):
            server.kill()
            server.start()
        return noisy(run)

    killed.optimize(simulate)
    untouched.optimize(noisy)
    assert story(killed) == story(untouched)
