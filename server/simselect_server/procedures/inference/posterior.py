"""The chance that a selection is right, allowing that its lead may be luck.

The true means are taken to be normally spread, which shrinks every gap (empirical Bayes). How
widely is not known, so the answer is that of the least favourable spread that fits the results.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from simselect_server.procedures.data.arrays import Bools, Floats, Ints

# A spread counts in full while its likelihood is at least this share of the likeliest one's.
_PLAUSIBLE = 0.02
_SPREADS = 14
# Designs this many errors behind say nothing of how close the leading ones are.
_FAR = 8.0
# Of a draw that designs share. Unbounded, it would explain every gap, since a rule that runs each
# design until it is a few errors behind leaves gaps in proportion to their errors.
_LUCKIEST = 3.5
# Past twice this many designs on one side, the nearest are kept and the rest are sampled.
_KEPT = 400
_NODES = np.linspace(-4.8, 4.8, 25)


@dataclass(frozen=True)
class Field:
    """Estimates with independent normal errors. The first `top` are the selection."""

    level: Floats
    variance: Floats
    top: int
    indifference: float
    # The narrowest spread of true means that is allowed for, as a variance.
    least_spread: float
    # The part of each error, as a deviation, that is one and the same draw for all designs.
    shared: Floats | None = None


@dataclass(frozen=True)
class Chances:
    right: float
    # For each design, that it belongs on the other side of the selection's edge.
    misplaced: Floats


def chances(field: Field) -> Chances:
    """Needs a design on each side of the edge, and variances above zero."""
    rival = _opposite_edge(field)
    distance = np.abs(field.level - field.level[rival]) / np.sqrt(
        field.variance + field.variance[rival]
    )
    kept, weights = _thin(distance, field.top)
    shared = np.zeros(distance.size) if field.shared is None else field.shared
    level, variance = field.level[kept], field.variance[kept]
    top = int(np.count_nonzero(kept < field.top))
    near = weights * (distance[kept] <= max(_FAR, distance.min()))
    spreads = _spreads(level[near > 0], variance[near > 0], field.least_spread)
    centres, centre_variances, plausibility = _fit(level, variance, shared[kept], near, spreads)

    wrong, worst = -1.0, 0
    for index in np.argsort(-plausibility, kind="stable"):
        if plausibility[index] <= wrong:
            break
        prior = (spreads[index], centres[index], centre_variances[index])
        mean, error = _shrink(level, variance, near > 0, variance[top - 1], *prior)
        risk = plausibility[index] * _chance_wrong(mean, error, weights, top, field.indifference)
        if risk > wrong:
            wrong, worst = risk, int(index)

    prior = (spreads[worst], centres[worst], centre_variances[worst])
    is_near = distance <= max(_FAR, distance.min())
    mean, error = _shrink(field.level, field.variance, is_near, variance[top - 1], *prior)
    lead = (mean - mean[rival]) / np.hypot(error, error[rival])
    lead[: field.top] *= -1
    return Chances(1 - wrong, plausibility[worst] * ndtr(-lead))


def _opposite_edge(field: Field) -> Ints:
    """For each design, the nearest one across the edge of the selection."""
    rival = np.full(field.level.size, field.level[: field.top].argmax())
    rival[: field.top] = field.top + field.level[field.top :].argmin()
    return rival


def _thin(distance: Floats, top: int) -> tuple[Ints, Floats]:
    """Some designs of each side, in order, and how many each stands for."""
    weights = np.ones(distance.size)
    for side in (slice(0, top), slice(top, None)):
        if (rest := distance[side].size - _KEPT) > _KEPT:
            far = np.argsort(distance[side], kind="stable")[_KEPT:]
            edges = np.unique(np.geomspace(_KEPT, _KEPT + rest, _KEPT).round().astype(int)) - _KEPT
            weights[side][far] = 0
            weights[side][far[(edges[:-1] + edges[1:]) // 2]] = np.diff(edges)
    kept = np.flatnonzero(weights)
    return kept, weights[kept]


def _spreads(level: Floats, variance: Floats, least: float) -> Floats:
    """Variances of the true means, from the least allowed to more than the results show."""
    most = 4 * max(float(np.var(level) + np.median(variance)), least)
    spreads: Floats = np.geomspace(max(least, most * 1e-8), most, _SPREADS)
    return spreads


def _fit(
    level: Floats, variance: Floats, shared: Floats, weights: Floats, spreads: Floats
) -> tuple[Floats, Floats, Floats]:
    """For each spread: the centre of the true means, its variance, and the spread's standing."""
    total = variance - shared**2 + spreads[:, None]
    trust = weights / total
    precision = trust.sum(axis=1)
    centres, offsets = trust @ level / precision, trust @ shared / precision
    # A weighted regression of the levels on `shared`, whose slope is a standard normal draw.
    residual, lever = level - centres[:, None], shared - offsets[:, None]
    information = 1 + (trust * lever**2).sum(axis=1)
    draws = np.clip((trust * lever * residual).sum(axis=1) / information, -_LUCKIEST, _LUCKIEST)
    misfit = (trust * (residual - draws[:, None] * lever) ** 2).sum(axis=1) + draws**2
    misfit += np.log(total) @ weights + np.log(precision * information)
    plausibility = np.minimum(np.exp((misfit.min() - misfit) / 2) / _PLAUSIBLE, 1)
    return centres - draws * offsets, 1 / precision, plausibility


def _shrink(
    level: Floats,
    variance: Floats,
    near: Bools,
    edge_variance: float,
    spread: float,
    centre: float,
    centre_variance: float,
) -> tuple[Floats, Floats]:
    """Posterior means and errors. The centre's own error matters where shrinkage is uneven."""
    kept = np.where(near, spread / (spread + variance), 1)
    uneven = near * (kept - spread / (spread + edge_variance))
    return centre + kept * (level - centre), np.sqrt(kept * variance + uneven**2 * centre_variance)


def _chance_wrong(
    mean: Floats, error: Floats, weights: Floats, top: int, indifference: float
) -> float:
    """That the worst selected mean passes the best other one by more than the indifference."""
    mean = np.concatenate([mean[:top], mean[top:] + indifference])
    # The integral is taken on points around the designs likeliest to be those two.
    guides = [
        mean[:top].argmax(),
        (mean + 3 * error)[:top].argmax(),
        top + mean[top:].argmin(),
        top + (mean - 3 * error)[top:].argmin(),
    ]
    guides = list(set(guides))
    points = np.sort((mean[guides, None] + error[guides, None] * _NODES).ravel())
    scores = (points[:, None] - mean) / error
    selected_below = np.exp(log_ndtr(scores[:, :top]) @ weights[:top])
    other_below = -np.expm1(log_ndtr(-scores[:, top:]) @ weights[top:])
    between = np.diff(selected_below) @ (other_below[1:] + other_below[:-1]) / 2
    return min(float(between + (1 - selected_below[-1]) * other_below[-1]), 1.0)
