"""How surely each design lies on its side of the selection's edge, and where runs help most."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simselect_server.procedures.base import MOST_RUNS, Goal
from simselect_server.procedures.data.arrays import Bools, Floats, Ints
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.inference.gaps import TINY, Gaps, compare

# A design's score is its strength plus this times log(runs + 2), and the lowest scores are run.
# The logarithm brings back a design that had a few unlucky runs.
_EXPLORATION = 1.75
# The strength that each run adds to a tie, which no number of runs could otherwise settle.
_TIE_STRENGTH = 0.05
# Ties have held once they have taken a quarter of the budget, within these runs of each design.
_TIE_RUNS = (100, 10_000)
# Five standard errors.
_RULED_OUT = 25.0
# A pair's noise can look tiny beside the leader's only because its rare differences are unseen.
_MOST_PAIRED_RATIO = 2.0
# Of a stage, before the leader takes what it needs to keep up.
_RIVALS_SHARE = 0.7


@dataclass
class _Side:
    """The designs on one side of the edge, compared with the nearest one across it."""

    gaps: Gaps
    members: Bools
    # Minus twice the log likelihood ratio of belonging across the edge: t^2, for many runs.
    strength: Floats
    # Ties that have lasted long enough to be taken for identical designs.
    held: Bools

    @classmethod
    def of(cls, gaps: Gaps, members: Bools, sign: int, goal: Goal) -> "_Side":
        t = np.maximum(gaps.t_statistic(sign * (goal.indifference or 0.0)) * sign, 0)
        strength = gaps.degrees * np.log1p(t * t / gaps.degrees)
        for twin in gaps.twins:
            strength[twin] += _RULED_OUT
        held = gaps.tied & members
        if held.any():
            fewest, most = _TIE_RUNS
            enough = min(max((goal.budget or MOST_RUNS) / 4 / gaps.tied.sum(), fewest), most)
            strength += _TIE_STRENGTH * gaps.runs * held
            held &= np.minimum(gaps.runs, gaps.anchor_runs) >= enough
            strength[held] += _RULED_OUT
        return cls(gaps, members, strength, held)

    def anchor_needs(self, counts: Floats, variance: Floats) -> float:
        """The runs of the anchor that suit these `counts` of the members."""
        gaps, counts = self.gaps, counts * self.members
        # The ratio at which a run of either design takes as much off their gap's variance.
        ratio = _root_ratio(gaps.anchors, gaps.own)
        if not gaps.paired:
            return math.sqrt((matched := counts * ratio) @ matched)
        # Runs without a partner are of little use, unless the rival is by far the noisier.
        level = np.minimum(_root_ratio(variance[gaps.anchor], variance) + gaps.correlation, 1)
        longer = gaps.runs > gaps.anchor_runs
        level[longer] = ratio[longer] = np.minimum(ratio[longer], 1)
        matched = counts * np.minimum(ratio, _MOST_PAIRED_RATIO)
        return max(math.sqrt(matched @ matched), float((counts * level).max()))


def _root_ratio(above: Floats, below: Floats) -> Floats:
    """At most 1,000, and 0 for 0 / 0."""
    return np.sqrt(above / (below + 1e-6 * above + TINY))


@dataclass
class Standings:
    """Of `slots`, which all have a result. `gaps` are to the design with the most results."""

    evidence: Evidence
    slots: Ints
    goal: Goal
    gaps: Gaps

    @classmethod
    def of(cls, evidence: Evidence, slots: Ints, goal: Goal) -> "Standings":
        count, mean = evidence.count[slots], evidence.mean[slots]
        if goal.common_seeds:
            mean = np.where(count == count.max(), mean, np.inf)
        gaps = compare(evidence, slots, int(mean.argmin()), goal.common_seeds)
        return cls(evidence, slots, goal, gaps)

    def estimates(self) -> Floats:
        """For every slot, its mean as if it had met the same seeds as the anchor."""
        estimates = self.evidence.mean.copy()
        if self.gaps.paired or self.gaps.twins:
            estimates[self.slots] = estimates[self.slots[self.gaps.anchor]] + self.gaps.gap
        return estimates

    def only_ties_remain(self) -> bool:
        """Some designs tie across the edge, and nothing else is in doubt."""
        return bool(self._sides[0].held.any()) and all(
            np.where(side.gaps.tied, side.held, side.strength >= _RULED_OUT)[side.members].all()
            for side in self._sides
        )

    def allocate(self, runs: int) -> Ints:
        """From one to `runs` more runs in all. No design's runs more than double."""
        count = self.evidence.count[self.slots]
        have = count + self.evidence.pending[self.slots]
        first, *others = self._sides
        strength = first.strength
        for side in others:
            strength = np.where(side.members, side.strength, strength)
        # Runs that are out are expected to bear the gaps out.
        strength = strength * (have / count)
        scores = strength + _EXPLORATION * np.log(have + 2)
        rates = have / (strength + _EXPLORATION)
        if not others:
            scores[first.gaps.anchor], rates[first.gaps.anchor] = scores.max(), 0
        extra = np.minimum(_fill(scores, rates, _RIVALS_SHARE * runs), have)
        counts, variance = have + extra, self.evidence.variance[self.slots]
        for side in self._sides:
            anchor = side.gaps.anchor
            lacking = min(side.anchor_needs(counts, variance) - have[anchor], have[anchor])
            extra[anchor] = max(extra[anchor], lacking)
        return _whole(extra, runs)

    @cached_property
    def _sides(self) -> list[_Side]:
        """The designs left out, and then those selected if they are several."""
        top = self.goal.top
        order = np.lexsort((-self.evidence.count[self.slots], self.gaps.gap))
        out = np.ones(order.size, dtype=bool)
        out[order[:top]] = False
        sides = [_Side.of(self._against(int(order[top - 1])), out, 1, self.goal)]
        if top > 1:
            sides.append(_Side.of(self._against(int(order[top])), ~out, -1, self.goal))
        return sides

    def _against(self, anchor: int) -> Gaps:
        if anchor == self.gaps.anchor:
            return self.gaps
        paired = self.gaps.paired or bool(self.gaps.twins)
        return compare(self.evidence, self.slots, anchor, paired)


def _fill(scores: Floats, rates: Floats, runs: float) -> Floats:
    """Raise the lowest scores to one level, at `rates` runs for each unit of score."""
    order = scores.argsort(kind="stable")
    scores = scores - scores[order[0]]
    ranked = rates[order]
    # The level is the lowest that any set of the lowest scores would reach with all the runs.
    level = ((runs + (ranked * scores[order]).cumsum()) / (ranked.cumsum() + 1e-30)).min()
    extra: Floats = np.maximum(level - scores, 0) * rates
    return extra


def _whole(extra: Floats, most: int) -> Ints:
    """Rounded by largest remainder, after scaling down to `most` in all if need be."""
    total = float(extra.sum())
    runs = min(max(round(total), 1), most)
    extra *= runs / total
    whole: Ints = extra.astype(np.int64)
    whole[(whole - extra).argsort(kind="stable")[: runs - whole.sum()]] += 1
    return whole
