"""Allocation in proportion to variance."""

from simselect_server.procedures.budget.base import WeightedRule
from simselect_server.procedures.data.arrays import Floats, Ints


class Ptv(WeightedRule):
    method = "Each design gets runs in proportion to its variance, however good it looks."
    selects_several = True
    adaptive = False

    def weights(self, mean: Floats, variance: Floats, count: Ints) -> Floats:
        return variance
