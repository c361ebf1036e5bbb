"""Every published procedure as a user meets it: through the client, on real storage."""

import random
import sqlite3
from collections import Counter
from contextlib import closing

import pytest

import simselect
from tests.procedures.trials import GUARANTEES, RULES, YARDSTICKS

MEANS = {"a": 3.0, "b": 0.0, "c": 1.5, "d": 6.0}
BUDGET = {"budget": 75}
GUARANTEE = {"confidence": 0.9, "indifference": 1.5}
TRUTH = {"means": list(MEANS.values()), "stds": [1.5] * 4}
SEARCH = {"pool": 3, "keep": 2, "rounds": 1, "search_budget": 60}
SETTINGS = {
    **{name: {"procedure": name, **BUDGET} for name in RULES},
    **{name: {"procedure": name, "options": TRUTH, **BUDGET} for name in YARDSTICKS},
    **{name: {"procedure": name, "options": {"initial": 8}, **GUARANTEE} for name in GUARANTEES},
    "ordinal": {"procedure": "ordinal", "options": SEARCH, **BUDGET},
    "ordinal-rinott": {"procedure": "ordinal", "options": SEARCH, **GUARANTEE},
    "ordinal-kn": {"procedure": "ordinal", "options": SEARCH | {"final": "kn"}, **GUARANTEE},
}
every_procedure = pytest.mark.parametrize("name", SETTINGS)
every_guarantee = pytest.mark.parametrize("name", [*GUARANTEES, "ordinal-kn"])


def create(name, storage=":memory:", **changes):
    settings = SETTINGS.get(name, {"procedure": name}) | changes
    return simselect.create_study(name, list(MEANS), seed=1, storage=storage, **settings)


def simulate(run):
    return random.Random(f"{run.design} {run.seed}").gauss(MEANS.get(run.design, 9.0), 1.5)


def work(study, most=None, simulate=simulate):
    for made, run in enumerate(study.runs(), 1):
        study.tell(run, simulate(run))
        if made == most:
            break
    return study.result()


def runs_of(study):
    return [(run.design, run.replication, run.seed) for run in study.history()]


def ended_properly(name, result):
    if "budget" in SETTINGS[name]:
        return (result.stop_reason, result.spent, result.guaranteed) == ("budget", 75, False)
    return (result.stop_reason, result.guaranteed) == ("confidence", name != "ordinal-rinott")


@every_procedure
def test_a_study_that_is_reopened_again_and_again_makes_the_same_runs(name, tmp_path):
    whole = create(name)
    expected = work(whole)
    assert ended_properly(name, expected)
    assert expected.best.name == "b"
    # A copy has never been open in this process, so nothing of it is cached.
    storage = str(tmp_path / "0.db")
    study = create(name, storage)
    while not (result := work(study, most=expected.spent // 3 + 2)).finished:
        storage = copy_of(storage)
        study = simselect.load_study(name, storage=storage)
    assert runs_of(study) == runs_of(whole)
    assert (result.designs, result.confidence) == (expected.designs, expected.confidence)


def copy_of(storage):
    with closing(sqlite3.connect(storage)) as old, closing(sqlite3.connect(f"{storage}2")) as new:
        old.backup(new)
    return f"{storage}2"


@every_procedure
def test_maximizing_the_negated_output_makes_the_same_runs(name):
    lowest = create(name)
    low = work(lowest)
    negated = {"options": TRUTH | {"means": [-mean for mean in MEANS.values()]}}
    highest = create(name, direction="maximize", **(negated if name in YARDSTICKS else {}))
    high = work(highest, simulate=lambda run: -simulate(run))
    assert runs_of(highest) == runs_of(lowest)
    assert (high.best.name, -high.best.mean) == (low.best.name, low.best.mean)
    assert high.confidence == low.confidence


@every_procedure
def test_many_workers_that_tell_small_values_first(name, served):
    study, out = create(name, served), []
    while out := sorted(out + study.ask(16 - len(out)), key=simulate):
        study.tell_many((run, simulate(run)) for run in out[:5])
        del out[:5]
    assert ended_properly(name, study.result())
    assert study.result().best.name == "b"


@every_procedure
def test_a_design_that_always_fails_is_set_aside_and_the_rest_finish(name):
    result = create(name).optimize(lambda run: float("nan") if run.design == "c" else simulate(run))
    assert result.finished
    assert result.best.name == "b"
    assert not result.guaranteed


@every_guarantee
@pytest.mark.parametrize("lost", [{1, 2}, {7, 8}, {9}])
def test_replaced_runs_void_the_guarantee(name, lost):
    def flaky(run):
        return float("nan") if run.design == "b" and run.replication in lost else simulate(run)

    result = create(name, indifference=0.7).optimize(flaky)
    assert (result.stop_reason, result.guaranteed, result.best.name) == ("confidence", False, "b")
    assert "because a failed run was replaced" in " ".join(result.warnings)


@every_guarantee
def test_a_stop_and_a_cap_void_the_guarantee_until_the_study_goes_on(name):
    study = create(name, budget=61, indifference=0.5)
    work(study, most=13)
    study.stop()
    assert "because the study was stopped" in " ".join(study.result().warnings)
    study.extend()
    assert "because the budget of 61 runs ran out" in " ".join(work(study).warnings)
    study.extend(budget=10_000)
    assert study.optimize(simulate).guaranteed


@pytest.mark.parametrize("name", GUARANTEES)
def test_an_added_design_is_run_and_voids_the_guarantee(name):
    study = create(name)
    work(study)
    study.extend(designs=["e"])
    result = work(study)
    assert Counter(run.design for run in study.history())["e"] >= 8
    assert not result.guaranteed
    assert "because designs were added later" in " ".join(result.warnings)


@pytest.mark.parametrize("name", [name for name in SETTINGS if name not in YARDSTICKS])
def test_imported_results_are_used_and_void_a_guarantee(name):
    study, rng = create(name), random.Random(0)
    results = [simselect.ImportedResult("b", rng.gauss(0, 1.5), key=str(n)) for n in range(12)]
    study.import_results(results)
    result = study.optimize(simulate)
    assert (result.finished, result.guaranteed, result.best.name) == (True, False, "b")


def test_ocba_m_selects_the_top():
    assert [design.name for design in work(create("ocba-m", top=2)).selected] == ["b", "c"]


def test_ordinal_searches_a_grid_of_a_trillion_designs():
    grid = simselect.grid(**{axis: range(100) for axis in "uvwxyz"})
    study = simselect.create_study(
        "huge", grid, procedure="ordinal", budget=600, seed=1, storage=":memory:"
    )
    result = study.optimize(lambda run: random.Random(run.seed).gauss(sum(run.params.values()), 1))
    assert result.spent == 600
    assert sum(result.best.params.values()) < 200
    assert result.details["designs_seen"] == len(result.designs) > 50


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        *((name, {"top": 2}, "selects one design") for name in ("ocba", "ccy", "greedy", "dapi")),
        *((name, {"top": 2}, "selects one design") for name in (*GUARANTEES, "ordinal-kn")),
        *((name, {"options": {}}, "needs the options 'means' and") for name in YARDSTICKS),
        *((name, {"confidence": 0.9}, "takes no confidence") for name in YARDSTICKS),
        *((name, {"common_seeds": True}, "independent seeds") for name in ("rinott", "nsgs")),
        *((name, {"indifference": None, **BUDGET}, "an indifference") for name in GUARANTEES),
        ("ocba", {"budget": None, **GUARANTEE}, "needs a budget"),
        ("ocba", {"budget": 39}, "at least 40, or set the option 'initial' to 9"),
        ("ocba", {"options": {"initial": 1}}, "'initial' of 'ocba' must be a whole number from 2"),
        ("ocba", {"options": {"width": 2}}, "Unknown option"),
        ("kn", {"options": {"increment": 5}}, "Unknown option"),
        ("kn", {"budget": 31}, "smaller than the first stage"),
        ("sapi", {"options": TRUTH | {"stds": [1]}}, "a list of 4 numbers"),
        ("sapi", {"options": TRUTH | {"stds": [1, 1, 1, -1]}}, "not negative"),
        ("dapi", {"options": TRUTH | {"increment": 5}}, "must be 1"),
        ("ordinal", {"options": {"final": "kn"}}, "needs a confidence"),
        ("ordinal", {"options": {"final": "rinot"}}, "Did you mean 'rinott'"),
        ("ordinal", {"options": {"pool": 3, "keep": 3}}, "'keep' of 'ordinal' must be"),
        ("ordinal", {"options": {"search_budget": 76}}, "'search_budget' of 'ordinal' must be"),
    ],
)
def test_what_a_procedure_cannot_honour_is_refused_at_creation(name, changes, words):
    with pytest.raises(simselect.Error, match=words):
        create(name, **changes)
