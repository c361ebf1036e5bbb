"""Ranking designs by their predictions, and how sure that is."""

import numpy as np
from scipy.special import ndtr, ndtri

from simselect_server.procedures.base import Assessment
from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.inference.posterior import Field, chances
from simselect_server.procedures.sdba.prediction import Estimate

_Z = float(ndtri(0.975))
# True means are assumed to be spread by at least this many deviations of one run's noise.
_LEAST_SPREAD = 0.1


def rank(estimates: dict[int, Estimate], evidence: Evidence, top: int) -> Assessment:
    """Gaps and confidence come from the intervals, and so allow for all that they do."""
    table = np.full((4, evidence.size), np.nan)
    for slot, each in estimates.items():
        table[:, slot] = each.mean, each.std_error, each.low, each.high
    mean, std_error, low, high = table
    slots = np.flatnonzero(evidence.active & ~np.isnan(mean))
    order = slots[mean[slots].argsort(kind="stable")]
    gap_low, gap_high = np.full((2, evidence.size), np.nan)
    answer = Assessment(
        order=order,
        selected=order[:top],
        contenders=order,
        estimate=mean,
        std_error=std_error,
        low=low,
        high=high,
        gap_low=gap_low,
        gap_high=gap_high,
        confidence=None,
    )
    if not order.size:
        return answer
    best, below, above = order[0], mean - low, high - mean
    gap_low[order] = mean[order] - mean[best] - np.hypot(below[order], above[best])
    gap_high[order] = mean[order] - mean[best] + np.hypot(above[order], below[best])
    gap_low[best] = gap_high[best] = 0
    error = np.maximum(below, above)[order] / _Z
    if order.size < np.count_nonzero(evidence.active):
        return answer
    if order.size <= top:
        answer.confidence = 1.0
    elif not np.isnan(error).any():
        _add_confidence(answer, error, evidence.count[order], top)
    return answer


def _add_confidence(answer: Assessment, error: Floats, runs: Ints, top: int) -> None:
    order = answer.order
    gap = answer.estimate[order] - answer.estimate[order[top - 1]]
    # Designs that equal the last selected one without any noise count as one with it.
    tied = (gap == 0) & (error == 0) & (error[top - 1] == 0)
    if top == 1 and tied.sum() > 1:
        answer.tied = tuple(order[tied].tolist())
    counted = ~tied | (np.arange(order.size) < top)
    # Outputs that never varied may hide an event that has not happened yet (Laplace's rule).
    answer.confidence = 1 - 1 / (float(runs[tied].min()) + 2) if tied.sum() > 1 else 1.0
    misplaced = np.ones(order.size)
    if counted[top:].any():
        right, misplaced[counted] = _chances(gap[counted], error[counted], runs[counted], top)
        answer.confidence = min(answer.confidence, right)
    # Rule out the least likely designs while their chances together stay within 5%.
    rivals = top + misplaced[top:].argsort(kind="stable")
    ruled_out = np.zeros(order.size, dtype=bool)
    ruled_out[rivals] = misplaced[rivals].cumsum() <= 0.05
    answer.contenders = order[~(ruled_out & (answer.gap_low[order] > 0))]


def _chances(gap: Floats, error: Floats, runs: Ints, top: int) -> tuple[float, Floats]:
    """That the selection is right, and that each design is on the wrong side of its edge."""
    error = np.maximum(error, 1e-12 * np.abs(gap))
    unit = float(np.median(error)) or float(error.max())
    gap, error = np.clip(gap / unit, -1e50, 1e50), np.clip(error / unit, 1e-12, 1e50)
    least = _LEAST_SPREAD**2 * float(np.median(error**2 * runs))
    found = chances(Field(gap, error**2, top, 0.0, least))
    at_face_value = float(ndtr(gap[top:] / np.hypot(error[top:], error[top - 1])).min())
    return min(found.right, at_face_value), found.misplaced
