"""Static allocation with perfect information, also called TOSA (Chen, He and Fu, 2006)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from scipy.special import log_ndtr, ndtr

from simselect_protos.kinds import Whole
from simselect_server.procedures.allocation import apportion, stage_of, top_up
from simselect_server.procedures.base import Decision, Goal, Memory
from simselect_server.procedures.budget.ocba import ocba_weights
from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.options import RefusalError
from simselect_server.procedures.oracle.base import Yardstick, YardstickOptions

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(160)
# In standard errors: past the first a tail is negligible beside 1, past the second it underflows.
_FAR, _FURTHEST = 8.0, 38.0
# Noise counts as at least this share of the problem's size, so that it can be divided by.
_LEAST_NOISE = 1e-30
# Among more designs, only the most promising start is improved: the others would take minutes.
_FEW_DESIGNS = 20
# The search for the best allocation takes seconds at this size.
_MOST_DESIGNS = 1000


@dataclass(frozen=True)
class SapiOptions(YardstickOptions):
    initial: Annotated[int, Whole(1)] = 1


class Sapi(Yardstick):
    method = (
        "SAPI (Chen, He and Fu, 2006) knows the true means, and fixes beforehand "
        "the numbers of runs most likely to select the best design."
    )
    options_class = SapiOptions
    reads_results = False

    def __init__(self, goal: Goal, options: SapiOptions) -> None:
        if goal.designs > _MOST_DESIGNS:
            raise RefusalError(
                f"Procedure {options.procedure!r} takes at most {_MOST_DESIGNS:,} designs, "
                f"not {goal.designs:,}. Leave out the worst, or use 'ocba'."
            )
        super().__init__(goal, options)

    def default_increment(self) -> int:
        return self.budget

    @cached_property
    def allocation(self) -> Ints:
        return Truth.of(self.means, self.stds).best_allocation(self.budget, self.initial)

    def next_stage(self, evidence: Evidence, memory: Memory, slots: Ints, runs: int) -> Decision:
        target = self.allocation[slots]
        if stage := top_up(evidence, slots, target, runs):
            return stage
        # What a design that was set aside has left over.
        have = evidence.count[slots] + evidence.pending[slots]
        return stage_of(slots, apportion(target.astype(np.float64), have, runs))


@dataclass(frozen=True)
class Truth:
    """Independent normal designs, in a unit near 1. One that ties with the best is no rival."""

    best: int
    gaps: Floats
    stds: Floats

    @classmethod
    def of(cls, means: Floats, stds: Floats) -> "Truth":
        gaps = means - means.min()
        unit = max(gaps.max(), stds.max()) or 1.0
        gaps = np.where(gaps > 0, gaps / unit, 1 / _LEAST_NOISE)
        return cls(int(means.argmin()), gaps, np.maximum(stds / unit, _LEAST_NOISE))

    def risk(self, counts: Ints) -> float:
        """The exact chance that the best sample mean is a rival's: 1 - P(CS)."""
        points, weights, beyond = self._quadrature(counts)
        return beyond + float(-np.expm1(self._log_behind(counts, points).sum(axis=0)) @ weights)

    def best_allocation(self, budget: int, fewest: int) -> Ints:
        """Moves runs between designs for as long as that lowers the risk."""
        floor = np.full(self.gaps.size, fewest)
        spare = budget - int(floor.sum())
        if spare <= 0:
            return floor
        means = np.where(np.arange(floor.size) == self.best, 0, self.gaps)
        shares = ocba_weights(means, self.stds**2, floor)
        # OCBA's shares suit a large budget and equal ones a small.
        starts = [floor + apportion(shares**power, floor, spare) for power in (1, 0.5, 0.25, 0)]
        if floor.size > _FEW_DESIGNS:
            starts = [min(starts, key=self.risk)]
        return min((self._improved(start, fewest) for start in starts), key=self.risk)

    def _improved(self, counts: Ints, fewest: int) -> Ints:
        step = max(int(counts.max()) // 4, 1)
        while step:
            if (better := self._exchange(counts, step, fewest)) is None:
                step //= 2
            else:
                counts = better
        return counts

    def _exchange(self, counts: Ints, step: int, fewest: int) -> Ints | None:
        """Moves `step` runs from each design that misses them least to one that gains most."""
        risk = self.risk(counts)
        gains = risk - self._risks_if_each(counts, counts + step)
        losses = self._risks_if_each(counts, np.maximum(counts - step, fewest)) - risk
        losses[counts - step < fewest] = np.inf
        takers, givers = (-gains).argsort(kind="stable"), losses.argsort(kind="stable")
        pairs = int(np.count_nonzero(gains[takers] > losses[givers]))
        # Many moves at once are quick but may overshoot; the last few are tried one by one.
        moves = [(takers[: pairs >> n], givers[: pairs >> n]) for n in range(pairs.bit_length())]
        givers = givers[np.isfinite(losses[givers])]
        moves += [(taker, giver) for taker in takers[:3, None] for giver in givers[:3, None]]
        for taking, giving in moves:
            moved = counts.copy()
            moved[taking] += step
            moved[giving] -= step
            if self.risk(moved) < risk * (1 - 1e-9):
                return moved
        return None

    def _risks_if_each(self, counts: Ints, changed: Ints) -> Floats:
        """For each design, the risk if it alone had its `changed` count."""
        points, weights, beyond = self._quadrature(counts)
        logs = self._log_behind(counts, points)
        logs = logs.sum(axis=0) - logs + self._log_behind(changed, points)
        risks: Floats = beyond - np.expm1(logs) @ weights
        risks[self.best] = self.risk(np.where(np.arange(counts.size) == self.best, changed, counts))
        return risks

    def _quadrature(self, counts: Ints) -> tuple[Floats, Floats, float]:
        """Over the best design's sample mean, up to where it surely loses; and the chance past."""
        errors = self.stds / np.sqrt(counts)
        end = min(float((self.gaps + _FAR * errors).min() / errors[self.best]), _FURTHEST)
        half = (end + _FAR) / 2
        standard = half * (_NODES + 1) - _FAR
        weights = half * _WEIGHTS * np.exp(-standard * standard / 2) / math.sqrt(2 * math.pi)
        return standard * errors[self.best], weights, float(ndtr(-end))

    def _log_behind(self, counts: Ints, points: Floats) -> Floats:
        """The log of the chance that each design's sample mean is above each point."""
        errors = self.stds / np.sqrt(counts)
        logs: Floats = log_ndtr((self.gaps[:, None] - points) / errors[:, None])
        return logs
