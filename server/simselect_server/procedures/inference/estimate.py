"""The answer so far and an estimate of how sure it is, for any procedure.

Equation numbers are those of docs/confidence-model.md.
"""

import math

import numpy as np

from simselect_server.procedures.base import Assessment, Goal, Note
from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.inference.forecast import runs_to_95
from simselect_server.procedures.inference.gaps import Gaps, gaps_to
from simselect_server.procedures.inference.intervals import simultaneous_intervals, t_quantile
from simselect_server.procedures.inference.posterior import Contest
from simselect_server.procedures.inference.stopping import LEAST_RUNS_TO_STOP, may_stop

# Outputs with no more distinct values than this can tie by chance.
_FEW_VALUES = 4
# By the rule of succession, a tie that has lasted this many runs is 95% sure to last another.
_TIE_RUNS_FOR_95 = 18


def estimate(
    evidence: Evidence,
    goal: Goal,
    stop_reason: str | None = None,
    estimates: Floats | None = None,
    winner: int | None = None,
    *,
    adaptive: bool = True,
) -> Assessment:
    """Rank by `estimates`, an entry a slot, or else by the sample means.

    A `winner` is selected whatever its estimate, so another design's gap may be negative.
    `adaptive` tells the forecast that further runs would go only to the designs in doubt.
    """
    order = ranking(evidence, estimates)
    if winner is not None:
        order = np.append(winner, order[order != winner])
    answer = with_mean_intervals(evidence, order, estimates, goal.top)
    if not order.size:
        return answer
    gaps = gaps_to(evidence, order, 0, goal.common_seeds)
    repeated = evidence.count[order] > 1
    if (tied := order[gaps.tied & repeated]).size > 1 and repeated[0]:
        answer.tied = tuple(tied.tolist())
    answer.notes += notes_on_seeds(evidence, goal, order, gaps)
    answer.gap_low[order[0]] = answer.gap_high[order[0]] = 0
    if repeated.any():
        add_gap_intervals(answer, gaps)
    if np.count_nonzero(evidence.active) <= goal.top:
        answer.confidence = 1.0 if order.size == np.count_nonzero(evidence.active) else None
    elif repeated.any() and order.size > goal.top:
        if goal.top > 1:
            gaps = gaps_to(evidence, order, goal.top - 1, goal.common_seeds)
        answer.contenders = contenders(answer, gaps)
        if can_judge(evidence, order):
            _add_confidence(answer, evidence, Contest(gaps, goal.indifference or 0.0), adaptive)
    return answer


def sure_enough(evidence: Evidence, goal: Goal, estimates: Floats | None = None) -> bool:
    """Say whether a study with a budget and a `confidence` may stop now."""
    if goal.confidence is None:
        return False
    order = ranking(evidence, estimates)
    if not can_judge(evidence, order):
        return False
    if order.size <= goal.top:
        return True
    if (runs := int(evidence.count[order[: goal.top]].min())) < LEAST_RUNS_TO_STOP:
        return False
    gaps = gaps_to(evidence, order, goal.top - 1, goal.common_seeds)
    return (
        may_stop(Contest(gaps, goal.indifference or 0.0), goal.confidence, runs)
        and tie_cap(runs_of_chance_tie(evidence, order, gaps)) >= goal.confidence
    )


def ranking(evidence: Evidence, estimates: Floats | None = None) -> Ints:
    """Return the active slots with a result, best first. Of equals, more results rank first."""
    slots = evidence.by_number(evidence.active & (evidence.count > 0))
    ranked = (evidence.mean if estimates is None else estimates)[slots]
    return slots[np.lexsort((-evidence.count[slots], ranked))]


def contenders(answer: Assessment, to_last_selected: Gaps) -> Ints:
    """Return the selection, and each design whose gap interval reaches zero.

    When several are selected, a design that may be as good as the last of them contends too.
    """
    order, top = answer.order, to_last_selected.anchor + 1
    contends = ~(answer.gap_low[order] > 0)
    if top > 1:
        contends |= simultaneous_intervals(to_last_selected, top * (order.size - top)).low <= 0
    contends[:top] = True
    return order[contends]


def can_judge(evidence: Evidence, order: Ints) -> bool:
    """Say whether every design has been tried, and there is some measure of the noise."""
    return 0 < order.size == np.count_nonzero(evidence.active) and evidence.count[order].max() > 1


def with_mean_intervals(
    evidence: Evidence, order: Ints, estimates: Floats | None, top: int
) -> Assessment:
    count = evidence.count
    value = np.where(count > 0, evidence.mean, np.nan)
    if estimates is not None:
        value[order] = estimates[order]
    error = np.sqrt(np.where(count > 1, evidence.variance, np.nan) / np.maximum(count, 1))
    half_width = error * t_quantile((count - 1).astype(np.float64))
    return Assessment(
        order=order,
        selected=order[:top],
        contenders=order,
        estimate=value,
        std_error=error,
        low=value - half_width,
        high=value + half_width,
        gap_low=np.full(evidence.size, np.nan),
        gap_high=np.full(evidence.size, np.nan),
        confidence=None,
    )


def add_gap_intervals(answer: Assessment, gaps: Gaps) -> None:
    order, intervals = answer.order, simultaneous_intervals(gaps)
    shown = answer.estimate[order] - answer.estimate[order[0]]
    # With unequal counts the gap of the plain means strays from the paired gap. Cover both.
    answer.gap_low[order] = np.minimum(intervals.low, shown)
    answer.gap_high[order] = np.maximum(intervals.high, shown)


def _add_confidence(
    answer: Assessment, evidence: Evidence, contest: Contest, adaptive: bool
) -> None:
    count = evidence.count[answer.order]
    tie_runs = runs_of_chance_tie(evidence, answer.order, contest.gaps)
    probability = contest.probability_right()
    answer.confidence = min(probability, tie_cap(tie_runs))
    if probability < 0.95:
        answer.runs_to_95 = runs_to_95(contest, count, adaptive=adaptive)
    elif answer.confidence < 0.95:
        designs = int(np.count_nonzero(contest.gaps.tied)) if adaptive else count.size
        answer.runs_to_95 = designs * (_TIE_RUNS_FOR_95 - int(tie_runs))


def runs_of_chance_tie(evidence: Evidence, order: Ints, gaps: Gaps) -> float:
    """Return the fewest runs over which a few-valued output ties across the edge, or infinity."""
    runs = np.minimum(gaps.runs, gaps.anchor_runs)
    tied = gaps.tied & (runs > 1)
    tied[: gaps.anchor + 1] = False
    if not tied.any():
        return math.inf
    fewest = int(runs[tied].min())
    values = np.unique(evidence.values(order[gaps.anchor])[:fewest]).size
    return fewest if values <= min(fewest / 2, _FEW_VALUES) else math.inf


def tie_cap(runs: float) -> float:
    """A rare event may yet break a tie, so Laplace's rule of succession caps the confidence."""
    return 1 - 1 / (runs + 2)  # (7)


def notes_on_seeds_in(
    columns: list[int], evidence: Evidence, goal: Goal, slots: Ints
) -> list[Note]:
    """Warn only if common seeds help in none of the noisy `columns`."""
    notes: list[Note] = []
    for column in map(evidence.column, columns):
        if column.variance[slots].any():
            gaps = gaps_to(column, slots, 0, goal.common_seeds)
            if not (notes := notes_on_seeds(column, goal, slots, gaps)):
                break
    return notes


def notes_on_seeds(evidence: Evidence, goal: Goal, order: Ints, gaps: Gaps) -> list[Note]:
    """Warn where common seeds do not help, and of designs that could not be paired."""
    notes = []
    varied = ~gaps.tied & (evidence.variance[order] > 0) & (evidence.variance[order[0]] > 0)
    pairs = (np.minimum(gaps.runs, gaps.anchor_runs)[varied] - 1).sum()
    # A precision needs as many runs whatever the seeds.
    compares_on_seeds = goal.common_seeds and not goal.question.precisions
    if compares_on_seeds and pairs >= 100 and gaps.correlation <= 0.2:
        text = (
            "Common seeds are not helping: under one seed the designs' outputs hardly move "
            "together. The answer and its confidence still hold, but fewer runs might do. One "
            "seed for the whole model is seldom enough, as each design draws its numbers in "
            "another order. Give each source of chance, such as arrivals and service times, its "
            "own generator, seeded from run.seed."
        )
        notes.append(Note(text))
    unpaired = order[gaps.unpaired]
    # With fewer runs, one failure or one late result would set this off.
    if (unpaired := unpaired[evidence.count[unpaired] > 2]).size and evidence.count[order[0]] > 2:
        text = (
            "The best design shares too few seeds with {designs}, so they are compared as "
            "independent samples. Run them on the same seeds for a narrower interval."
        )
        notes.append(Note(text, tuple(unpaired.tolist())))
    return notes
