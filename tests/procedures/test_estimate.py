"""The gaps between designs, and the estimate of how sure a selection is."""

import numpy as np
import pytest
from scipy import stats

from simselect_server.procedures.base import Goal
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.inference.estimate import estimate
from simselect_server.procedures.inference.gaps import compare
from simselect_server.procedures.inference.variances import moderate
from tests.procedures.trials import at_least


def evidence_of(*rows):
    """A row of outputs for each design, NaN where a run was lost."""
    evidence = Evidence(len(rows))
    for slot, row in enumerate(map(np.asarray, rows)):
        known = np.flatnonzero(~np.isnan(row))
        evidence.record(np.full(known.size, slot), known + 1, row[known].astype(float))
    return evidence


def outputs(means, runs, correlation=0.0, seed=0):
    rng = np.random.default_rng(seed)
    own = (1 - correlation) ** 0.5 * rng.standard_normal((len(means), runs))
    return np.array(means)[:, None] + own + correlation**0.5 * rng.standard_normal(runs)


def judged(rows, **goal):
    return estimate(evidence_of(*rows), Goal(len(rows), **goal))


def test_level_pairs_give_the_paired_t_interval():
    rows = outputs([0, 0.3], 40, 0.9)
    answer = judged(rows, common_seeds=True)
    expected = stats.ttest_rel(rows[1], rows[0]).confidence_interval()
    assert (answer.gap_low[1], answer.gap_high[1]) == pytest.approx(expected, abs=0.003)


def test_unrelated_outputs_give_welchs_interval_even_on_common_seeds():
    first, second = outputs([0, 0.6], 200)
    answer = judged([first, second[:50]], common_seeds=True)
    expected = stats.ttest_ind(second[:50], first, equal_var=False).confidence_interval()
    assert (answer.gap_low[1], answer.gap_high[1]) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("correlation", [0, 0.5, 0.95])
def test_gaps_of_uneven_runs_with_holes_have_the_error_that_they_state(correlation):
    scores = []
    for seed in range(300):
        rows = outputs([0, 1, 2], 120, correlation, seed)
        rows[0, 60:] = rows[0, 4:50:7] = rows[1, 20:] = rows[2, ::5] = np.nan
        gaps = compare(evidence_of(*rows), np.arange(3), 0, paired=True)
        scores.append((gaps.gap[1:] - [1, 2]) / np.sqrt(gaps.variance[1:]))
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx(1.03, abs=0.15)


def test_a_few_equal_runs_borrow_variance_but_many_quiet_ones_do_not():
    variance, _ = moderate(np.array([0, 1e-6, 1, 1, 1, 1]), np.array([2.0, 100, 9, 9, 9, 9]))
    assert variance[0] > 1e-3
    assert variance[1] < 1.1e-6


def test_a_lead_that_luck_explains_is_not_trusted_and_a_clear_one_is():
    noise = outputs([0] * 5, 10)
    noise -= noise.mean(axis=1, keepdims=True)
    assert judged(noise + np.array([0, 0.9, 0.9, 0.9, 0.9])[:, None]).confidence < 0.85
    assert judged(noise + np.array([0, 3, 3, 4, 5])[:, None]).confidence > 0.99


def test_contenders_hold_the_true_best_and_leave_out_the_hopeless():
    kept = []
    for seed in range(100):
        contenders = judged(outputs([0, 0.05, 0.05, 0.05, 4], 15, seed=seed)).contenders
        kept.append(0 in contenders)
        assert 4 not in contenders
    assert at_least(kept, 0.95)


def test_identical_designs_count_as_one():
    best, rival = outputs([0, 0.5], 30, 0.8)
    alone, twice = (
        judged(rows, common_seeds=True) for rows in ([best, rival], [best, best, rival])
    )
    assert twice.tied == (0, 1)
    assert twice.confidence == pytest.approx(alone.confidence, abs=0.01)


@pytest.mark.parametrize("row", [[0, 0, 0, 0, 0, 0], [0, 1, 0, 0, 1, 0]])
def test_a_short_tie_of_few_valued_outputs_may_be_chance(row):
    assert judged([row, row], common_seeds=True).confidence < 0.9
    assert judged([row * 50, row * 50], common_seeds=True).confidence > 0.99


def test_no_confidence_until_every_design_has_a_result():
    assert judged([[1, 2, 3], [5, 6, 8], []]).confidence is None


def test_a_lead_far_beyond_the_noise_is_believed_on_five_runs():
    noise = np.array([-1.2, -0.6, 0, 0.6, 1.2])
    assert judged([noise, noise[::-1] + 6]).confidence > 0.99
    assert judged([noise, noise[::-1] + 1.5]).confidence < 0.95
