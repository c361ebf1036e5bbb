"""What `auto` becomes with a budget and constraints or a baseline.

A rival is out if it is infeasible or worse, so the evidence of both adds up. A selected design is
as sure as its closest call. The least sure are run, after SCORE (Pasupathy et al., 2014).
"""

import math
from dataclasses import dataclass

import numpy as np

from simselect_server.procedures.allocation import stage_of
from simselect_server.procedures.auto.budget import AutoBudget
from simselect_server.procedures.auto.standings import (
    EXPLORATION,
    RIVALS_SHARE,
    SETTLED_Z_SQUARED,
    Side,
    ranking_means,
    round_runs,
    water_fill,
)
from simselect_server.procedures.base import Decision, Finished
from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.inference.gaps import TINY, compare, ratio
from simselect_server.procedures.inference.stopping import LEAST_RUNS_TO_STOP
from simselect_server.procedures.questions.baseline import baseline_slot
from simselect_server.procedures.questions.constrained import Selection
from simselect_server.procedures.questions.excess import CERTAIN_Z, Excess
from simselect_server.procedures.questions.feasible import Feasibility

# Less than `EXPLORATION`, since a verdict's z-score already allows for a few unlucky runs.
_EXPLORATION = 1.2
# The baseline gets at least this share of the leader's runs, so that the improvement is measured
# well even when it is beyond doubt.
_BASELINE_SHARE = 0.5
# The most runs of a control variate for each run of a design that it serves.
_MOST_CONTROL_RATIO = 3.0
# A control variate serves the designs within this many standard errors of the limit.
_DOUBTED_T = 3.0
# The most evidence that the answer's own verdict counts for, until it has had ten runs.
_FEW_RUNS_Z_SQUARED = 2.0


class AutoConstrained(AutoBudget):
    method = (
        "Each stage runs the designs whose feasibility or rank is most in doubt, "
        "comparing them on the same seeds where that helps."
    )
    answers = frozenset({"constraints", "baseline"})

    def means(self, evidence: Evidence) -> Floats:
        return ranking_means(evidence, self.goal) if evidence.variance.any() else evidence.mean

    def next_stage(self, evidence: Evidence, slots: Ints, runs: int) -> Decision:
        feasibility, means = Feasibility.of(evidence, self.goal), self.means(evidence)
        confidence = self.goal.confidence
        if confidence and Selection.of(feasibility, means).may_stop(confidence):
            return Finished("confidence")
        # The study goes on without the designs that are too close to call, for a safe answer.
        among = np.zeros(evidence.size, dtype=bool)
        among[slots] = True
        doubts = Doubts.of(Selection.of(feasibility, means, among=among & ~feasibility.too_close))
        is_complete = slots.size == np.count_nonzero(evidence.active)
        if not doubts.order.size or (is_complete and doubts.only_ties_remain()):
            return Finished("tie")
        return stage_of(doubts.order, doubts.allocate(runs))


@dataclass
class Doubts:
    """How surely each design of a selection's `order` is in or out. Arrays follow that order."""

    selection: Selection
    z_squared: Floats
    # The comparisons on a noisy objective, each with the share of every design's evidence that
    # it gives.
    sides: list[tuple[Side, Floats]]
    baseline: int | None

    @classmethod
    def of(cls, selection: Selection) -> "Doubts":
        evidence, goal, order = selection.evidence, selection.goal, selection.order
        feasibility, size = selection.feasibility, selection.size
        verdicts, meets = feasibility.z_squared[order], feasibility.meets[order]
        out = np.arange(order.size) >= size
        z_squared, sides = np.where(out & meets, 0, verdicts), []
        # A selected design's own runs should bear its verdict out.
        z_squared[~out & feasibility.is_corrected[order]] = 0
        if feasibility.excesses:
            # A verdict from a few runs can be sure and wrong, if they have missed a long tail.
            few = (np.arange(order.size) < max(size, 1)) & (
                evidence.count[order] < LEAST_RUNS_TO_STOP
            )
            z_squared[few] = np.minimum(z_squared[few], _FEW_RUNS_Z_SQUARED)
        if selection.ranks_by_noise:
            side = Side.of(compare(evidence, order, size - 1, goal.common_seeds), out, 1, goal)
            behind = side.z_squared * out
            z_squared += behind
            sides.append((side, np.where(meets, 1, behind / (z_squared + TINY))))
            if size > 1 and meets[size]:
                side = Side.of(compare(evidence, order, size, goal.common_seeds), ~out, -1, goal)
                z_squared[:size] = np.minimum(z_squared, side.z_squared)[:size]
                sides.append((side, np.ones(order.size)))
        else:
            z_squared[out & ~np.isin(order, selection.threats)] = CERTAIN_Z**2
        found = np.flatnonzero(order == baseline_slot(evidence, goal))
        doubts = cls(selection, z_squared, sides, int(found[0]) if found.size else None)
        doubts._doubt_the_baseline(verdicts)
        return doubts

    @property
    def order(self) -> Ints:
        return self.selection.order

    def only_ties_remain(self) -> bool:
        """Say whether some call is beyond any number of runs, and nothing else is in doubt."""
        feasibility = self.selection.feasibility
        has_tie = bool(feasibility.too_close.any())
        for side, _ in self.sides[:1]:
            has_tie |= bool((side.settled_ties & feasibility.meets[self.order]).any())
        return has_tie and bool(self.z_squared.min() >= SETTLED_Z_SQUARED)

    def allocate(self, runs: int) -> Ints:
        """Share out from one to `runs` more runs. No design's runs more than double."""
        evidence, order = self.selection.evidence, self.order
        count = evidence.count[order]
        have = count + evidence.pending[order]
        # Count pending runs as if they will confirm what is known.
        z_squared = self.z_squared * (have / count)
        exploration = _EXPLORATION if self.selection.feasibility.excesses else EXPLORATION
        scores = z_squared + exploration * np.log(have + 2)
        share = RIVALS_SHARE if self.sides else 1.0
        extra = np.minimum(water_fill(scores, have / (z_squared + exploration), share * runs), have)
        counts = have + extra
        for side, weights in self.sides:
            needed = side.anchor_needs(counts * weights, evidence.variance[order])
            _raise_to(needed, side.gaps.anchor, extra, have)
        for excess in self.selection.feasibility.excesses:
            self._keep_a_control_ahead(excess, extra, have)
        if self.baseline is not None and not self.selection.fixed:
            _raise_to(_BASELINE_SHARE * (have[0] + extra[0]), self.baseline, extra, have)
        return round_runs(extra, runs)

    def _doubt_the_baseline(self, verdicts: Floats) -> None:
        """Whether the baseline is feasible, and whether it is beaten, are part of the answer."""
        if (at := self.baseline) is None:
            return
        doubts = [self.z_squared[at], verdicts[at]]
        for side, _ in self.sides[:1]:
            if side.members[at] and side.gaps.gap[at] > 0:
                # To show among so many designs, an improvement needs this much more evidence.
                doubts.append(max(side.z_squared[at] - 2 * math.log(self.order.size), 0))
        self.z_squared[at] = min(doubts)

    def _keep_a_control_ahead(self, excess: Excess, extra: Floats, have: Ints) -> None:
        """Give the most-run design in doubt enough runs to be the others' control variate."""
        order = self.order
        doubted = (extra > 0) & (np.abs(excess.mean[order]) < _DOUBTED_T * excess.error[order])
        if excess.reference is None or not doubted.any():
            return
        counts = (have + extra) * doubted
        control = int(counts.argmax())
        counts[control] = 0
        # At this balance, a run of the control or of the others takes as much off their variances.
        explained = np.minimum(ratio(excess.shared, excess.own)[order], _MOST_CONTROL_RATIO**2)
        needed = math.sqrt(counts**2 @ (explained * (order != excess.reference)))
        if needed > excess.runs[excess.reference]:
            _raise_to(needed, control, extra, have)


def _raise_to(needed: float, position: int, extra: Floats, have: Ints) -> None:
    extra[position] = max(extra[position], min(needed - have[position], have[position]))
