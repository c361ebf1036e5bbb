"""Draws of the true means of one output, under the hierarchical model of `posterior`.

The true means are normal around an unknown centre with an unknown spread. Here the errors may be
correlated in any way, so the model is solved along the eigenvectors of their covariance.
"""

import numpy as np
from scipy.special import gammaincinv

from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.inference.joint import Joint
from simselect_server.procedures.inference.posterior import LEAST_SPREAD

DRAWS = 1000
# The degrees of freedom of the prior on the true means.
_PRIOR_DEGREES = 4
_SPREADS = 48
_EM_STEPS = 4
# The number of quantiles that stand for the doubt about the noise itself.
_NOISE_QUANTILES = 100


def draw_means(joint: Joint, designs: Ints, rng: np.random.Generator, *, ties: bool) -> Floats:
    """Return a row for each draw, less a constant, and a column for each of `designs`.

    With `ties`, designs that have always been equal may have exactly the same true mean.
    """
    mean, covariance = joint.mean[designs], joint.gap_covariance(designs)
    if designs.size < 2 or not covariance.any():
        return np.tile(mean, (DRAWS, 1))
    unit = float(np.sqrt(covariance.diagonal().max()))
    contrasts = _contrasts(designs.size)
    variances, vectors = np.linalg.eigh(contrasts @ (covariance / unit / unit) @ contrasts.T)
    variances, axes = np.maximum(variances, 1e-30), vectors.T @ contrasts
    levels = axes @ np.clip((mean - mean[0]) / unit, -1e50, 1e50)
    least = LEAST_SPREAD**2 * float(np.median(variances) * np.median(joint.runs[designs]))
    spread = _widen_for_outliers(_draw_spread(levels, variances, least), levels, variances)
    kept = spread / (spread + variances)
    errors = (np.sqrt(kept * variances) * rng.standard_normal(kept.shape)) @ axes
    draws: Floats = (kept * levels) @ axes + errors * _student_scales(joint.degrees[designs], rng)
    return unit * (_with_ties(draws, joint, designs, rng) if ties else draws)


def _contrasts(size: int) -> Floats:
    """Return Helmert's orthonormal rows, each of which sums to zero."""
    counts = np.arange(1, size)[:, None]
    rows: Floats = np.tri(size - 1, size) - counts * np.eye(size - 1, size, 1)
    rows /= np.sqrt(counts * (counts + 1))
    return rows


def _draw_spread(levels: Floats, variances: Floats, least: float) -> Floats:
    """Return even quantiles of the variance of the true means, as a column."""
    # The grid is even in the logarithm, as the prior is, and ends where the likelihood has faded.
    widest = 100 * float(np.mean(levels**2 + variances))
    spreads = np.geomspace(least, max(widest, least), _SPREADS)
    total = variances + spreads[:, None]
    deviance = (levels**2 / total + np.log(total)).sum(axis=1)
    cumulative = np.exp((deviance.min() - deviance) / 2).cumsum()
    drawn: Ints = cumulative.searchsorted((np.arange(DRAWS) + 0.5) / DRAWS * cumulative[-1])
    return spreads[drawn, None]


def _widen_for_outliers(spread: Floats, levels: Floats, variances: Floats) -> Floats:
    """Return a spread for each axis, as under a prior with Student's tails, by the EM algorithm.

    Where a bad seed stretches every wait, the true means differ along the very axis on which the
    noise is largest. A normal prior would put all of that difference down to luck.
    """
    widened = spread
    for _ in range(_EM_STEPS):
        kept = widened / (widened + variances)
        square = (kept * levels) ** 2 + kept * variances
        widened = np.maximum(spread, (_PRIOR_DEGREES * spread + square) / (_PRIOR_DEGREES + 1))
    return widened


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
