"""How many more runs would bring the confidence to 95%: equation 10 of docs/confidence-model.md.

A small lead is often luck, so the forecast does not take the gaps at face value. It works out the
cost for many draws of the true gaps, and gives a middling one. A selection draws them from its
posterior. Constraints and fronts know each call only by its z-score, and draw around that.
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
# The same for calls, whose draws are not shrunk, and the share of their draws that is covered.
_CLOSEST_CALL_Z = 2.0
_OTHER_CALLS_Z = 3.2
_SHARE_COVERED = 0.6
_DRAWS = 200
# Calls beyond this many are represented by an even sample.
_MOST_CALLS = 500


def runs_to_95(contest: Contest, count: Ints, *, adaptive: bool) -> int | None:
    """Return the forecast to two digits, or None if no study could be that long.

    `count` is each compared design's runs. An `adaptive` procedure runs a design only until it is
    ruled out, and any other runs all designs alike.
    """
    posterior = contest.posterior
    needed = _runs_needed(_runs_for_one_standard_error(contest), _CLOSEST_Z, _OTHERS_Z)
    if adaptive:
        costs = np.maximum(needed - count[posterior.positions], 0) @ posterior.weights
        cost = float(np.median(costs))
    else:
        cost = float(np.maximum(np.median(needed.max(axis=1)) - count, 0).sum())
    # With very few runs the doubt is about the noise, which a run of each near design reduces.
    return _rounded(max(cost, float(posterior.weights.sum() if adaptive else count.size)))


def runs_to_settle(z: Floats, runs: Ints, cost: Floats, in_step: Ints | None = None) -> int | None:
    """Return the same forecast for calls with the z-scores `z`.

    Each call rests on `runs` runs, and one more costs `cost`. If all designs are run alike,
    `in_step` has the runs of each.
    """
    calls = np.flatnonzero(z < 2 * _OTHER_CALLS_Z)
    if not calls.size:
        return None
    stride = -(-calls.size // _MOST_CALLS)
    calls = calls[z[calls].argsort(kind="stable")][::stride]
    # A fixed seed, so that the same results always give the same forecast.
    drawn = z[calls] + np.random.default_rng(0).standard_normal((_DRAWS, calls.size))
    unit_runs = runs[calls] / np.maximum(drawn * drawn, 1e-30)
    needed = _runs_needed(unit_runs, _CLOSEST_CALL_Z, _OTHER_CALLS_Z)
    if in_step is not None:
        each = np.quantile(needed.max(axis=1), _SHARE_COVERED)
        return _rounded(float(np.maximum(each - in_step, 1).sum()))
    costs = np.maximum(needed - runs[calls], 0) @ cost[calls]
    total = stride * float(np.quantile(costs, _SHARE_COVERED))
    return _rounded(max(total, float(np.count_nonzero(z < _OTHER_CALLS_Z)), 1))


def _runs_needed(unit_runs: Floats, closest_z: float, others_z: float) -> Floats:
    """Return the runs in all for each draw (a row), from those that give one standard error."""
    closest = closest_z**2 * unit_runs.max(axis=1, keepdims=True)
    needed: Floats = np.minimum(others_z**2 * unit_runs, closest)  # (10)
    return needed


def _rounded(runs: float) -> int | None:
    return math.ceil(float(f"{runs:.2g}")) if runs < MOST_RUNS else None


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
