"""How many more runs would bring the confidence to 95%: equation 10 of docs/confidence-model.md.

A small lead is often luck, so the forecast does not take the gaps at face value. It works out the
cost for each posterior draw of the true means, and gives the median.
"""

import math

import numpy as np

from simselect_server.procedures.base import MOST_RUNS
from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.inference.posterior import Contest

# In a study that reports 95%, the closest pair and the other designs are about this many standard
# errors apart.
_CLOSEST_Z = 2.1
_OTHERS_Z = 3.5


def runs_to_95(contest: Contest, count: Ints, *, adaptive: bool) -> int | None:
    """Return the forecast to two digits, or None if no study could be that long.

    `count` is each compared design's runs. An `adaptive` procedure runs a design only until it is
    ruled out, and any other runs all designs alike.
    """
    posterior = contest.posterior
    unit_runs = _runs_for_one_standard_error(contest)
    closest = _CLOSEST_Z**2 * unit_runs.max(axis=1, keepdims=True)
    if adaptive:
        needed = np.minimum(_OTHERS_Z**2 * unit_runs, closest)
        costs = np.maximum(needed - count[posterior.positions], 0) @ posterior.weights
        cost = float(np.median(costs))
    else:
        cost = float(np.maximum(np.median(closest) - count, 0).sum())
    # With very few runs the doubt is about the noise, which a run of each near design reduces.
    cost = max(cost, float(posterior.weights.sum() if adaptive else count.size))
    return math.ceil(float(f"{cost:.2g}")) if cost < MOST_RUNS else None


def _runs_for_one_standard_error(contest: Contest) -> Floats:
    """For each draw and design, the runs that put it one standard error from across the edge."""
    gaps, posterior = contest.gaps, contest.posterior
    positions, top = posterior.positions, posterior.top
    means = posterior.sample()
    last_in, first_out = np.partition(means, [top - 1, top], axis=1)[:, top - 1 : top + 1].T
    distance = np.maximum(means - last_in[:, None], first_out[:, None] - means)
    distance += min(contest.indifference / posterior.unit, 1e60)
    error = np.minimum(np.sqrt(gaps.variance[positions]) / posterior.unit, 1e50)
    pair_variance = 2 * error**2 / (1 / gaps.runs[positions] + 1 / gaps.anchor_runs[positions])
    # The anchor has no gap to itself, so it takes the variance of its closest rival's.
    pair_variance[0] = pair_variance[top + gaps.gap[positions[top:]].argmin()]
    runs: Floats = pair_variance / np.maximum(distance, 1e-30) ** 2
    return runs
