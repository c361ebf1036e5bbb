"""The rules that spend a budget: their formulas, their stopping, and their published figures."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from benchmarks.papers.curves import Selections
from benchmarks.papers.few_designs import CASES
from benchmarks.papers.problems import EXPERIMENT_1
from simselect_server.procedures import build
from simselect_server.procedures.allocation import apportion
from simselect_server.procedures.base import WAIT, Goal
from tests.procedures.trials import RULES, at_least, notes, repeatable, trial_of

MEAN = np.array([1.2, 2.1, 3.4, 4.87, 6.05])
VARIANCE = np.array([3.3, 2, 4.5, 5.3, 6.9])
COUNT = np.array([12, 6, 5, 5, 4])
GAP = MEAN[1:] - MEAN[0]


def weights(name, variance=VARIANCE, top=1):
    return build(name, Goal(5, 1000, top=top)).weights(MEAN, variance, COUNT)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1e-30, 0.3, 1, 7, 1e30]), st.integers(0, 10**6)),
        min_size=1,
        max_size=12,
    ),
    st.integers(1, 10**9),
)
def test_apportioning_matches_freezing_and_scaling_again(designs, runs):
    given_weights, have = map(np.array, zip(*designs, strict=True))
    extra = apportion(given_weights.astype(float), have, runs)
    shares = given_weights if given_weights.any() else np.ones(have.size)
    free = shares > 0
    while True:
        target = shares * ((have[free].sum() + runs) / shares[free].sum())
        if (target >= have)[free].all():
            break
        free &= target >= have
    assert extra.sum() == runs
    assert extra.min() >= 0
    assert np.abs(extra - np.where(free, target - have, 0)).max() < 1


def test_ocba_gives_the_stage_in_chen_and_lees_book():
    assert np.abs(apportion(weights("ocba"), COUNT, 100) - [48, 38, 11, 2, 1]).max() <= 1


def test_weights_follow_the_papers():
    rivals = VARIANCE[1:] / GAP**2
    leader = np.sqrt(VARIANCE[0] * (rivals**2 / VARIANCE[1:]).sum())
    assert weights("ocba") == pytest.approx([leader, *rivals])
    leader = rivals[0] * np.sqrt(VARIANCE[0] / VARIANCE[1] * (GAP[0] ** 2 / GAP**2).sum())
    assert weights("ccy") == pytest.approx([leader, *rivals])
    assert weights("ptv") == pytest.approx(VARIANCE)


@pytest.mark.parametrize("top", [1, 2, 4])
def test_ocba_m_draws_its_line_after_the_last_selected(top):
    pair = slice(top - 1, top + 1)
    line = np.average(MEAN[pair], weights=np.sqrt(VARIANCE / COUNT)[pair][::-1])
    assert weights("ocba-m", top=top) == pytest.approx(VARIANCE / (MEAN - line) ** 2)


@pytest.mark.parametrize("name", ["ocba", "ccy"])
def test_a_rival_without_noise_does_not_starve_the_leader(name):
    variance = VARIANCE * [1, 0, 1, 1, 1]
    assert weights(name, variance)[0] == pytest.approx(VARIANCE[0] / GAP[0] ** 2)


@pytest.mark.parametrize("seed", range(5))
def test_greedy_runs_the_designs_that_raise_the_bound_most(seed):
    simulate = repeatable(range(6), np.arange(6) + 2, seed)
    trial = trial_of("greedy", simulate, 6, {"width": 3, "increment": 12}, budget=72)
    trial.advance()
    mean, variance = trial.evidence.mean.copy(), trial.evidence.variance.copy()
    best = mean.argmin()

    def risk(count):
        errors = np.sqrt(variance[best] / count[best] + variance / count)
        return ndtr((mean[best] - mean) / errors).sum()

    expected = np.argsort([risk(10 + more) for more in 4 * np.eye(6)])[:3]
    assert set(np.flatnonzero(trial.run().evidence.count == 14)) == set(expected)


@pytest.mark.parametrize(
    ("case", "name", "increment", "pcs"),
    [("A", "ocba", 5, 0.820), ("A", "ocba", 120, 0.779), ("B", "ptv", 120, 0.789)],
)
def test_three_designs_as_in_chen_he_and_fu(case, name, increment, pcs):
    study, rng = Selections(CASES[case], name, range(120, 121), increment), np.random.default_rng(0)
    assert at_least([study(rng) for _ in range(500)], pcs)


@pytest.mark.parametrize(("name", "pcs"), [("ocba", 0.99), ("ccy", 0.99), ("greedy", 0.984)])
def test_experiment_1_where_equal_allocation_is_right_nine_times_in_ten(name, pcs):
    study, rng = Selections(EXPERIMENT_1, name, range(1100, 1101), 20), np.random.default_rng(0)
    assert at_least([study(rng) for _ in range(100)], pcs)


@pytest.mark.parametrize("name", [*RULES, "ordinal"])
def test_a_confidence_stops_the_study_early_but_is_no_guarantee(name):
    trial = trial_of(name, repeatable([1, 0, 2], 2), 3, budget=4000, confidence=0.95).run()
    answer = trial.assess()
    assert trial.stop_reason == "confidence"
    assert trial.evidence.spent < 2000
    assert answer.confidence >= 0.95
    assert not answer.guaranteed


@pytest.mark.parametrize("name", RULES)
def test_a_constant_design_is_named_in_a_warning(name):
    answer = trial_of(name, repeatable([1, 0, 2], [1, 1, 0]), 3, budget=60).run().assess()
    assert "gave the same output" in notes(answer)
    assert answer.notes[-1].slots == (2,)


def test_runs_out_count_as_runs_made():
    trial = trial_of("equal", repeatable([0, 1], 1), 2, budget=100)
    trial.advance()
    trial.evidence.set_out(np.zeros(6, dtype=np.int64), np.arange(11, 17))
    assert trial.procedure.plan(trial.evidence, {}).counts.tolist() == [7, 13]


def test_a_rule_waits_for_a_first_stage_but_not_for_one_straggler():
    trial = trial_of("ocba", None, 2, budget=100)
    slots, runs = np.arange(20) % 2, np.arange(20) // 2 + 1
    trial.evidence.set_out(slots, runs)
    assert trial.procedure.plan(trial.evidence, {}, 4) is WAIT
    trial.evidence.record(slots[1:], runs[1:], repeatable([0, 1], 1)(slots[1:], runs[1:]))
    trial.evidence.set_out(slots[:1], runs[:1])
    assert trial.procedure.plan(trial.evidence, {}, 50).counts.sum() == 50


def test_stages_grow_with_the_number_of_designs():
    rng, designs = np.random.default_rng(0), 50_000

    def simulate(slots, _):
        return slots / 100 + rng.standard_normal(slots.size)

    trial = trial_of("ocba", simulate, designs, {"initial": 2}, budget=3 * designs)
    assert sum(1 for _ in iter(trial.advance, False)) == 11
