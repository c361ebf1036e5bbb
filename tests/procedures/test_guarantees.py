"""`rinott`, `nsgs` and `kn`: the papers' rules, their confidence, and what voids it."""

import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.papers.guarantees import CONSTANTS, Guaranteed
from benchmarks.papers.problems import slippage
from benchmarks.papers.workers import Workers
from simselect_server.procedures.guarantee.rinott_constant import rinott_constant
from tests.procedures.trials import GUARANTEES, at_least, guaranteed, notes, repeatable, trial_of

every_guarantee = pytest.mark.parametrize("name", GUARANTEES)
MEANS, STDS = np.array([1, 0, 1.5, 9, 2, 1]), np.array([3, 4, 1, 2, 0.2, 2])


def outputs(seed, runs):
    return repeatable(MEANS, STDS, seed)(np.arange(MEANS.size)[:, None], np.arange(runs) + 1)


@pytest.mark.parametrize(("designs", "initial", "confidence", "h"), CONSTANTS)
def test_rinotts_constant(designs, initial, confidence, h):
    assert rinott_constant(designs, initial, confidence) == pytest.approx(h, abs=0.003)


@pytest.mark.parametrize("confidence", [0.6, 0.95, 1 - 1e-9])
def test_rinotts_constant_meets_its_limits(confidence):
    # With the variances as good as known, each of the k - 1 comparisons is one normal tail.
    known = math.sqrt(2) * stats.norm.isf(-math.expm1(math.log(confidence) / 999_999))
    assert rinott_constant(10**6, 10**8, confidence) == pytest.approx(known, rel=1e-4)
    # With two runs of two designs, it is a quantile of the sum of two Cauchy variables.
    cauchy = 2 * stats.cauchy.isf(1 - confidence)
    assert rinott_constant(2, 2, confidence) == pytest.approx(cauchy, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_rinott_sizes_each_design_by_its_first_stage(seed):
    needed = np.ceil(rinott_constant(6, 20, 0.95) ** 2 * outputs(seed, 20).var(axis=1, ddof=1))
    trial = guaranteed("rinott", MEANS, STDS, seed).run()
    assert trial.evidence.count.tolist() == np.maximum(needed, 20).tolist()
    assert trial.assess().details["runs_needed"] == trial.evidence.spent


@pytest.mark.parametrize("seed", range(8))
def test_nsgs_screens_and_then_sizes_for_the_original_number_of_designs(seed):
    first = outputs(seed, 20)
    mean, variance = first.mean(axis=1), first.var(axis=1, ddof=1)
    width = stats.t.ppf(0.975 ** (1 / 5), 19) * np.sqrt((variance + variance[:, None]) / 20)
    kept = (mean[:, None] <= mean + np.maximum(width - 1, 0)).all(axis=1)
    needed = np.ceil(rinott_constant(6, 20, 0.975) ** 2 * variance) * kept * (kept.sum() > 1)
    trial = guaranteed("nsgs", MEANS, STDS, seed).run()
    assert trial.evidence.count.tolist() == np.maximum(needed, 20).tolist()
    assert kept[trial.assess().order[0]]


def kn_as_published(table):
    """The runs of each design, and the winner."""
    spread = (table[:, None, :20] - table[:, :20]).var(axis=2, ddof=1)
    h_squared = 19 * ((0.1 / (len(table) - 1)) ** (-2 / 19) - 1)
    alive, runs, r = np.ones(len(table), dtype=bool), np.zeros(len(table), dtype=int), 20
    while alive.sum() > 1:
        runs[alive], mean = r, table[:, :r].mean(axis=1)
        margin = np.maximum(h_squared * spread / (2 * r) - 0.5, 0)
        alive &= ~(mean[:, None] > mean + margin)[:, alive].any(axis=1)
        r += 1
    return runs.tolist(), alive.argmax()


@pytest.mark.parametrize("seed", range(8))
def test_kn_drops_each_design_at_the_papers_step_however_results_arrive(seed):
    runs, winner = kn_as_published(outputs(seed, 2000))
    alone = guaranteed("kn", MEANS, STDS, seed).run()
    assert (alone.evidence.count.tolist(), alone.assess().order[0]) == (runs, winner)
    crowd = guaranteed("kn", MEANS, STDS, seed)
    Workers(crowd, 16, scale=2).run()
    assert (crowd.memory["race"]["step"], crowd.assess().order[0]) == (max(runs), winner)
    assert crowd.evidence.spent <= 2 * sum(runs) + 2 * MEANS.size


@pytest.mark.parametrize("name", ["rinott", "nsgs"])
def test_the_order_of_results_does_not_change_a_second_stage(name):
    crowd = guaranteed(name, MEANS, STDS)
    Workers(crowd, 16, scale=1).run()
    assert (crowd.evidence.count == guaranteed(name, MEANS, STDS).run().evidence.count).all()


@every_guarantee
@pytest.mark.parametrize("stds", [(3, 1), (2, 0.5, 1, 1, 1.5, 2, 1, 1, 0.5, 2)])
def test_the_confidence_holds_with_every_rival_one_indifference_behind(name, stds):
    study, rng = Guaranteed(slippage(stds), name, 0.9, initial=5), np.random.default_rng(0)
    assert at_least([study(rng)[0] for _ in range(120 if name == "kn" else 400)], 0.9)


def test_kn_keeps_sixteen_workers_busy_with_two_designs():
    assert Workers(guaranteed("kn", [0, 1], 12), 16, scale=12).run() > 0.75


def test_kn_profits_from_common_seeds():
    own, common = repeatable([1, 0, 1], 1), repeatable([0], 10, seed=1)

    def simulate(designs, runs):
        return own(designs, runs) + common(0 * designs, runs)

    goal = {"confidence": 0.95, "indifference": 1.0, "common_seeds": True}
    trial = trial_of("kn", simulate, 3, **goal).run()
    assert trial.evidence.spent == guaranteed("kn", [1, 0, 1], 1).run().evidence.spent
    assert trial.assess().guaranteed


def test_kn_rules_nothing_out_on_runs_that_are_only_planned():
    trial = guaranteed("kn", MEANS, STDS)
    trial.evidence.issue(np.arange(6), np.full(6, 20))
    trial.evidence.record(np.arange(6), np.ones(6, dtype=np.int64), outputs(0, 1)[:, 0])
    assert trial.procedure.survivors(trial.evidence, {}).size == 6


@every_guarantee
def test_a_finished_study_states_the_confidence_that_was_asked(name):
    answer = guaranteed(name, MEANS, STDS).run().assess()
    assert (answer.guaranteed, answer.confidence, answer.notes) == (True, 0.95, [])


@every_guarantee
def test_a_cap_voids_the_guarantee_and_raising_it_restores_the_same_study(name):
    capped = guaranteed(name, MEANS, STDS, budget=131).run()
    assert (capped.stop_reason, capped.evidence.spent) == ("budget", 131)
    assert not capped.assess().guaranteed
    assert "the budget of 131 runs ran out" in notes(capped.assess())
    assert "The guarantee would need" in notes(capped.assess())
    capped.procedure = guaranteed(name, MEANS, STDS, budget=10**6).procedure
    assert capped.run().assess().guaranteed
    assert (capped.evidence.count == guaranteed(name, MEANS, STDS).run().evidence.count).all()


@every_guarantee
def test_a_cap_that_just_suffices_keeps_the_guarantee(name):
    needed = guaranteed(name, MEANS, STDS).run().evidence.spent
    assert guaranteed(name, MEANS, STDS, budget=needed).run().assess().guaranteed


@every_guarantee
@pytest.mark.parametrize("indifference", [1e-10, 1e-200])
def test_work_past_the_limit_is_refused_with_its_size(name, indifference):
    trial = guaranteed(name, [0, 0], 1, indifference=indifference).run()
    assert (trial.stop_reason, trial.evidence.spent) == ("budget", 40)
    assert "would pass the limit of 1,000,000,000 runs" in notes(trial.assess())
    assert "The guarantee would need" in notes(trial.assess())


@every_guarantee
def test_a_stop_or_a_caveat_is_given_as_the_reason(name):
    trial = guaranteed(name, MEANS, STDS)
    trial.advance()
    assert "was stopped" in notes(trial.procedure.assess(trial.evidence, trial.memory, "stopped"))
    trial.evidence.caveats = ["results were imported"]
    answer = trial.run().assess()
    assert not answer.guaranteed
    assert "because results were imported" in notes(answer)


@every_guarantee
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda x: 1.0 * (x > 3), "constant"),
        (lambda x: 1.0 * (x > 0.2), "limited to a few values"),
        (np.exp, "plainly not normal"),
    ],
)
@pytest.mark.parametrize("cap", [None, 200])
def test_outputs_that_are_not_normal_void_the_guarantee(name, change, reason, cap):
    normal = repeatable([0, 0.1, 0.2, 0.3], 1)
    goal = {"confidence": 0.95, "indifference": 0.4, "budget": cap}
    answer = trial_of(name, lambda *runs: change(normal(*runs)), 4, **goal).run().assess()
    assert not answer.guaranteed
    assert f"the outputs of {{designs}} are {reason}" in notes(answer)
