"""What `auto` becomes with a budget: run whichever design is least surely on its side."""

import numpy as np

from simselect_server.procedures.allocation import apportion, stage_of, top_up
from simselect_server.procedures.arrays import Floats, Ints
from simselect_server.procedures.base import (
    Assessment,
    Decision,
    Finished,
    Goal,
    Memory,
    Procedure,
)
from simselect_server.procedures.estimate import estimate, sure_enough
from simselect_server.procedures.evidence import Evidence
from simselect_server.procedures.fixed_budget import refuse_small_budget, required_budget
from simselect_server.procedures.gaps import TINY, Gaps, compare
from simselect_server.procedures.options import Options


class AutoBudget(Procedure):
    method = (
        "Each stage runs the designs that are least surely ruled out, "
        "comparing them on the same seeds where that helps."
    )
    assumptions = "The confidence is an estimate that takes each design's mean as roughly normal."
    prefers_common_seeds = True

    def __init__(self, goal: Goal, options: Options) -> None:
        super().__init__(goal, options)
        self.budget = required_budget(goal, options.procedure)
        designs = goal.designs - goal.added
        self.initial = options.integer("initial", min(max(self.budget // designs // 2, 2), 4), 2)
        self.increment = options.integer("increment", None)
        refuse_small_budget(self.budget, designs, self.initial)

    def plan(self, evidence: Evidence, memory: Memory, wanted: int = 1) -> Decision:
        left = self.budget - evidence.committed
        if left <= 0:
            return Finished("budget")
        slots = evidence.active.nonzero()[0]
        runs = min(max(self.increment or max(10, evidence.committed // 12), wanted), left)
        have = evidence.count[slots] + evidence.pending[slots]
        if first := top_up(evidence, slots, self.initial, left):
            return first
        if evidence.count[slots].min() < 2 or slots.size <= self.goal.top:
            return stage_of(slots, apportion(np.ones(slots.size), have, runs))
        gaps = self._gaps(evidence, slots)
        if sure_enough(evidence, self.goal, _estimates(evidence, slots, gaps)):
            return Finished("confidence")
        t = gaps.t_statistic(self.goal.indifference or 0.0)
        strength = gaps.degrees * np.log1p(t * t / gaps.degrees) + 0.1 * gaps.tied * gaps.runs
        weights = have * np.exp((strength + 2 * np.log(have)).min() / 8 - strength / 8) / have**0.25
        weights[gaps.anchor] = 0
        weights[gaps.anchor] = 2 * weights.max() + TINY
        return stage_of(slots, apportion(weights, have, runs))

    def assess(self, evidence: Evidence, memory: Memory, stop_reason: str | None) -> Assessment:
        slots = np.flatnonzero(evidence.active & (evidence.count > 0))
        if not slots.size:
            return estimate(evidence, self.goal, stop_reason)
        estimates = _estimates(evidence, slots, self._gaps(evidence, slots))
        return estimate(evidence, self.goal, stop_reason, estimates)

    def _gaps(self, evidence: Evidence, slots: Ints) -> Gaps:
        gaps = compare(evidence, slots, int(evidence.count[slots].argmax()), self.goal.common_seeds)
        if gaps.gap.min() < 0:
            return compare(evidence, slots, int(gaps.gap.argmin()), self.goal.common_seeds)
        return gaps


def _estimates(evidence: Evidence, slots: Ints, gaps: Gaps) -> Floats:
    estimates = evidence.mean.copy()
    estimates[slots] = evidence.mean[slots[gaps.anchor]] + gaps.gap
    return estimates
