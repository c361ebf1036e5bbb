"""Draws of the true means of one output, under the prior of `trend`.

The errors may be correlated in any way, so the model is solved along the eigenvectors of their
covariance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.inference.joint import Joint
from simselect_server.procedures.inference.posterior import LEAST_SPREAD, SKEW_ALLOWANCE
from simselect_server.procedures.inference.trend import Trends

DRAWS = 1000
# The number of quantiles that stand for the doubt about the noise itself.
_NOISE_QUANTILES = 100
# Designs' noise differs for other reasons too, so more runs than this add no weight to its fit.
_MOST_DEGREES = 20
# The fitted deviation of any design is at least this share of the typical one.
_LEAST_DEVIATION = 0.1


def draw_means(
    joint: Joint, designs: Ints, scores: Floats, rng: np.random.Generator, *, ties: bool
) -> Floats:
    """Return a row for each draw, and a column for each of `designs`. Only gaps are meaningful.

    `scores` are the designs' standard scores on the other outputs. With `ties`, designs that have
    always been equal may have exactly the same true mean.
    """
    mean = joint.mean[designs]
    scale = _Scale.of(mean, np.sqrt(joint.noise[designs]), joint.runs[designs] - 1)
    values, skew = scale.of_means(mean), np.sqrt(1 + SKEW_ALLOWANCE / joint.runs[designs])
    covariance = joint.gap_covariance(designs, scale.derivative(mean)) * np.outer(skew, skew)
    if designs.size < 2 or not (unit := float(np.sqrt(covariance.diagonal().max()))):
        return np.tile(mean, (DRAWS, 1))
    contrasts = _contrasts(designs.size)
    variances, vectors = np.linalg.eigh(contrasts @ (covariance / unit / unit) @ contrasts.T)
    variances, axes = np.maximum(variances, 1e-30), vectors.T @ contrasts
    levels, scores = axes @ np.clip((values - values[0]) / unit, -1e50, 1e50), axes @ scores

    least = LEAST_SPREAD**2 * float(np.median(variances) * np.median(joint.runs[designs]))
    trends = Trends.grid(least, float(np.mean(levels**2 + variances)))
    total = trends.variance + variances
    deviance = ((levels - trends.slope * scores) ** 2 / total + np.log(total)).sum(axis=1)
    slope, spread = trends.draw(deviance, DRAWS)
    kept = spread / (spread + variances)
    centres = (kept * levels + (1 - kept) * slope * scores) @ axes
    errors = (np.sqrt(kept * variances) * rng.standard_normal(kept.shape)) @ axes
    errors *= _student_scales(joint.degrees[designs], rng)
    draws = scale.to_means(values.mean() + unit * (centres + errors))
    return _with_ties(draws, joint, designs, rng) if ties else draws


@dataclass(frozen=True)
class _Scale:
    """The scale on which all designs are about equally noisy (Bartlett, 1947).

    It is the logarithm for an output whose deviation grows in step with its mean, as a wait's does.
    There a bad seed adds the same to every design, and the true means are nearer to normal.
    """

    centre: float
    # A run's deviation is taken to be in proportion to 1 + growth * (mean - centre).
    growth: float

    @classmethod
    def of(cls, mean: Floats, deviation: Floats, degrees: Floats) -> "_Scale":
        """Regress the deviations on the means, with a standard normal prior on the slope."""
        unit = float(deviation.mean()) or 1.0
        weights = (degrees.clip(0, _MOST_DEGREES) + 1e-9) / (deviation / unit + 1) ** 2
        centre, typical = (float(np.average(each, weights=weights)) for each in (mean, deviation))
        if not typical:
            return cls(centre, 0.0)
        steps, weights = (mean - centre) / typical, weights * (2 * typical / unit) ** 2
        slope = weights @ (steps * (deviation / typical - 1)) / (weights @ steps**2 + 1)
        slope /= max((-slope * steps).max() / (1 - _LEAST_DEVIATION), 1)
        return cls(centre, float(slope) / typical)

    def derivative(self, means: Floats) -> Floats:
        return 1 / (1 + self.growth * (means - self.centre))

    def of_means(self, means: Floats) -> Floats:
        gaps = means - self.centre
        return np.log1p(self.growth * gaps) / self.growth if self.growth else gaps

    def to_means(self, values: Floats) -> Floats:
        """Invert `of_means`, less the centre."""
        if not self.growth:
            return values
        return np.expm1(np.clip(self.growth * values, -50, 50)) / self.growth


def _contrasts(size: int) -> Floats:
    """Return Helmert's orthonormal rows, each of which sums to zero."""
    counts = np.arange(1, size)[:, None]
    rows: Floats = np.tri(size - 1, size) - counts * np.eye(size - 1, size, 1)
    rows /= np.sqrt(counts * (counts + 1))
    return rows


def _student_scales(degrees: Floats, rng: np.random.Generator) -> Floats:
    """Return factors that give normal errors Student's tails.

    All designs take one quantile in a draw, so that the luck which two of them share still cancels.
    """
    distinct, places = np.unique(degrees.round().clip(1, 200) / 2, return_inverse=True)
    quantiles = (np.arange(_NOISE_QUANTILES)[:, None] + 0.5) / _NOISE_QUANTILES
    scales: Floats = np.sqrt(distinct / gammaincinv(distinct, quantiles))
    return scales[rng.permutation(DRAWS) % _NOISE_QUANTILES][:, places]


def _with_ties(draws: Floats, joint: Joint, designs: Ints, rng: np.random.Generator) -> Floats:
    """Give tied designs one true mean, except in the draws where a rare event breaks the tie."""
    _, first, places = np.unique(joint.tied_to[designs], return_index=True, return_inverse=True)
    if first.size == designs.size:
        return draws
    holds = rng.random(draws.shape) >= joint.tie_risk[designs]
    return np.where(holds, draws[:, first[places]], draws)
