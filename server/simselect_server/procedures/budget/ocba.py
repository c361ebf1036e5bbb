"""Optimal computing budget allocation (Chen, Lin, Yücesan and Chick, 2000)."""

import math

import numpy as np

from simselect_server.procedures.budget.base import WeightedRule
from simselect_server.procedures.data.arrays import Floats, Ints

# A gap counts as at least this share of its standard error, which keeps every weight finite.
_LEAST_GAP = 1e-4


class Ocba(WeightedRule):
    method = (
        "OCBA (Chen, Lin, Yücesan and Chick, 2000) gives each stage's runs to the leader and to "
        "the rivals that are close to it or noisy."
    )

    def weights(self, mean: Floats, variance: Floats, count: Ints) -> Floats:
        return ocba_weights(mean, variance, count)


def ocba_weights(mean: Floats, variance: Floats, count: Ints) -> Floats:
    best, squares = squared_gaps(mean, variance, count)
    weights = variance / squares  # w_i = v_i / d_i^2
    against = variance[best] / squares
    balance = math.sqrt((against * weights).sum())  # w_b = sqrt(v_b sum v_i / d_i^4)
    weights[best] = max(balance, weight_against_constants(against, variance))
    return weights


def squared_gaps(mean: Floats, variance: Floats, count: Ints) -> tuple[int, Floats]:
    """Return the leader and the squared gaps to it, infinite for itself and for noiseless ties."""
    best = int(mean.argmin())
    noise = variance / count
    squares = floored_squares(mean - mean[best], noise + noise[best])
    squares[best] = np.inf
    return best, squares


def floored_squares(gaps: Floats, noise: Floats) -> Floats:
    """Square the gaps and make them safe to divide by. `noise` is each gap's variance."""
    squares: Floats = np.maximum(gaps * gaps, _LEAST_GAP**2 * noise)
    squares[squares == 0] = np.inf
    return squares


def weight_against_constants(against: Floats, variance: Floats) -> float:
    """Return the least weight for the leader, given `against` = v_b / d_i^2.

    A rival without noise adds nothing to the paper's sum, yet only the leader's runs can settle it.
    """
    if np.count_nonzero(variance) == variance.size:
        return 0.0
    return float(against[variance == 0].max())
