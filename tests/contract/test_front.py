"""Several objectives, through the public interface."""

import random

import pytest

import simselect
from simselect import ImportedResult
from tests.support.models import story

OBJECTIVES = {"cost": "minimize", "service": "maximize"}
# Each design's fixed cost, mean service and mean wait. Designs 0, 2 and 4 are the front.
TRUTH = [(10, 2, 9), (10, 0, 9), (20, 6, 5), (30, 4, 2), (40, 9, 1), (40, 7, 1), (50, 5, 8)]


def shop(run):
    cost, service, wait = TRUTH[run.params["i"]]
    day, own = random.Random(run.seed), random.Random(f"{run.seed} {run.params['i']}")
    luck = day.gauss(0, 3)
    return {"cost": cost, "service": service + luck + own.gauss(), "wait": wait + own.gauss()}


def create(storage=":memory:", designs=7, name="s", **settings):
    settings = {"objectives": OBJECTIVES, "budget": 200, "seed": 1} | settings
    designs = simselect.grid(i=range(designs))
    return simselect.create_study(name, designs, storage=storage, **settings)


def front(result):
    return [design.params["i"] for design in result.selected]


def test_the_front_is_selected_in_order_of_the_first_objective(storage):
    result = create(storage).optimize(shop)
    assert (front(result), result.best, result.stop_reason) == ([0, 2, 4], None, "budget")
    assert sum(design.n for design in result.designs) == 200
    assert result.confidence > 0.95
    assert (result.guaranteed, result.warnings) == (False, [])
    for design in result.designs:
        cost, service = design.objectives["cost"], design.objectives["service"]
        assert (cost.mean, *cost.interval) == (TRUTH[design.params["i"]][0],) * 3
        assert service.interval[0] < service.mean < service.interval[1]
    assert result["i=4"].objectives["service"].mean == pytest.approx(9, abs=2)


def test_equal_answers_the_same_question_and_the_first_objective_may_be_maximised():
    objectives = {"service": "maximize", "cost": "minimize"}
    result = create(objectives=objectives, procedure="equal", budget=700).optimize(shop)
    assert front(result) == [4, 2, 0]
    assert {design.n for design in result.designs} == {100}
    assert create(procedure="equal").optimize(shop).warnings == []


def test_there_is_a_result_at_every_moment():
    study = create(budget=40, constraints=["wait <= 6"], baseline={"i": 3})
    assert (study.result().selected, study.result().confidence) == ([], None)
    for run in study.runs():
        study.tell(run, shop(run))
        result = study.result()
        assert result.summary
        assert result.confidence is None or 0 <= result.confidence <= 1


def test_the_front_is_of_the_feasible_designs():
    result = create(constraints=["wait <= 3.5"]).optimize(shop)
    assert front(result) == [3, 4]
    assert [result[f"i={i}"].feasible for i in (2, 3, 5)] == [False, True, True]
    assert result.confidence > 0.95


def test_with_no_feasible_design_the_front_is_empty_and_the_nearest_is_named():
    result = create(designs=5, constraints=["wait <= -1"]).optimize(shop)
    assert (front(result), result.closest.name) == ([], "i=4")
    assert result.confidence > 0.95


def test_a_baseline_is_compared_and_stays_off_the_front_if_it_is_not_allowed():
    result = create(baseline={"i": 4}, constraints=["i <= 3"]).optimize(shop)
    assert front(result) == [0, 2]
    assert (result["i=2"].improvement, result["i=2"].improvement_interval) == (20, (20, 20))
    assert result["i=4"].n >= 10


@pytest.mark.parametrize(
    "terms", [{"budget": 5000}, {"budget": None, "indifference": {"service": 1}}]
)
def test_a_confidence_stops_the_study_but_is_no_guarantee(terms):
    result = create(confidence=0.95, **terms).optimize(shop)
    assert (front(result), result.stop_reason, result.guaranteed) == (
        [0, 2, 4],
        "confidence",
        False,
    )
    assert result.confidence >= 0.95
    assert sum(design.n for design in result.designs) < 300


def test_a_true_tie_asks_for_an_indifference_which_then_settles_it():
    def level(run):
        return {
            "cost": run.params["i"],
            "service": random.Random(f"{run.seed} {run.design}").gauss(),
        }

    results = [create(designs=4, budget=1600, seed=seed).optimize(level) for seed in range(3)]
    assert all(result.confidence < 0.95 for result in results)
    assert any("Give 'service' an indifference" in " ".join(each.warnings) for each in results)
    assert (
        create(designs=4, budget=1600, indifference={"service": 0.3}).optimize(level).confidence
        > 0.95
    )


def test_a_simulator_that_ignores_common_seeds_is_told_so():
    def unshared(run):
        return {"cost": run.params["i"], "service": random.Random(run.id).gauss(run.params["i"], 3)}

    assert "Common seeds are not helping" in " ".join(create().optimize(unshared).warnings)


def test_more_of_what_is_never_used_is_off_the_front():
    def saturating(run):
        return {"cost": run.params["i"], "service": min(run.params["i"], 3) + shop_day(run)}

    def shop_day(run):
        return random.Random(run.seed).gauss(0, 5)

    result = create(confidence=0.95, budget=2000).optimize(saturating)
    assert (front(result), result.stop_reason) == ([0, 1, 2, 3], "confidence")


def test_costs_that_differ_only_by_rounding_are_tied():
    def rounded(run):
        return shop(run) | {"cost": [0.1 + 0.2, 0.3, 1][run.params["i"]]}

    assert front(create(designs=3).optimize(rounded)) == [0, 2]


def test_an_event_that_has_not_been_seen_is_not_ruled_out():
    def never(run):
        return {"cost": run.params["i"], "service": 1}

    few, many = (create(budget=budget).optimize(never) for budget in (35, 1400))
    assert front(few) == front(many) == [0]
    assert few.confidence < 0.8 < 0.9 < many.confidence < 1


def test_failures_and_a_restart_change_nothing(embedded):
    def flaky(run):
        if run.seed % 13 == 0 or run.params["i"] == 6:
            raise RuntimeError("an unlucky seed")
        return shop(run)

    whole = create(embedded, name="whole")
    expected = whole.optimize(flaky)
    while not (study := create(embedded, load_if_exists=True)).finished:
        for run in (run for _ in range(9) for run in study.ask()):
            try:
                study.tell(run, flaky(run))
            except RuntimeError as error:
                study.fail(run, error)
        study.close()
    assert story(study) == story(whole)
    assert front(study.result()) == front(expected) == [0, 2, 4]
    assert expected["i=6"].set_aside


def test_many_workers_are_kept_busy_and_may_answer_in_any_order():
    study, held, rng = create(budget=400), [], random.Random(0)
    while not study.finished:
        held += study.ask(40 - len(held), lease=600)
        assert len(held) == min(40, 400 - study.info().spent)
        rng.shuffle(held)
        study.tell_many([(run, shop(run)) for run in held[:15]])
        del held[:15]
    assert front(study.result()) == [0, 2, 4]


def test_imports_count_and_an_added_design_can_join_the_front():
    study = create(designs=4)
    noise = random.Random(0).gauss
    old = [
        ImportedResult(f"i={i}", {"cost": TRUTH[i][0], "service": noise(TRUTH[i][1])}, f"{i} {key}")
        for i in range(4)
        for key in range(20)
    ]
    study.import_results(old)
    assert front(study.result()) == front(study.optimize(shop)) == [0, 2]
    study.extend(budget=500, designs=simselect.grid(i=[4]))
    assert front(study.optimize(shop)) == [0, 2, 4]
