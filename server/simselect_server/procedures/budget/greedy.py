"""The greedy rule that Chen, Lin, Yücesan and Chick (2000) compare OCBA with."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.special import log_ndtr

from simselect_protos.kinds import Whole
from simselect_server.procedures.allocation import apportion, stage_of
from simselect_server.procedures.base import Decision, Goal, Memory
from simselect_server.procedures.budget.base import BudgetOptions, PublishedRule
from simselect_server.procedures.budget.ocba import squared_gaps
from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.data.evidence import Evidence

# No gap counts as more standard errors than this.
_LARGEST_Z = 1e6


@dataclass(frozen=True)
class GreedyOptions(BudgetOptions):
    width: Annotated[int | None, Whole(1)] = None


class Greedy(PublishedRule):
    method = (
        "Each stage goes to the few designs whose further runs would most raise "
        "a bound on the chance of selecting the best."
    )
    options_class = GreedyOptions

    def __init__(self, goal: Goal, options: GreedyOptions) -> None:
        super().__init__(goal, options)
        self.width = options.width or max(2, goal.designs // 100)

    def next_stage(self, evidence: Evidence, memory: Memory, slots: Ints, runs: int) -> Decision:
        width = min(self.width, slots.size, runs)
        have = evidence.count[slots] + evidence.pending[slots]
        gains = _gains(evidence.mean[slots], evidence.variance[slots], have, runs / width)
        chosen = slots[np.lexsort((have, -gains))[:width]]
        return stage_of(chosen, apportion(np.ones(width), np.zeros(width, dtype=np.int64), runs))


def _gains(mean: Floats, variance: Floats, have: Ints, share: float) -> Floats:
    """Return how much `share` more runs of each design would raise APCS, up to a common factor.

    APCS = 1 - sum of Phi(-d_i / sqrt(v_b / n_b + v_i / n_i)).
    """
    best, squares = squared_gaps(mean, variance, have)
    noise, less_noise = variance / have, variance / (have + share)

    def log_risks(gap_noise: Floats) -> Floats:
        risks: Floats = log_ndtr(-1 / np.sqrt(np.maximum(gap_noise / squares, _LARGEST_Z**-2)))
        return risks

    now = log_risks(noise + noise[best])
    # Relative to the largest risk, which may itself be too small for a float.
    risks = np.exp(now - now.max())
    gains: Floats = risks * -np.expm1(log_risks(less_noise + noise[best]) - now)
    gains[best] = (risks * -np.expm1(log_risks(noise + less_noise[best]) - now)).sum()
    return gains
