"""OCBA for the best m designs (Chen, He, Fu and Lee, 2008)."""

import numpy as np

from simselect_server.procedures.budget.base import WeightedRule
from simselect_server.procedures.budget.ocba import floored_squares
from simselect_server.procedures.data.arrays import Floats, Ints


class OcbaM(WeightedRule):
    method = (
        "OCBA-m (Chen, He, Fu and Lee, 2008) gives each stage's runs to the designs that are "
        "noisy or close to the line between the selected and the rest."
    )
    selects_several = True

    def weights(self, mean: Floats, variance: Floats, count: Ints) -> Floats:
        return boundary_weights(mean, variance, count, self.goal.top)


def boundary_weights(mean: Floats, variance: Floats, count: Ints, top: int) -> Floats:
    """w_i = v_i / (m_i - c)^2, with c between ranks `top` and `top` + 1."""
    if top >= mean.size:
        return np.ones(mean.size)
    last_in, first_out = mean.argsort(kind="stable")[top - 1 : top + 1]
    noise = variance / count
    error_in, error_out = np.sqrt(noise[[last_in, first_out]])
    # Each mean is weighted by the other's standard error, so c lies nearer the surer one.
    share = error_in / (error_in + error_out) if error_in + error_out > 0 else 0.5
    distances = mean - mean[last_in] - share * (mean[first_out] - mean[last_in])
    return variance / floored_squares(distances, noise)
