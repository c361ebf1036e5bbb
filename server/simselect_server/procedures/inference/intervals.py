"""95% intervals for means and for gaps. Equation numbers are those of docs/confidence-model.md."""

import numpy as np
from scipy.special import stdtrit

from simselect_server.procedures.base import Estimates
from simselect_server.procedures.data.arrays import Floats
from simselect_server.procedures.inference.gaps import Gaps


def t_quantile(degrees: Floats, comparisons: int = 1) -> Floats:
    """Return the half-width, in standard errors, at which all of `comparisons` hold with 95%."""
    # The quantile is slow to compute, so only distinct degrees are.
    distinct, places = np.unique(degrees.round(1), return_inverse=True)
    quantiles: Floats = -stdtrit(np.maximum(distinct, 1), 0.025 / max(comparisons, 1))[places]
    return quantiles


def simultaneous_intervals(gaps: Gaps, comparisons: int | None = None) -> Estimates:
    """Return Bonferroni intervals (8) for the gaps, by position. By default all are compared."""
    quantile = t_quantile(gaps.degrees, comparisons or gaps.gap.size - 1)
    half_width = np.sqrt(gaps.variance) * quantile * ~gaps.tied_on_repeats
    return Estimates(gaps.gap, gaps.gap - half_width, gaps.gap + half_width)
