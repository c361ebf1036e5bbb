"""The rule of Chen, Chen and Yücesan, as Chen, Lin, Yücesan and Chick (2000) compare it."""

import math

from simselect_server.procedures.budget.base import WeightedRule
from simselect_server.procedures.budget.ocba import squared_gaps, weight_against_constants
from simselect_server.procedures.data.arrays import Floats, Ints


class Ccy(WeightedRule):
    method = (
        "CCY (Chen, Chen and Yücesan) gives rivals runs as OCBA does, "
        "and sets the leader's share by the runner-up's."
    )

    def weights(self, mean: Floats, variance: Floats, count: Ints) -> Floats:
        best, squares = squared_gaps(mean, variance, count)
        weights = variance / squares
        against = variance[best] / squares
        # w_s sqrt(v_b / v_s) sqrt(sum d_s^2 / d_i^2), rearranged so that v_s may be zero.
        balance = math.sqrt(weights[squares.argmin()] * against.sum())
        weights[best] = max(balance, weight_against_constants(against, variance))
        return weights
