"""A prior for one output's true means, which may follow another output's.

What is gained on one output is mostly paid for on another. So a design that looks good on both is
more often lucky than one that looks good on either. The true means are taken to be normal, with an
unknown spread and an unknown correlation with the other output's means.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from simselect_server.procedures.data.arrays import Floats

# The mean and the deviation of the normal prior on the correlation's Fisher transform.
_USUAL_CORRELATION, _CORRELATION_DOUBT = -0.6, 0.9
# The sizes of the integration, which only set its accuracy.
_SPREADS, _CORRELATIONS = 24, 9


class Trends(NamedTuple):
    """Several priors, a row each. A true mean is normal around `slope` times its standard score."""

    slope: Floats
    variance: Floats

    @classmethod
    def grid(cls, least: float, observed: float) -> "Trends":
        """Return equally likely priors, with whole variances from `least` to past `observed`."""
        # The grid is even in the logarithm, as the prior is, and ends where the likelihood fades.
        whole = np.geomspace(least, max(100 * observed, least), _SPREADS)[:, None]
        quantiles = ndtri((np.arange(_CORRELATIONS) + 0.5) / _CORRELATIONS)
        correlation = np.tanh(_USUAL_CORRELATION + _CORRELATION_DOUBT * quantiles)
        slope, variance = np.sqrt(whole) * correlation, whole * (1 - correlation**2)
        return cls(slope.reshape(-1, 1), variance.reshape(-1, 1))

    def draw(self, deviance: Floats, count: int) -> "Trends":
        """Return `count` priors at even quantiles of their posterior."""
        cumulative = np.exp((deviance.min() - deviance) / 2).cumsum()
        drawn = cumulative.searchsorted((np.arange(count) + 0.5) / count * cumulative[-1])
        return Trends(self.slope[drawn], self.variance[drawn])


def standard_scores(means: Floats) -> Floats:
    """Return the means with mean 0 and variance 1, or zeros if they are all equal."""
    scaled = (means - means[0]) / (np.ptp(means) or 1.0)
    scores: Floats = (scaled - scaled.mean()) / (scaled.std() or 1.0)
    return scores
