"""The posterior of one constraint's true excesses, from all designs' runs together.

Of many designs near a limit some clear it by luck alone, and the best of those that seem to is the
likeliest to be lucky. So the true excesses have the prior of `trend`, and follow the objective.
They are measured in deviations of one run, which evens out the noise of a skewed output.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import ndtri

from simselect_server.procedures.base import Estimates
from simselect_server.procedures.data.arrays import Bools, Floats, Ints
from simselect_server.procedures.inference.gaps import ratio
from simselect_server.procedures.inference.trend import Trends, standard_scores
from simselect_server.procedures.questions.excess import CERTAIN_Z, Excess

DRAWS = 128
# The smallest spread of the true excesses that is allowed for.
_LEAST_SPREAD = 0.14
# The limit lies among the designs: this many spreads from their centre, as a standard deviation.
_OFF_CENTRE = 0.5
# The degrees of freedom of the prior, whose tails let a design break the trend.
_PRIOR_DEGREES, _EM_STEPS = 4, 3
# The prior may shrink a miss's z-score by at most half at this many runs, and by more with more.
_FEW_RUNS = 10
# Every design keeps a little error of its own, so that none fixes the seeds' luck exactly.
_MOST_LOADING = 0.99
# The prior is fitted to an even sample of this many designs, and applied to this many at once.
_FITTED_DESIGNS, _BLOCK = 500, 2000
# The z-score at the end of a 95% interval, and the bisections that find where it is reached.
_INTERVAL_Z, _BISECTIONS = 1.96, 16


@dataclass
class Chances:
    """Arrays have an entry a slot. `row` numbers the constraint, so that each has its own draws."""

    excess: Excess
    objective: Floats
    row: int

    def z_below(self, level: float | Floats) -> Floats:
        """Return the z-score of the chance that each true mean lies below `level`."""
        plain = self.excess.z_below(level)
        if not self._is_modelled:
            return plain
        mean, deviation = self._posterior
        pooled = (
            self._errors * self.excess.cautious(plain, level) + self._means - mean
        ) / deviation
        # The other designs may cast doubt, but only its own runs can show a design feasible.
        # A few runs far over the limit are better evidence than their z-score says, so part stays.
        highest = np.where(plain > 0, plain, plain * _FEW_RUNS / (_FEW_RUNS + self.excess.runs))
        return np.clip(pooled, -CERTAIN_Z, highest)

    def shared_error(self, slots: Ints) -> Floats:
        """Return draws of the part of each z-score's error that the designs have in common."""
        if not self._is_modelled:
            return np.zeros((DRAWS, slots.size))
        mean, deviation = self._posterior
        error: Floats = (self._given_each_draw(slots)[0] - mean[slots]) / deviation[slots]
        return error

    def estimates(self, *, is_measured: bool = False) -> Estimates:
        """Return intervals that exclude the limit just when the chance of meeting it is decisive.

        Student's interval knows nothing of skew, nor of the many designs near a limit. So while a
        verdict is in doubt, the end that faces the limit reaches every level that is in doubt too,
        up to as far past the limit as the mean is short of it.
        An output that `is_measured` to a precision keeps Student's interval unless it disagrees.
        """
        excess = self.excess
        mean, low, high = excess.student_estimates()
        side = np.where(excess.mean <= 0, 1, -1)
        distance, reach = np.abs(excess.mean), high - mean

        def rules_out(step: Floats) -> Bools:
            return side * self.z_below(excess.mean + side * step) >= _INTERVAL_Z

        is_sure = rules_out(distance)
        moves = np.where(is_sure, reach > distance, reach < distance if is_measured else reach > 0)
        if excess.fixed or not moves.any():
            return Estimates(mean, low, high)
        near, far = np.where(is_sure, 0, distance), np.where(is_sure, 1, 2) * distance
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            near, far = np.where(rules_out(middle), [near, middle], [middle, far])
        end = mean + side * np.where(is_sure, near, np.maximum(far, reach))
        return Estimates(
            mean, np.where(moves & (side < 0), end, low), np.where(moves & (side > 0), end, high)
        )

    @cached_property
    def _is_modelled(self) -> bool:
        return bool(self.excess.column.variance.any())

    @cached_property
    def _slots(self) -> Ints:
        return self.excess.column.by_number(self.excess.column.count > 0)

    @cached_property
    def _errors(self) -> Floats:
        """Each mean's standard error, in deviations of one run."""
        excess = self.excess
        deviation = np.sqrt(excess.own + excess.shared)
        errors = np.where(deviation > 0, ratio(excess.error, deviation), excess.runs**-0.5)
        return np.maximum(errors, 1e-6)

    @cached_property
    def _means(self) -> Floats:
        """Each mean as its z-score implies it, in deviations of one run."""
        return -self._errors * self.excess.cautious(self.excess.z_below(0.0), 0.0)

    @cached_property
    def _means_to_fit(self) -> Floats:
        """What the prior is fitted to. `_means` puts every design with few runs near the limit."""
        excess = self.excess
        return np.where(excess.column.variance > 0, excess.in_deviations(), self._means)

    @cached_property
    def _scores(self) -> Floats:
        scores = np.zeros(self.objective.size)
        scores[self._slots] = standard_scores(self.objective[self._slots])
        return scores

    @cached_property
    def _error_parts(self) -> tuple[Floats, Floats]:
        """Each error's coefficient on the common seeds' luck, and the variance of the rest."""
        shared = np.minimum(self.excess.loading, _MOST_LOADING) * self._errors
        return shared, self._errors**2 - shared**2

    @cached_property
    def _draws(self) -> tuple[Trends, Floats, Floats]:
        """Draws of all that the designs share: the trend, its height, and the seeds' luck."""
        slots = self._slots[:: -(-self._slots.size // _FITTED_DESIGNS)]
        observed = float(np.mean(self._means_to_fit[slots] ** 2 + self._errors[slots] ** 2))
        trends = Trends.grid(_LEAST_SPREAD**2, observed)
        trends = trends.draw(self._regress(trends, slots)[2], DRAWS)
        mean, precision, _ = self._regress(trends, slots)
        factor = np.linalg.cholesky(np.linalg.inv(precision))
        height, luck = (mean + np.einsum("dij,jd->di", factor, _normal_draws(self.row))).T
        return trends, height[:, None], luck[:, None]

    def _regress(self, trends: Trends, slots: Ints) -> tuple[Floats, Floats, Floats]:
        """Return for each trend the mean and precision of the height and luck, and the deviance."""
        shared, own = (each[slots] for each in self._error_parts)
        terms = np.array([np.ones(slots.size), shared])
        weights = 1 / (trends.variance + own)
        residuals = self._means_to_fit[slots] - trends.slope * self._scores[slots]
        height_variance = _OFF_CENTRE**2 * (trends.variance + trends.slope**2)[:, 0]
        precision = (weights[:, None] * terms) @ terms.T
        precision[:, 0, 0] += 1 / height_variance
        precision[:, 1, 1] += 1
        pull = (weights * residuals) @ terms.T
        mean = np.linalg.solve(precision, pull[..., None])[..., 0].astype(np.float64)
        deviance = (weights * residuals**2 - np.log(weights)).sum(axis=1)
        deviance -= (mean * pull).sum(axis=1)
        return mean, precision, deviance + np.log(np.linalg.det(precision) * height_variance)

    def _given_each_draw(self, slots: Ints) -> tuple[Floats, Floats]:
        """Return the means and variances of the true excesses, with a row for each draw."""
        trends, height, luck = self._draws
        shared, own = (each[slots] for each in self._error_parts)
        expected = height + trends.slope * self._scores[slots]
        surprise = self._means[slots] - luck * shared - expected
        kept = trends.variance / (trends.variance + own)
        for _ in range(_EM_STEPS):
            square = (kept * surprise) ** 2 + kept * own
            widened = (_PRIOR_DEGREES * trends.variance + square) / (_PRIOR_DEGREES + 1)
            kept = np.maximum(kept, widened / (widened + own))
        return expected + kept * surprise, kept * own

    @cached_property
    def _posterior(self) -> tuple[Floats, Floats]:
        """The mean and the deviation of each true excess."""
        mean, deviation = np.zeros(self._means.size), np.ones(self._means.size)
        for slots in np.split(self._slots, range(_BLOCK, self._slots.size, _BLOCK)):
            means, variances = self._given_each_draw(slots)
            mean[slots] = means.mean(axis=0)
            deviation[slots] = np.sqrt(means.var(axis=0) + variances.mean(axis=0))
        return mean, deviation


@cache
def _normal_draws(row: int) -> Floats:
    """A fixed Latin hypercube, so that the same results always give the same confidence."""
    quantiles = ndtri((np.arange(DRAWS) + 0.5) / DRAWS)
    return np.random.default_rng(row).permuted(np.tile(quantiles, (2, 1)), axis=1)
