"""How one output's luck is shared among designs that run on the same seed.

A seed adds an offset to every design, a part that neighbours share, and a part of each design's
own (Pearce, Poloczek and Branke, 2019). Every design runs the first seeds, so with the designs in
order of their runs the data form a staircase. One Cholesky factor then gives the exact likelihood,
and one sufficient mean for each design (Anderson, 1957).
"""

import math

import numpy as np

from simselect_server.procedures.data.arrays import Bools, Floats, Ints
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.search.kernels import (
    Distances,
    Metric,
    cholesky,
    inverse_of_lower,
    most_probable,
    rough_matern,
)

# A design's own variance is drawn toward the model's, which counts as this many runs.
_PRIOR_RUNS = 5.0
# The settings are fitted on at most this many designs and seeds.
_FITTED_DESIGNS, _FITTED_SEEDS = 60, 100
_SEEDS_AT_ONCE = 512
# The designs with the most runs set the unit of the noise.
_TYPICAL_DESIGNS = 9


class Noise:
    """The noise model of the designs in `slots`, in falling order of their latest replication.

    `settings` are the logarithms of the three variances, in units of `unit` squared, and of a
    length for each axis.
    """

    def __init__(
        self, evidence: Evidence, slots: Ints, points: Ints, metric: Metric, *, common_seeds: bool
    ) -> None:
        self._evidence, self._slots, self._points, self._metric = evidence, slots, points, metric
        self._common_seeds = common_seeds
        self.runs = evidence.latest[slots]
        variances = evidence.variance[slots]
        varying = variances[variances > 0][:_TYPICAL_DESIGNS]
        self.unit = math.sqrt(np.median(varying)) if varying.size else 0.0
        axes = points.shape[1]
        self._prior_mean = np.log([0.3, 0.3, 0.05, *[0.5 * math.sqrt(axes)] * axes])
        self._prior_std = np.array([1.5, 1.5, 2.0, *[1.0] * axes])
        self.settings = self._prior_mean

    def fit(self) -> None:
        rows = min(int(np.count_nonzero(self.runs > 1)), _FITTED_DESIGNS)
        if not self.unit:
            return
        deviations, held = self._deviations(rows, 0, _FITTED_SEEDS)
        distances = self._metric.between(self._points[:rows], self._points[:rows])
        self.settings = most_probable(
            lambda settings: self._log_likelihood(settings, distances, deviations, held),
            self.settings,
            self._prior_mean,
            self._prior_std,
        )

    def summarise(self, distances: Distances) -> tuple[Floats, Floats]:
        """Return each design's mean as if all had met the same seeds, and their covariance."""
        _, _, own = self._variances(self.settings)
        size, count = self._slots.size, self._evidence.count[self._slots]
        factor = cholesky(self._shared(distances) + own * np.eye(size))
        self._whiten = inverse_of_lower(factor)
        sums, squares = np.zeros((2, size))
        for first in range(0, self.runs[0] if self.unit else 0, _SEEDS_AT_ONCE):
            rows = int(np.count_nonzero(self.runs > first))
            deviations, held = self._deviations(rows, first, _SEEDS_AT_ONCE)
            innovations = self._whiten[:rows, :rows] @ deviations * held
            sums[:rows] += innovations.sum(axis=1)
            squares[:rows] += (innovations**2).sum(axis=1)
        self._ratios = (_PRIOR_RUNS + squares - sums**2 / self.runs) / (_PRIOR_RUNS + count - 1)
        means = self._evidence.mean[self._slots] + self.unit * factor @ (sums / self.runs)
        scaled = self.unit * factor * np.sqrt(self._ratios / count)
        return means, scaled @ scaled.T

    def next_run(self, distances: Distances, runs: Ints, places: Ints) -> tuple[Floats, Floats]:
        """Return what one more run would measure, for designs that have `runs` so far.

        It measures the design's mean less a weighted sum of those that have met its seed already.
        The weights and the variance that is left are returned. `places` are the designs'
        positions among `slots`, or -1.
        """
        loadings = self._shared(distances) @ self._whiten.T * (self.runs > runs[:, None])
        *_, own = variances = self._variances(self.settings)
        left = np.maximum(variances.sum() - (loadings**2).sum(axis=1), own)
        ratios = np.where(places >= 0, self._ratios[places], 1)
        return loadings @ self._whiten, self.unit**2 * left * ratios

    @property
    def unshared_variance(self) -> float:
        """The variance of one run, apart from the offset that every design shares."""
        return float(self.unit**2 * self._variances(self.settings)[1:].sum())

    def _variances(self, settings: Floats) -> Floats:
        return np.exp(settings[:3]) * [self._common_seeds, self._common_seeds, True]

    def _shared(self, distances: Distances) -> Floats:
        offset, smooth, _ = self._variances(self.settings)
        correlation, _ = rough_matern(distances.euclidean(np.exp(self.settings[3:])))
        shared: Floats = offset + smooth * correlation
        return shared

    def _deviations(self, rows: int, first: int, seeds: int) -> tuple[Floats, Bools]:
        """Impute a failed or pending run as its design's mean plus the seed's average deviation."""
        slots, last = self._slots[:rows], min(first + seeds, self.runs[0])
        table = self._evidence.table(slots, first + 1, last) - self._evidence.mean[slots, None]
        known = ~np.isnan(table)
        luck = np.nansum(table, axis=0) / np.maximum(known.sum(axis=0), 1) * self._common_seeds
        held = np.arange(first, last) < self.runs[:rows, None]
        return np.where(known, table, luck) * held / self.unit, held

    def _log_likelihood(
        self, settings: Floats, distances: Distances, deviations: Floats, held: Bools
    ) -> tuple[float, Floats]:
        """Return the log likelihood and its gradient. Student's t tames a wild design."""
        offset, smooth, own = variances = self._variances(settings)
        squares = distances.scaled(np.exp(settings[3:])) ** 2
        correlation, slope = rough_matern(np.sqrt(distances.summed(squares)))
        whiten = inverse_of_lower(cholesky(offset + smooth * correlation + own * np.eye(len(held))))
        whitened, runs = whiten @ deviations, held.sum(axis=1)
        innovations = (whitened - ((whitened * held).sum(axis=1) / runs)[:, None]) * held
        spread, degrees = _PRIOR_RUNS + (innovations**2).sum(axis=1), _PRIOR_RUNS + runs - 1
        value = (runs - 1) @ np.log(whiten.diagonal()) - degrees @ np.log(spread) / 2
        inner = np.tril((degrees / spread)[:, None] * innovations @ whitened.T)
        np.fill_diagonal(inner, (inner.diagonal() - (runs - 1)) / 2)
        by_entry = whiten.T @ inner @ whiten
        by_variance = variances * [by_entry.sum(), (by_entry * correlation).sum(), by_entry.trace()]
        return value, np.append(by_variance, distances.by_axis(squares, by_entry * smooth * slope))
