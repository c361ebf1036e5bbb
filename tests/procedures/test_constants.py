"""Each constant of the estimated confidence: what holds with it, and fails when it is off."""

import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.auto.calibration import Extended, Setup
from simselect_server.procedures.auto import standings
from simselect_server.procedures.base import Goal
from simselect_server.procedures.inference import (
    estimate,
    forecast,
    gaps,
    posterior,
    stopping,
    variances,
)
from simselect_server.procedures.ordinal import check
from tests.procedures.trials import evidence_of, judged, outputs, repeatable, trial_of


def exact(means, runs):
    """Outputs with exactly these means, and a standard deviation of 1."""
    return stats.zscore(outputs([0] * len(means), runs), axis=1, ddof=1) + np.c_[means]


def contest_of(rows):
    return posterior.Contest(gaps.gaps_to(evidence_of(*rows), np.arange(len(rows)), 0, False))


def a_fair_lead_is_believed():
    # Student's probability is 0.97.
    return judged(exact([0, 0.9], 10)).confidence > 0.85


def a_lead_on_few_runs_is_discounted_for_skew():
    def over_students_p_value(runs):
        contest = contest_of(exact([0, 2.5 * (2 / runs) ** 0.5], runs))
        return contest.closest_p_value() / stats.t.sf(2.5, contest.gaps.degrees[1])

    return over_students_p_value(4) > 1.3 and over_students_p_value(400) < 1.02


def a_hopeless_design_changes_nothing():
    rows = exact([0, 0.4, 0.5, 0.6, 500], 10)
    return judged(rows).confidence == pytest.approx(judged(rows[:4]).confidence, abs=0.01)


def equal_runs_are_no_constant_even_among_unlike_variances():
    moderated, _ = variances.moderate(np.array([0, 1e-4, 1, 1e4]), np.array([2.0, 9, 9, 9]))
    return moderated[0] > 0.1


def a_noisy_design_among_many_alike_keeps_much_of_its_variance():
    moderated, _ = variances.moderate(np.append(3.0, np.ones(300)), np.full(301, 30.0))
    return moderated[0] > 2


def slopes_from_three_runs_are_shrunk():
    scores = []
    for seed in range(20):
        rows = outputs([0] * 21, 60, 0.9, seed)
        rows[1:, 3:] = np.nan
        scores.append(gaps.gaps_to(evidence_of(*rows), np.arange(21), 0, True).gap[1:])
    # Shrunken slopes leave an error of about 0.34, and raw ones of about 0.43.
    return np.sqrt(np.mean(np.square(scores))) < 0.38


def planning_leaves_unrelated_outputs_unpaired():
    def is_paired(seed):
        return gaps.compare(
            evidence_of(*outputs([0] * 4, 6, 0, seed)), np.arange(4), 0, True
        ).paired

    return sum(map(is_paired, range(40))) <= 3


def a_short_constant_difference_of_one_pair_may_be_chance():
    rows = [0, 1, 0, 1], [1, 2, 1, 2], [1, 0, 1, 0], [1, 1, 0, 0]
    return not gaps.compare(evidence_of(*rows), np.arange(4), 0, True).paired


def rivals_that_agree_on_a_few_runs_are_not_twins():
    rows = [0, 0, 0, 1], [0, 1, 1, 0], [0, 1, 1, 0]
    return not gaps.gaps_to(evidence_of(*rows), np.arange(3), 0, True).twins


def three_shared_seeds_rank_by_pairs():
    # The second design is behind on every seed that it met, but it met only the kind ones.
    evidence = evidence_of([1, 2, 3.5, 9, 9, 9], [1.2, 2.3, 3.7])
    return standings.ranking_means(evidence, Goal(2, common_seeds=True)).argmin() == 0


def a_short_tie_of_coin_flips_is_in_doubt():
    return judged([[0, 1, 0, 0, 1, 0]] * 2, common_seeds=True).confidence < 0.9


def five_runs_never_stop_a_study():
    return not stopping.may_stop(contest_of(exact([0, 50], 5)), 0.95, 5)


def stopping_takes_more_than_the_figure_shown():
    rows = exact([0, 0.35], 100)
    stops = estimate.sure_enough(evidence_of(*rows), Goal(2, confidence=0.95))
    return judged(rows).confidence > 0.95 and not stops


def forecasts_reach_95_percent_in_most_studies():
    study = Extended(Setup("tuning, normal", "equal"))
    _, after = np.transpose([study(np.random.default_rng(seed)) for seed in range(100)])
    # Some 70 studies are extended, so the limits are three standard errors from 0.58.
    return 0.4 <= np.mean(after[~np.isnan(after)] >= 0.95) <= 0.76


def forecasts_spare_designs_that_are_behind():
    alone, crowded = (judged(exact([0, 0.1] + [0.7] * more, 50)).runs_to_95 for more in (0, 20))
    # Running all 22 designs as long as the closest two would cost 11 times as much.
    return crowded < 11 * alone


def ordinal_checks_its_winner():
    def runs_of_winner(seed):
        simulate = repeatable(np.random.default_rng(seed).normal(0, 1, 400), 2, seed)
        trial = trial_of("ordinal", simulate, 400, budget=1500, seed=seed).run()
        return trial.assess().details["final_runs"], trial.evidence.count[trial.assess().order[0]]

    checking, runs = np.transpose([runs_of_winner(seed) for seed in range(5)])
    return checking.min() > 0 and runs.min() > 10


CONSTANTS = [
    (posterior, "LEAST_SPREAD", 1e-6, a_fair_lead_is_believed),
    (posterior, "SKEW_ALLOWANCE", 0, a_lead_on_few_runs_is_discounted_for_skew),
    (posterior, "FAR", math.inf, a_hopeless_design_changes_nothing),
    (variances, "_LEAST_BORROWED", 0, equal_runs_are_no_constant_even_among_unlike_variances),
    (variances, "_MOST_BORROWED", 1e9, a_noisy_design_among_many_alike_keeps_much_of_its_variance),
    (gaps, "_SLOPE_VARIANCE", 1e9, slopes_from_three_runs_are_shrunk),
    (gaps, "_PAIRING_Z", 0, planning_leaves_unrelated_outputs_unpaired),
    (gaps, "_CONSTANT_DIFFERENCE_RUNS", 0, a_short_constant_difference_of_one_pair_may_be_chance),
    (gaps, "_TWIN_RUNS", 1, rivals_that_agree_on_a_few_runs_are_not_twins),
    (standings, "_PLAIN_CORRELATION", math.inf, three_shared_seeds_rank_by_pairs),
    (estimate, "_FEW_VALUES", 0, a_short_tie_of_coin_flips_is_in_doubt),
    (stopping, "LEAST_RUNS_TO_STOP", 2, five_runs_never_stop_a_study),
    (stopping, "risk_allowed", lambda *_: 1, stopping_takes_more_than_the_figure_shown),
    (forecast, "_CLOSEST_Z", 0, forecasts_reach_95_percent_in_most_studies),
    (forecast, "_OTHERS_Z", 1e9, forecasts_spare_designs_that_are_behind),
    (check, "_CHECK_PARTS", 10**9, ordinal_checks_its_winner),
]


@pytest.mark.parametrize(
    ("module", "name", "off", "holds"), CONSTANTS, ids=[each[1] for each in CONSTANTS]
)
def test_a_constant_is_needed(module, name, off, holds, monkeypatch):
    assert holds()
    monkeypatch.setattr(module, name, off)
    assert not holds()
