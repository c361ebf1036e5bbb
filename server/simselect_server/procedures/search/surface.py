"""A Gaussian process for one output's mean over the designs (Rasmussen and Williams, 2006).

Its covariance has a part for all axes together, a part for each axis alone (Duvenaud, Nickisch
and Rasmussen, 2011), and a part of each design's own, which takes over when neighbours say
nothing. Means are warped by an inverse hyperbolic sine (Snelson, Rasmussen and Ghahramani, 2003),
which keeps those near the origin as they are and flattens cliffs.
"""

import math
from dataclasses import dataclass

import numpy as np

from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.search.kernels import (
    Distances,
    cholesky,
    inverse_of_lower,
    most_probable,
    smooth_matern,
)

# The usual variances of the three parts, in the surface's units.
_VARIANCE_PRIORS = (2.0, 1.0, 0.003)
# The prior variance of the constant mean, as a multiple of the data's.
_LEVEL_VARIANCE = 10.0
# A design may also stray from its neighbours by this share of its distance from the origin.
_SLACK = 0.05
# The warp stays straight for at least this many typical standard errors.
_STRAIGHT_ERRORS = 2.0
_JITTER = 1e-9
# Where each setting lies. Each is a logarithm.
_VARIANCES, _ADDITIVE_LENGTH, _BEND, _LENGTHS = slice(3), 3, 4, slice(5, None)


@dataclass(frozen=True)
class Prediction:
    """The posterior at some designs, in the surface's units."""

    mean: Floats
    variance: Floats
    # The covariance of two designs is their prior's less the product of their rows.
    explained: Floats


class Surface:
    """A Gaussian process on `means` with error covariance `errors`, `distances` apart."""

    def __init__(
        self,
        distances: Distances,
        means: Floats,
        errors: Floats,
        runs: Ints,
        origin: float,
        axes: int,
    ) -> None:
        self._distances, self.origin = distances, origin
        gaps = means - origin
        gap_errors = np.sqrt(np.maximum(errors.diagonal() + errors[0, 0] - 2 * errors[0], 0))
        # Not the median: where a parameter does nothing, most designs are twins of the first.
        error = float(gap_errors.mean())
        typical = max(np.median(np.abs(gaps[gaps != 0])) if gaps.any() else 0, error) or 1.0
        self.unit = max(typical * np.arcsinh(gaps / typical).std(), error) or typical
        self._gaps, self._plain_errors = gaps / self.unit, errors / self.unit**2
        self._typical, self._least_bend = typical / self.unit, _STRAIGHT_ERRORS * error / self.unit
        self._least_gaps = np.maximum(np.abs(gaps) - gap_errors, 0) / self.unit * (runs > 1)
        self._level_variance = _LEVEL_VARIANCE * (1 + self._plain_errors[0, 0])
        self._slack = _SLACK if errors.any() else 0.0
        length = 0.5 * math.sqrt(axes)
        self._prior_mean = np.log([*_VARIANCE_PRIORS, 0.3 / length, 1.0, *[length] * axes])
        self._prior_std = np.array([1.5, 1.5, 2.0, 0.8, 1.0, *[0.8] * axes])
        self.settings = self._prior_mean

    @property
    def lengths(self) -> Floats:
        return np.exp(self.settings[_LENGTHS])

    def fit(self) -> None:
        self._warp_errors()
        self.settings = most_probable(
            self._log_likelihood, self.settings, self._prior_mean, self._prior_std
        )

    def condition(self) -> Prediction:
        """Take the data in under the present settings, and return the posterior at its designs."""
        self._warp_errors()
        warped = self._warp(self._gaps, self.settings)
        prior = self.prior(self._distances) + np.diag(self._own_variances(warped, self.settings))
        self._whiten = inverse_of_lower(cholesky(prior + self._errors))
        self._level = warped.mean()
        self._whitened = self._whiten @ (warped - self._level)
        return self._posterior(prior, prior.diagonal())

    def predict(self, distances: Distances) -> Prediction:
        """Return the posterior at other designs, given their distances to those of the data."""
        variance = self._level_variance + np.exp(self.settings[_VARIANCES]).sum()
        return self._posterior(self.prior(distances), variance)

    def prior(self, distances: Distances) -> Floats:
        """Return the prior covariance, without each design's own part."""
        joint, additive, _ = np.exp(self.settings[_VARIANCES])
        scaled = distances.scaled(self.lengths)
        together, _ = smooth_matern(np.sqrt(distances.summed(scaled**2)))
        alone, _ = smooth_matern(scaled / math.exp(self.settings[_ADDITIVE_LENGTH]))
        apart = distances.summed(additive / self.lengths.size * alone)
        covariance: Floats = self._level_variance + joint * together + apart
        return covariance

    def warped(self, means: Floats) -> Floats:
        return self._warp((means - self.origin) / self.unit, self.settings)

    def unwarped(self, values: Floats) -> Floats:
        bend = self._bend(self.settings)
        return self.origin + self.unit * bend * np.sinh(np.clip(values / bend, -50, 50))

    def _warp_errors(self) -> None:
        """Scale each error, less the first design's, by the warp's slope.

        Poor designs tend to be the noisier, so only those whose noise is measured are scaled.
        """
        slopes = 1 / np.hypot(1, self._least_gaps / self._bend(self.settings))
        rows = slopes[:, None] * self._plain_errors + np.outer(1 - slopes, self._plain_errors[0])
        self._errors = rows * slopes + np.outer(rows[:, 0], 1 - slopes)

    def _posterior(self, with_data: Floats, prior: Floats) -> Prediction:
        explained = with_data @ self._whiten.T
        variance = np.maximum(prior - (explained**2).sum(axis=1), _JITTER)
        return Prediction(self._level + explained @ self._whitened, variance, explained)

    def _bend(self, settings: Floats) -> float:
        return float(self._least_bend + self._typical * math.exp(settings[_BEND]))

    def _warp(self, gaps: Floats, settings: Floats) -> Floats:
        bend = self._bend(settings)
        return bend * np.arcsinh(gaps / bend)

    def _own_variances(self, warped: Floats, settings: Floats) -> Floats:
        return math.exp(settings[_VARIANCES][2]) + (self._slack * warped) ** 2

    def _log_likelihood(self, settings: Floats) -> tuple[float, Floats]:
        distances, lengths = self._distances, np.exp(settings[_LENGTHS])
        joint, additive, own = np.exp(settings[_VARIANCES])
        additive /= lengths.size
        scaled = distances.scaled(lengths)
        shorter = scaled / math.exp(settings[_ADDITIVE_LENGTH])
        together, slope = smooth_matern(np.sqrt(distances.summed(scaled**2)))
        alone, alone_slope = smooth_matern(shorter)
        apart = distances.summed(alone)
        warped = self._warp(self._gaps, settings)
        covariance = self._level_variance + joint * together + additive * apart + self._errors
        covariance[np.diag_indices(warped.size)] += self._own_variances(warped, settings)
        whiten = inverse_of_lower(cholesky(covariance))
        precision, centred = whiten.T @ whiten, warped - warped.mean()
        weights = precision @ centred
        bend = self._bend(settings)
        stretch = 1 + (self._gaps / bend) ** 2
        value = np.log(whiten.diagonal()).sum() - (centred @ weights + np.log(stretch).sum()) / 2

        by_entry = (np.outer(weights, weights) - precision) / 2
        by_alone = additive * distances.by_axis(alone_slope * shorter**2, by_entry)
        by_warped = 2 * self._slack**2 * warped * by_entry.diagonal() - weights + weights.mean()
        by_bend = by_warped @ (warped - self._gaps / np.sqrt(stretch)) + (1 - 1 / stretch).sum()
        gradient = [
            joint * np.vdot(by_entry, together),
            additive * np.vdot(by_entry, apart),
            own * by_entry.trace(),
            by_alone.sum(),
            by_bend * (1 - self._least_bend / bend),
        ]
        by_length = by_alone + joint * distances.by_axis(scaled**2, by_entry * slope)
        return value, np.append(gradient, by_length)
