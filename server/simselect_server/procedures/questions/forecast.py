"""How many more runs would settle a set of calls, each known by its z-score.

A small z-score says little of the true margin. So the cost is worked out for many draws of the
margins, and the forecast covers most of the draws.
"""

import math

import numpy as np

from simselect_server.procedures.base import MOST_RUNS
from simselect_server.procedures.data.arrays import Floats, Ints

# The share of studies that should report 95% after the forecast runs.
_SHARE_REACHING = 0.6
# In a study that reports 95%, the closest call and the others have about these z-scores.
_CLOSEST_Z = 2.0
_OTHERS_Z = 3.2
_DRAWS = 200
# Calls beyond this many are represented by an even sample.
_MOST_CALLS = 500


def runs_to_settle(z: Floats, runs: Ints, cost: Floats, in_step: Ints | None = None) -> int | None:
    """Return the forecast to two digits, or None if no study could be that long.

    Each call rests on `runs` runs, and one more costs `cost`. If all designs are run alike,
    `in_step` has the runs of each.
    """
    calls = np.flatnonzero(z < 2 * _OTHERS_Z)
    if not calls.size:
        return None
    stride = -(-calls.size // _MOST_CALLS)
    calls = calls[z[calls].argsort(kind="stable")][::stride]
    # A fixed seed, so that the same results always give the same forecast.
    drawn = z[calls] + np.random.default_rng(0).standard_normal((_DRAWS, calls.size))
    unit_runs = runs[calls] / np.maximum(drawn * drawn, 1e-30)
    closest = _CLOSEST_Z**2 * unit_runs.max(axis=1, keepdims=True)
    if in_step is None:
        needed = np.maximum(np.minimum(_OTHERS_Z**2 * unit_runs, closest) - runs[calls], 0)
        total = stride * float(np.quantile(needed @ cost[calls], _SHARE_REACHING))
        total = max(total, float(np.count_nonzero(z < _OTHERS_Z)), 1)
    else:
        total = float(np.maximum(np.quantile(closest, _SHARE_REACHING) - in_step, 1).sum())
    return math.ceil(float(f"{total:.2g}")) if total < MOST_RUNS else None
