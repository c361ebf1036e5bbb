"""`close()` and `with`."""

import os

import psutil
import pytest

import simselect
from simselect._worker import leases
from simselect_protos import limits
from tests.support.models import noisy


def open_files(storage):
    return [each.path for each in psutil.Process().open_files() if each.path.startswith(storage)]


def test_a_closed_study_holds_no_file_and_says_that_it_is_closed(create, embedded):
    with create() as study:
        result = study.optimize(noisy)
        assert open_files(embedded)
    assert not open_files(embedded)
    assert not os.path.exists(f"{embedded}-wal")
    assert result.best.outputs["value"].n == result.best.n
    with pytest.raises(simselect.InvalidArgumentError, match=r"closed.*load_study"):
        study.info()
    study.close()


def test_calls_that_return_no_study_leave_no_file_open(create, embedded):
    create().close()
    with pytest.raises(simselect.AlreadyExistsError) as taken:
        create()
    with pytest.raises(simselect.NotFoundError) as missing:
        simselect.load_study("other", embedded)
    simselect.delete_study("study", embedded)
    assert simselect.list_studies(embedded) == []
    assert not open_files(embedded)
    del taken, missing  # their tracebacks held the connections until now


def test_closing_gives_back_only_this_handle_s_runs_that_have_no_lease(create, storage):
    staying = create(storage=storage)
    staying.ask(2)
    with simselect.load_study("study", storage) as leaving:
        leaving.ask(1, lease=600)
        given_back = leaving.ask(4)
    assert staying.info().runs_out == 3
    assert not leases._keeper.kept[staying._link.leases].closed
    assert staying.ask(4) == given_back
    staying.close()


def test_a_large_result_reads_its_summaries_after_the_study_is_closed(create, embedded):
    with create(budget=20_004, procedure="equal") as study:
        while runs := study.ask(limits.RUNS_PER_MESSAGE):
            study.tell_many((run, run.seed % 7) for run in runs)
        result = study.result()
    assert result._fetcher
    assert result.best.outputs["value"].n == 5001
    assert not open_files(embedded)
