"""Equal allocation: the baseline."""

import numpy as np

from simselect_server.procedures.budget.base import WeightedRule
from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.questions.answer import ANSWERS


class Equal(WeightedRule):
    method = "Every design gets the same number of runs."
    answers = ANSWERS
    selects_several = True
    reads_results = False
    adaptive = False

    def weights(self, mean: Floats, variance: Floats, count: Ints) -> Floats:
        return np.ones(mean.size)
