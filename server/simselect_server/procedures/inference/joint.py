"""Every design's mean of one output, with the error of the gap between any two of them.

A front is decided between neighbours all along its length, so no single anchor serves. With common
seeds each design takes a near design with at least as many runs as its control variate. The errors
are kept by replication, so that whatever luck two designs share cancels from their gap.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from simselect_server.procedures.data.arrays import Bools, Floats, Ints
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.inference.gaps import (
    ROUNDING,
    pooled_correlation,
    slope_weights,
)
from simselect_server.procedures.inference.variances import moderate

# This many of the designs with most runs may serve as control variates.
_CONTROLS = 32
# Replications are pooled into at most this many groups, and fewer among very many designs.
_GROUPS = (8, 128)
_MOST_ENTRIES = 400_000
# Designs are searched for twins on these numbers of replications.
_TWIN_RUNS = (4, 8, 16, 32, 64, 128)
# Coin flips may agree for a few runs, but twins that last this long show that seeds are common.
_IN_STEP_RUNS = 16
# Each design is allowed this part of an unseen event, so that a pair has one between them.
_UNSEEN_EVENTS = 0.5
# Constants that differ by less than this share of their size are equal but for rounding.
_SAME_CONSTANT = 8 * np.finfo(float).eps


@dataclass(frozen=True)
class Joint:
    """An entry for each compared design.

    The error of `mean[i]` is `shared[i] @ z + sqrt(own[i]) * e[i]`, with z and e standard normal.
    """

    mean: Floats
    shared: Floats
    own: Floats
    degrees: Floats
    runs: Floats
    # The variance of one run, which is zero only for a fixed output.
    noise: Floats
    # The first design that has equalled this one on every replication, or else itself.
    tied_to: Ints
    # The probability that a rare event would yet break that tie, by Laplace's rule of succession.
    tie_risk: Floats
    # The share of a run's noise that is common to the designs; 0 if common seeds are not used.
    correlation: float = 0.0

    @classmethod
    def of(cls, column: Evidence, slots: Ints, distance: Floats | None, jump: Floats) -> "Joint":
        """`slots` all have a result, and those with most come first.

        `distance` is from `distance_to_controls` if seeds are common. Each design is allowed one
        event that its runs have not shown, of the size `jump`.
        """
        runs, variance = column.count[slots].astype(np.float64), column.variance[slots]
        noise, degrees = moderate(variance, runs - 1)
        unseen = _UNSEEN_EVENTS * jump * jump / (runs + 2)
        mean, constant = column.mean[slots], variance == 0
        tied_to = _equal_constants(mean, constant)
        joint = cls(
            mean=mean[tied_to],
            shared=np.zeros((slots.size, 0)),
            own=noise / runs,
            degrees=degrees,
            runs=runs,
            noise=noise + unseen,
            tied_to=tied_to,
            tie_risk=constant * (noise + unseen > 0) / (runs + 2),
        )
        if distance is not None and np.count_nonzero(variance) > 1:
            joint = _with_common_seeds(joint, column, slots, distance)
        return replace(joint, own=joint.own + unseen / runs)

    @property
    def variance(self) -> Floats:
        variance: Floats = self.own + np.einsum("ij,ij->i", self.shared, self.shared)
        return variance

    def gap_variance(self, rows: Ints, columns: Ints) -> Floats:
        """Return the variance of the gap between each design of `rows` and each of `columns`."""
        variance = self.own[rows, None] + self.own[columns]
        if self.shared.size:
            first, second = (self.shared[each] - self.shared[0] for each in (rows, columns))
            squares = (first * first).sum(axis=1)[:, None] + (second * second).sum(axis=1)
            variance += np.maximum(squares - 2 * first @ second.T, 0)
        return variance

    def gap_covariance(self, designs: Ints, factors: Floats) -> Floats:
        """Return the covariance of their errors times `factors`, less a part common to all."""
        shared = (self.shared[designs].T * factors).T
        shared = shared - shared[0]
        covariance: Floats = shared @ shared.T + np.diag(self.own[designs] * factors**2)
        return covariance


def standardised(points: Floats) -> Floats:
    """Scale each column by the mean absolute deviation of the designs that have most runs."""
    leading = points[:_CONTROLS]
    spread = np.abs(leading - leading.mean(axis=0)).mean(axis=0)
    scaled: Floats = (points - points[0]) / np.where(spread > 0, spread, np.inf)
    return scaled.clip(-1e15, 1e15)


def distance_to_controls(points: Floats) -> Floats:
    """Return how far each row of means lies from each of the first; infinite unless it is later."""
    scaled = standardised(points).astype(np.float32)
    distance = sum(np.abs(each[:, None] - each[:_CONTROLS]) for each in scaled.T)
    return np.where(np.tri(len(points), len(points[:_CONTROLS]), -1, bool), distance, np.inf)


def _equal_constants(mean: Floats, constant: Bools) -> Ints:
    tied_to = np.arange(mean.size)
    if constant.any():
        distinct, places = np.unique(mean[constant], return_inverse=True)
        is_new = np.diff(distinct, prepend=-np.inf) > _SAME_CONSTANT * np.abs(distinct)
        tied_to[constant] = _first_equal(is_new.cumsum()[places], tied_to[constant])
    return tied_to


def _first_equal(keys: Floats | Ints, positions: Ints) -> Ints:
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return positions[first[inverse]]


@dataclass(frozen=True)
class _Runs:
    """The compared designs' results end to end, as deviations from each design's mean."""

    owners: Ints
    offsets: Ints  # the replication less one
    values: Floats  # NaN where a run is out or failed
    deviations: Floats
    starts: Ints
    lengths: Ints

    @classmethod
    def of(cls, column: Evidence, slots: Ints) -> "_Runs":
        owners, replications, values = column.flat(slots)
        lengths = column.latest[slots]
        deviations = values - column.mean[slots][owners]
        starts = lengths.cumsum() - lengths
        return cls(owners, replications - 1, values, deviations, starts, lengths)

    def of_partners(self, values: Floats, partners: Ints) -> Floats:
        """Return for each run its design's partner's entry of `values` on the same replication."""
        partner = partners[self.owners]
        found = values.take(self.starts[partner] + self.offsets, mode="clip")
        return np.where(self.offsets < self.lengths[partner], found, np.nan)

    def sums(self, terms: Floats) -> Floats:
        sums: Floats = np.add.reduceat(terms, self.starts, axis=-1)
        return sums

    def moments(self, partners: Ints) -> "_Moments":
        terms = np.empty((6, self.values.size))
        terms[0], terms[1] = self.of_partners(self.deviations, partners), self.deviations
        terms[2:4], terms[4], terms[5] = terms[:2] ** 2, terms[0] * terms[1], 1
        np.copyto(terms, 0, where=np.isnan(terms[4]))
        sums = self.sums(terms)
        means = sums[:2] / np.maximum(sums[5], 1)
        squares = sums[2:4] - sums[:2] * means
        squares *= squares > ROUNDING * sums[2:4]
        products = (sums[4] - sums[0] * means[1]) * squares.all(axis=0)
        return _Moments(sums[5], means[0], squares[0], squares[1], products)


@dataclass(frozen=True)
class _Moments:
    """Of each design (y) and its partner (x), over the replications that both have."""

    runs: Floats
    x_mean: Floats
    x_squares: Floats
    y_squares: Floats
    products: Floats

    def correlation(self, partner: int) -> tuple[float, bool]:
        """Return the mean correlation, and whether it or any one design's is beyond chance."""
        scale = np.sqrt(self.x_squares) * np.sqrt(self.y_squares)
        scale[partner] = 0
        varies = scale > 0
        if not varies.any():
            return 0.0, False
        each = self.products[varies] / scale[varies]
        mean, is_clear = pooled_correlation(each, self.runs[varies] - 1, each.size)
        return min(max(mean, 0.0), 1.0), is_clear or bool(each.min() > 1 - ROUNDING)

    def slopes(self) -> Floats:
        """Return each design's regression slope, shrunk toward the typical one."""
        differences = np.maximum(self.x_squares + self.y_squares - 2 * self.products, 0)
        noise = np.minimum(differences, self.y_squares) / np.maximum(self.runs - 1, 1)
        leverage, pull = slope_weights(self.x_squares, self.products, noise)
        # Constants and twins say nothing of the other designs. A weak prior stands halfway.
        typical = (pull @ (noise > 0) + 0.125) / (leverage @ (noise > 0) + 0.25)
        slopes: Floats = pull + (1 - leverage) * typical
        return slopes


def _with_common_seeds(plain: Joint, column: Evidence, slots: Ints, distance: Floats) -> Joint:
    runs, count, varies = _Runs.of(column, slots), plain.runs, column.variance[slots] > 0
    # Near controls are picked partly by their luck, so the test for correlation has one partner.
    first = int(varies.argmax())
    correlation, is_clear = runs.moments(np.full(slots.size, first)).correlation(first)
    twins = _twins(column, slots, runs)
    is_twin = twins != np.arange(slots.size)
    if not is_clear and not (count[is_twin] >= _IN_STEP_RUNS).any():
        return plain
    distance = np.where(varies[:_CONTROLS], distance, np.inf)
    controls = np.where(is_twin, twins, distance.argmin(axis=1))
    moments = runs.moments(controls)
    controlled = varies & varies[controls] & (2 * moments.runs > count) | is_twin
    controlled[first] = False
    slopes = np.where(is_twin, 1.0, moments.slopes() * controlled)

    # A run's residual is what its control's run on the same seed does not explain.
    explained = runs.of_partners(runs.deviations, controls) - moments.x_mean[runs.owners]
    residuals = _or_zero(runs.deviations - slopes[runs.owners] * _or_zero(explained))
    residuals *= ~is_twin[runs.owners]
    # The slope costs part of a degree of freedom, which comes back when the two have the same runs.
    degrees = np.maximum(count - 1 - controlled * 0.5 * (1 - count / count[controls]), 0.5)
    variance = runs.sums(residuals * residuals) / degrees * controlled
    moderated, new_degrees = moderate(variance, degrees)
    kept = np.where(controlled, np.minimum(degrees / new_degrees, 1), 1)
    # Borrowed variance is the noise of a pair, so two designs with the same runs each take half.
    borrowed = np.maximum(moderated - kept * variance, 0)
    borrowed /= 1 + correlation * count / count[controls]

    groups = int(min(np.clip(_MOST_ENTRIES // slots.size, *_GROUPS), runs.lengths.max()))
    errors = np.bincount(
        runs.owners * groups + runs.offsets % groups,
        residuals * np.sqrt(kept / degrees / count)[runs.owners],
        slots.size * groups,
    ).reshape(-1, groups)
    # The control's luck on the replications that the two share is taken out of the design's mean.
    slopes *= np.where(is_twin, 1, moments.runs / count)
    totals = _add_ancestors(np.column_stack([-slopes * moments.x_mean, errors]), slopes, controls)
    mean = np.clip(plain.mean + totals[:, 0], np.nanmin(runs.values), np.nanmax(runs.values))
    tied_to = np.where(is_twin, twins, plain.tied_to)
    by_chance = is_twin.any() and _is_discrete(column.values(slots[twins[is_twin][0]]))
    return replace(
        plain,
        mean=mean[tied_to],
        shared=totals[:, 1:],
        own=np.where(varies, borrowed / count, plain.own),
        degrees=np.where(varies, np.minimum(new_degrees, _GROUPS[1]), plain.degrees),
        tied_to=tied_to,
        tie_risk=np.where(is_twin, by_chance / (count + 2), plain.tie_risk),
        correlation=correlation,
    )


def _twins(column: Evidence, slots: Ints, runs: _Runs) -> Ints:
    """Return for each design the first that varies and equals it on every run, or else itself."""
    itself = np.arange(slots.size)
    twins, among = itself.copy(), np.flatnonzero(column.variance[slots] > 0)
    settled = column.settled()[slots]
    for length in _TWIN_RUNS:
        among = among[settled[among] >= length]
        table = _or_zero(column.table(slots[among], 1, length))
        fingerprints = (table * np.sqrt(np.arange(length) + math.pi)).sum(axis=1)
        twins[among] = _first_equal(fingerprints, among)
        if (twins[among] == among).all():
            break
    if (twins == itself).all():
        return itself
    differs = np.abs(runs.values - runs.of_partners(runs.values, twins)) > 0
    twins = np.where(runs.sums(differs.astype(np.float64)) > 0, itself, twins)
    while (twins[twins] != twins).any():
        twins = twins[twins]
    return twins


def _is_discrete(values: Floats) -> bool:
    """Say whether values repeat, so that two designs can give the same ones by chance."""
    known = values[~np.isnan(values)][: _TWIN_RUNS[-1]]
    return np.unique(known).size < known.size


def _or_zero(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)


def _add_ancestors(terms: Floats, slopes: Floats, parents: Ints) -> Floats:
    """Solve `total[i] = terms[i] + slopes[i] * total[parents[i]]`, by doubling the steps."""
    while slopes.any():
        terms = terms + slopes[:, None] * terms[parents]
        slopes, parents = slopes * slopes[parents], parents[parents]
    return terms
