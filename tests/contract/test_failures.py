"""A failure is no number."""

import math

import pytest

import simselect
from tests.support.models import noisy


@pytest.mark.parametrize("value", [math.nan, -math.inf, None, "1.5", [1.0, 2.0], {"a": 1, "b": 2}])
def test_tell_refuses_what_is_no_result_and_names_the_run(create, value):
    study = create()
    (run,) = study.ask()
    with pytest.raises(simselect.InvalidArgumentError, match=f"Run {run.id}"):
        study.tell(run, value)
    study.tell(run, 0)
    assert study.result().spent == 1


def test_a_failed_run_is_tried_twice_more_then_replaced_at_no_cost(create):
    study, attempts = create(), []

    def simulate(run):
        if (run.design, run.replication) == ("i=1", 2):
            attempts.append(run.seed)
            return math.nan if len(attempts) == 1 else 1 / 0
        return noisy(run)

    result = study.optimize(simulate)
    assert attempts == [attempts[0]] * 3
    assert result.spent == 100
    assert {design.name: design.failures for design in result.designs if design.failures} == {
        "i=1": 3
    }
    assert any("replaced" in each and "ZeroDivisionError" in each for each in result.warnings)
    assert ("i=1", 2) not in [(record.design, record.replication) for record in study.history()]


def test_a_design_that_keeps_failing_is_set_aside_until_the_study_is_extended(create):
    study = create(budget=200)
    result = study.optimize(lambda run: noisy(run) + 0 / run.params["i"])
    assert (result.best.name, result.spent) == ("i=1", 200)
    assert (result.designs[-1].name, result.designs[-1].set_aside) == ("i=0", True)
    assert any("Set aside" in each and "'i=0'" in each for each in result.warnings)
    study.extend()
    study.extend(budget=500)
    assert study.optimize(noisy).best.name == "i=0"


def test_a_broken_simulator_stops_at_once_and_a_mended_one_starts_clean(create):
    study, calls = create(designs=50, budget=600), []

    def broken(run):
        calls.append(run)
        raise KeyError("nurses")

    with pytest.raises(simselect.SimulatorError, match="KeyError: 'nurses'") as raised:
        study.optimize(broken)
    assert "in broken" in raised.value.__notes__[0]
    assert len(calls) <= 15
    assert study.result().stop_reason == "failed"
    result = study.optimize(noisy)
    assert result.spent == 600
    assert not any(design.failures for design in result.designs)


def test_a_corner_of_the_grid_that_fails_does_not_stop_the_study(create):
    study = create(designs=30, budget=300)
    result = study.optimize(lambda run: noisy(run) if run.params["i"] >= 6 else math.inf)
    assert (result.spent, sum(design.set_aside for design in result.designs)) == (300, 6)


def test_one_attempt_told_twice_fails_once(create):
    study = create()
    (run,) = study.ask()
    study.fail(run, "x" * 100_000)
    assert study.ask() == [run]
    study.fail(run, ValueError("the same attempt"))
    assert study.info().failures == 1
