"""Distances between designs, covariance functions of them, and the fitting of their settings."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.sparse import csr_array

from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.data.space import Axis

# Two categories are as far apart as this share of an ordered axis.
_CATEGORY_DISTANCE = 0.5
# A level's place is mostly its rank, since whoever spaced the levels unevenly had a reason.
_WEIGHT_OF_VALUE = 0.25
# Up to this many levels in use, a dense product is the faster.
_MOST_DENSE_LEVELS = 130
_FITTING_STEPS = 10
# No setting goes further from its prior mean than this many standard deviations.
_FURTHEST_SETTING = 4
# Settings are rounded, so that rounding errors do not grow from one fit to the next.
_DECIMALS = 2


class Metric:
    """A measure of distance between designs, with each ordered axis scaled to 0 to 1."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.levels = np.array([axis.levels for axis in axes])
        self.is_ordered = np.array([axis.positions is not None for axis in axes])
        self.offsets = self.levels.cumsum() - self.levels
        # Every axis's levels, end to end.
        self.places = np.concatenate([_places(axis) for axis in axes])
        self.reach = np.where(self.is_ordered, 1, _CATEGORY_DISTANCE)

    def between(self, rows: Ints, columns: Ints) -> "Distances":
        return Distances(self, rows, columns)


def _places(axis: Axis) -> Floats:
    ranks = np.arange(axis.levels, dtype=np.float64)
    if axis.positions is None:
        return ranks
    values = axis.positions / np.abs(axis.positions).max()
    values = (values - values[0]) / (values[-1] - values[0])
    blend: Floats = _WEIGHT_OF_VALUE * values + (1 - _WEIGHT_OF_VALUE) * ranks / ranks[-1]
    return blend


class Distances:
    """The distance along each axis from each point of `rows` to each point of `columns`.

    Designs share levels, so the table has a row for each level in use, not for each design.
    """

    def __init__(self, metric: Metric, rows: Ints, columns: Ints) -> None:
        used, where = np.unique((rows + metric.offsets).ravel(), return_inverse=True)
        self._axes = rows.shape[1]
        self._axis = metric.offsets.searchsorted(used, "right") - 1
        apart = metric.places[used, None] - metric.places[columns + metric.offsets].T[self._axis]
        self._table = np.minimum(np.abs(apart), metric.reach[self._axis, None])
        if used.size > _MOST_DENSE_LEVELS:
            starts = np.arange(0, rows.size + 1, self._axes)
            self._uses = csr_array((np.ones(rows.size), where, starts), (len(rows), used.size))
        else:
            self._uses = np.zeros((len(rows), used.size))
            np.put_along_axis(self._uses, where.reshape(rows.shape), 1, axis=1)

    def scaled(self, lengths: Floats) -> Floats:
        table: Floats = self._table / lengths[self._axis, None]
        return table

    def summed(self, table: Floats) -> Floats:
        """Add up a function of `scaled` over the axes, for each pair of designs."""
        total: Floats = self._uses @ table
        return total

    def by_axis(self, table: Floats, weights: Floats) -> Floats:
        """Add up a function of `scaled` over the weighted pairs of designs, for each axis."""
        by_level = ((self._uses.T @ weights) * table).sum(axis=1)
        return np.bincount(self._axis, by_level, self._axes).astype(np.float64)

    def euclidean(self, lengths: Floats) -> Floats:
        return np.sqrt(self.summed(self.scaled(lengths) ** 2))


def smooth_matern(distance: Floats) -> tuple[Floats, Floats]:
    """Return the Matérn 5/2 correlation, and minus its derivative over the distance."""
    scaled = math.sqrt(5) * distance
    decay = np.exp(-scaled)
    first = (1 + scaled) * decay
    return first + scaled * scaled * decay / 3, 5 / 3 * first


def rough_matern(distance: Floats) -> tuple[Floats, Floats]:
    """Return the Matérn 3/2 correlation, and minus its derivative over the distance."""
    scaled = math.sqrt(3) * distance
    decay = np.exp(-scaled)
    return (1 + scaled) * decay, 3 * decay


def cholesky(covariance: Floats) -> Floats:
    """Return the lower factor, adding as little to the diagonal as rounding requires."""
    factor, failed = lapack.dpotrf(covariance, lower=True)
    jitter = 1e-12 * (covariance.diagonal().max() or 1.0)
    while failed and math.isfinite(jitter := 100 * jitter):
        factor, failed = lapack.dpotrf(covariance + jitter * np.eye(len(covariance)), lower=True)
    return np.asarray(factor)


def inverse_of_lower(factor: Floats) -> Floats:
    return np.asarray(lapack.dtrtri(factor, lower=True)[0])


def most_probable(
    log_likelihood: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    prior_mean: Floats,
    prior_std: Floats,
) -> Floats:
    """Take a few steps toward the posterior mode. `log_likelihood` also returns its gradient."""

    def loss(settings: Floats) -> tuple[float, Floats]:
        value, gradient = log_likelihood(settings)
        z = (settings - prior_mean) / prior_std
        return float(z @ z) / 2 - value, z / prior_std - gradient

    reach = _FURTHEST_SETTING * prior_std
    found = minimize(
        loss,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([prior_mean - reach, prior_mean + reach]),
        options={"maxiter": _FITTING_STEPS, "maxfun": 2 * _FITTING_STEPS, "gtol": 0.2},
    )
    return np.asarray(found.x).round(_DECIMALS)
