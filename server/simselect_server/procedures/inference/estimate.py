"""The answer so far and an estimate of how sure it is, for any procedure."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from simselect_server.procedures.base import MOST_RUNS, Assessment, Goal, Note
from simselect_server.procedures.data.arrays import Bools, Floats, Ints
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.inference.gaps import Gaps, compare
from simselect_server.procedures.inference.posterior import Chances, Field, chances

# True means are assumed to be spread by at least this many deviations of one run's noise.
_LEAST_SPREAD = 0.1
# The noise counts as this many of its own standard errors larger than it looks: the studies that
# feel surest are those whose few runs happened to vary little.
_DOUBT = 2.25
# A lead that luck would give less often than this is believed, however few the runs behind it.
_BEYOND_LUCK = 0.002
# No study stops on an estimate that rests on fewer runs of the selected designs.
_LEAST_RUNS_TO_STOP = 10
# Outputs with no more values than this can tie by chance.
_FEW_VALUES = 4
# In standard errors: about how far behind `auto` leaves its rivals when it is 95% sure.
_RULED_OUT = 3.5


def estimate(
    evidence: Evidence,
    goal: Goal,
    stop_reason: str | None = None,
    estimates: Floats | None = None,
    winner: int | None = None,
) -> Assessment:
    """Rank by `estimates`, an entry a slot, or else by the sample means.

    A `winner` is selected whatever its estimate, so another design's gap may be negative.
    """
    order = _ranking(evidence, estimates)
    if winner is not None:
        order = np.append(winner, order[order != winner])
    ranked = (evidence.mean if estimates is None else estimates)[order]
    answer = _with_intervals(evidence, order, ranked, goal.top)
    if not order.size:
        return answer
    gaps = compare(evidence, order, 0, goal.common_seeds)
    _add_gap_intervals(answer, evidence, gaps)
    repeated = evidence.count[order] > 1
    if (tied := order[gaps.tied & repeated]).size > 1 and repeated[0]:
        answer.tied = tuple(tied.tolist())
    answer.notes += _notes_on_seeds(evidence, goal, order, gaps)
    if np.count_nonzero(evidence.active) <= goal.top:
        answer.confidence = 1.0 if order.size == np.count_nonzero(evidence.active) else None
    elif _can_judge(evidence, order):
        edge = gaps if goal.top == 1 else compare(evidence, order, goal.top - 1, goal.common_seeds)
        contest = _Contest.of(evidence, goal, order, edge)
        if (confidence := _add_confidence(answer, contest)) < 0.95:
            # A rule that gives its own estimates also spends only where doubt remains.
            focused = estimates is not None
            answer.runs_to_95 = _runs_to_95(contest, confidence, evidence.count[order], focused)
    return answer


def sure_enough(evidence: Evidence, goal: Goal, estimates: Floats | None = None) -> bool:
    """Whether a study with a budget and a `confidence` may stop now."""
    if goal.confidence is None:
        return False
    order = _ranking(evidence, estimates)
    if not _can_judge(evidence, order):
        return False
    if order.size <= goal.top:
        return True
    if evidence.count[order[: goal.top]].min() < _LEAST_RUNS_TO_STOP:
        return False
    edge = compare(evidence, order, goal.top - 1, goal.common_seeds)
    contest = _Contest.of(evidence, goal, order, edge)
    # The bound is cheap, and most calls end at it.
    return (
        contest.ties_have_held(goal.confidence)
        and contest.bound() >= goal.confidence
        and contest.judge().right >= goal.confidence
    )


def _ranking(evidence: Evidence, estimates: Floats | None) -> Ints:
    """Best first; of equals, the one with more results."""
    slots = evidence.by_number(evidence.active & (evidence.count > 0))
    ranked = (evidence.mean if estimates is None else estimates)[slots]
    return slots[np.lexsort((-evidence.count[slots], ranked))]


def _can_judge(evidence: Evidence, order: Ints) -> bool:
    """Every design has been tried, and there is some measure of the noise."""
    return 0 < order.size == np.count_nonzero(evidence.active) and evidence.count[order].max() > 1


def _t_quantile(degrees: Floats) -> Floats:
    """For a 95% interval. The quantile is slow to compute, so only distinct degrees are."""
    distinct, places = np.unique(np.floor(degrees * 10) / 10, return_inverse=True)
    quantiles: Floats = stdtrit(np.maximum(distinct, 1), 0.975)[places]
    return quantiles


def _with_intervals(evidence: Evidence, order: Ints, ranked: Floats, top: int) -> Assessment:
    count = evidence.count
    value = np.where(count > 0, evidence.mean, np.nan)
    value[order] = ranked
    error = np.sqrt(np.where(count > 1, evidence.variance, np.nan) / np.maximum(count, 1))
    reach = error * _t_quantile((count - 1).astype(np.float64))
    unknown = np.full(evidence.size, np.nan)
    return Assessment(
        order=order,
        selected=order[:top],
        contenders=order,
        estimate=value,
        std_error=error,
        low=value - reach,
        high=value + reach,
        gap_low=unknown,
        gap_high=unknown.copy(),
        confidence=None,
    )


def _add_gap_intervals(answer: Assessment, evidence: Evidence, gaps: Gaps) -> None:
    order = answer.order
    if evidence.count[order].max() > 1:
        gap = answer.estimate[order] - answer.estimate[order[0]]
        reach = np.sqrt(gaps.variance) * _t_quantile(gaps.degrees) * ~gaps.tied
        # Plain means of unequal counts stray from the paired gap; the interval holds both.
        answer.gap_low[order] = np.minimum(gaps.gap - reach, gap)
        answer.gap_high[order] = np.maximum(gaps.gap + reach, gap)
    answer.gap_low[order[0]] = answer.gap_high[order[0]] = 0


@dataclass(frozen=True)
class _Contest:
    """The ranked designs as gaps to the last selected one, those tied with it counting as one."""

    gaps: Gaps
    counted: Bools
    top: int
    indifference: float
    # The fewest runs over which a few-valued output has tied with the edge; infinite if none has.
    chance_tie_runs: float

    @classmethod
    def of(cls, evidence: Evidence, goal: Goal, order: Ints, gaps: Gaps) -> "_Contest":
        runs = np.minimum(gaps.runs, gaps.anchor_runs)
        counted = ~gaps.tied | (runs < 2)
        counted[: goal.top] = True
        held = float(runs[~counted].min(initial=math.inf))
        counted[[twin for twin in gaps.twins if twin >= goal.top]] = False
        if held < math.inf:
            outputs = evidence.values(order[gaps.anchor])[: int(held)]
            if np.unique(outputs).size > min(held / 2, _FEW_VALUES):
                held = math.inf
        return cls(gaps, counted, goal.top, goal.indifference or 0.0, held)

    def ties_have_held(self, confidence: float) -> bool:
        return self._tie_cap() >= confidence

    def _tie_cap(self) -> float:
        """Such a tie may yet be broken by a rare event (Laplace's rule)."""
        return 1 - 1 / (self.chance_tie_runs + 2)

    def bound(self) -> float:
        """The chance of beating the closest rival, taking the gaps at face value."""
        rivals = self.top + np.flatnonzero(self.counted[self.top :])
        if not rivals.size:
            return 1.0
        t = self.gaps.t_statistic(self.indifference)[rivals]
        return float(stdtr(self.gaps.degrees[rivals[t.argmin()]], t.min()))

    def leads(self, indifference: float) -> Floats:
        """Of the edge over each design that is not selected, as normal deviates."""
        t = self.gaps.t_statistic(indifference)[self.top :]
        return t / _widening(t, self.gaps.degrees[self.top :])

    def judge(self) -> Chances:
        misplaced = np.ones(self.counted.size)
        if not self.counted[self.top :].any():
            return Chances(self._tie_cap(), misplaced)
        found = chances(self._field())
        misplaced[self.counted] = found.misplaced
        misplaced[list(self.gaps.twins)] = misplaced[list(self.gaps.twins.values())]
        right = max(found.right, self._plain_lead())
        return Chances(min(right, self.bound(), self._tie_cap()), misplaced)

    def _plain_lead(self) -> float:
        """A floor for a lone leader that is far ahead of every rival, by Student's test."""
        if self.top > 1:
            return 0.0
        rivals = 1 + np.flatnonzero(self.counted[1:])
        luck = stdtr(self.gaps.degrees[rivals], -self.gaps.t_statistic()[rivals]).sum()
        return float(1 - luck / _BEYOND_LUCK)

    def _field(self) -> Field:
        """Give the anchor and each other design an error of its own, in a unit near 1."""
        gaps, counted = self.gaps, self.counted
        gap, variance = gaps.gap[counted], gaps.variance[counted]
        others = np.arange(gap.size) != gaps.anchor
        error = np.maximum(np.sqrt(variance), 1e-12 * np.abs(gap))
        unit = float(np.median(error[others])) or float(error.max()) or 1.0
        gap, error = np.clip(gap / unit, -1e50, 1e50), np.clip(error / unit, 1e-12, 1e50)
        runs, anchor_runs = gaps.runs[counted], gaps.anchor_runs[counted]
        # As if both designs of a pair were equally noisy, unless the anchor is seen to be less.
        noise = error**2 / (1 / runs + 1 / anchor_runs)
        anchors = noise / anchor_runs if gaps.paired else gaps.anchors[counted] / unit / unit
        if not gaps.paired:
            anchors = np.minimum(anchors / anchor_runs, error**2)
        anchor_variance = min(np.median(anchors[others]), 0.9 * (error[others] ** 2).min())
        widened = (error * _widening(gap / error, gaps.degrees[counted])) ** 2
        widened *= 1 + _DOUBT * math.sqrt(2 / _degrees_of_noise(runs, others, gaps.paired))
        variance = np.where(others, widened - anchor_variance, max(anchor_variance, 1e-26))
        least = _LEAST_SPREAD**2 * float(np.median(noise[others]))
        # Designs with fewer runs than the anchor met the same early seeds, and share their luck.
        rho = min(gaps.correlation, 0.9)
        share = rho / (1 + rho) if gaps.paired else rho
        close = others & (2 * runs >= runs[others].max())
        luck = share * np.median(noise[close]) * np.maximum(1 / runs - 1 / anchor_runs, 0)
        shared = np.sqrt(np.minimum(luck, 0.9 * variance))
        least *= 1 if gaps.paired else 1 - rho
        return Field(gap, variance, self.top, min(self.indifference / unit, 1e60), least, shared)

    def after(self, factor: float) -> "_Contest":
        """As it would be with `factor` times the runs, if the gaps stayed as they are."""
        gaps = self.gaps
        more = replace(
            gaps,
            runs=gaps.runs * factor,
            anchor_runs=gaps.anchor_runs * factor,
            degrees=gaps.degrees * factor,
        )
        return replace(self, gaps=more, chance_tie_runs=self.chance_tie_runs * factor)


def _degrees_of_noise(runs: Floats, others: Bools, paired: bool) -> float:
    """How well all the designs together show the size of the noise."""
    total = max(float((runs - 1).sum()), 1)
    if not paired:
        return total
    # Every pair holds the anchor's own noise, which is seen only once however many pairs there are.
    typical = max(float(np.average(runs[others], weights=runs[others])) - 1, 1)
    return min(total, 2 * typical)


def _widening(t: Floats, degrees: Floats) -> Floats:
    """The factor on an error that gives a normal tail the weight of Student's at `t`."""
    t = np.maximum(np.abs(t), 1)
    # Wallace's (1959) approximation to the normal deviate.
    z = np.sqrt(degrees * np.log1p(t * t / degrees)) * (8 * degrees + 1) / (8 * degrees + 3)
    widening: Floats = t / z
    return widening


def _add_confidence(answer: Assessment, contest: _Contest) -> float:
    found = contest.judge()
    answer.confidence = found.right
    # Rule out the least likely designs while their chances together stay within 5%.
    rivals = contest.top + np.argsort(found.misplaced[contest.top :], kind="stable")
    ruled_out = np.zeros(answer.order.size, dtype=bool)
    ruled_out[rivals] = found.misplaced[rivals].cumsum() <= 0.05
    # Or they are behind by more than the luck of any pair could explain (Bonferroni).
    pairs = contest.top * rivals.size
    ruled_out[contest.top :] |= contest.leads(0.0) > -ndtri(0.025 / pairs)
    ruled_out &= answer.gap_low[answer.order] > 0
    answer.contenders = answer.order[~ruled_out]
    return found.right


def _runs_to_95(contest: _Contest, confidence: float, count: Ints, focused: bool) -> int | None:
    """Roughly, if the gaps hold. If `focused`, a design gets runs only until it is ruled out."""
    if (factor := _growth_to_95(contest, confidence, MOST_RUNS / int(count.sum()))) is None:
        return None
    growth = np.full(count.size, factor)
    if focused:
        leads = np.maximum(contest.leads(contest.indifference), 1e-6)
        growth[contest.top :] = np.clip((_RULED_OUT / leads) ** 2, 1, factor)
    return math.ceil(float(f"{max(count @ (growth - 1), 1):.2g}"))


def _growth_to_95(contest: _Contest, confidence: float, most: float) -> float | None:
    """The factor on the runs. The confidence's normal deviate is near linear in its root."""

    def point(root: float, chance: float | None = None) -> tuple[float, float]:
        chance = contest.after(root * root).judge().right if chance is None else chance
        return root, float(ndtri(min(max(chance, 1e-9), 1 - 1e-9)) - ndtri(0.95))

    low, high = point(1, confidence), point(2)
    while high[1] < 0:
        if high[0] ** 2 >= most:
            return None
        low, high = high, point(min(4 * high[0], math.sqrt(most) + 1))
    for step in range(3):
        root = low[0] + (high[0] - low[0]) * low[1] / (low[1] - high[1] - 1e-12)
        if step < 2:
            middle = point(root)
            low, high = (middle, high) if middle[1] < 0 else (low, middle)
    return root * root


def _notes_on_seeds(evidence: Evidence, goal: Goal, order: Ints, gaps: Gaps) -> list[Note]:
    varied = ~gaps.tied & (evidence.variance[order] > 0) & (evidence.variance[order[0]] > 0)
    pairs = (np.minimum(gaps.runs, gaps.anchor_runs)[varied] - 1).sum()
    if not goal.common_seeds or pairs < 100 or gaps.correlation > 0.2:
        return []
    return [
        Note(
            "Common seeds are not helping: under one seed the designs' outputs hardly move "
            "together. Draw all of the simulator's random numbers from run.seed, with one stream "
            "for each source of chance, and far fewer runs may do."
        )
    ]
