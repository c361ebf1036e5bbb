"""Each design's gap to one anchor design, with its error. Paired where seeds are common."""

from dataclasses import dataclass

import numpy as np

from simselect_server.procedures.arrays import Bools, Floats, Ints
from simselect_server.procedures.evidence import Evidence

# How many runs' worth of the other designs' variance a design may borrow.
_LEAST_BORROWED = 1.0
_MOST_BORROWED = 10.0
# How far one pair's regression slope is expected to lie from the others', as a variance.
_SLOPE_VARIANCE = 0.25**2
# Keeps ratios finite. It is added only to divisors whose numerator is zero when they are.
TINY = np.finfo(np.float64).tiny


@dataclass
class Gaps:
    """An entry for each compared design, the anchor among them.

    The variance of a gap is `own / runs + anchors / anchor_runs`: what is left of a run's noise
    once pairing has done its work, split by whose further runs would reduce it.
    """

    anchor: int  # its position among the compared designs
    gap: Floats
    own: Floats
    runs: Floats
    anchors: Floats
    anchor_runs: Floats
    degrees: Floats
    # Equal to the anchor on every replication that both have. True of the anchor itself.
    tied: Bools
    # The share of a run's noise that is common to the designs; 0 without pairing.
    correlation: float = 0.0

    @property
    def variance(self) -> Floats:
        return self.own / self.runs + self.anchors / self.anchor_runs

    def t_statistic(self, indifference: float = 0.0) -> Floats:
        return ratio(self.gap + indifference, np.sqrt(self.variance))


def ratio(gap: Floats, error: Floats) -> Floats:
    """`gap / error`, held within 1e12 so that it can be squared, and 0 for 0 / 0."""
    return gap / (np.maximum(error, 1e-12 * np.abs(gap)) + TINY)


def compare(evidence: Evidence, slots: Ints, anchor: int, paired: bool) -> Gaps:
    """The gaps of `slots`, which all have a result, to the design at position `anchor`."""
    return _paired(evidence, slots, anchor) if paired else _independent(evidence, slots, anchor)


def moderate(variance: Floats, degrees: Floats) -> tuple[Floats, Floats]:
    """Variances drawn toward their typical size, and their degrees of freedom after that.

    The more alike the variances are, the more each borrows (Smyth 2004). A design whose few runs
    happen to be equal is therefore not taken for a constant.
    """
    varies = variance > 0
    if not (designs := np.count_nonzero(varies)):
        return variance, degrees + _LEAST_BORROWED
    inverse = 1 / np.maximum(degrees[varies], 1)
    # The bias and the variance of the logarithm of a sample variance, by their series.
    logs = np.log(variance[varies]) + inverse * (1 + 0.27 * inverse)
    noise = inverse * (2 + 2.9 * inverse)
    weights = 1 / (noise + 0.5)
    total = weights.sum()
    centre = weights @ logs / total
    logs -= centre
    excess = weights @ (logs * logs * (designs / max(designs - 1, 1)) - noise) / total
    borrowed = min(2 / max(excess, 2 / _MOST_BORROWED), designs - 1)
    borrowed = max(borrowed, _LEAST_BORROWED)
    after = degrees + borrowed
    moderated = (degrees * variance + borrowed * np.exp(centre)) / after
    # A lone variance has borrowed from itself, which teaches nothing.
    return moderated, after if designs > 1 else np.maximum(degrees, 1)


def _independent(evidence: Evidence, slots: Ints, anchor: int) -> Gaps:
    runs = evidence.count[slots].astype(np.float64)
    mean, variance = evidence.mean[slots], evidence.variance[slots]
    gap = mean - mean[anchor]
    tied = (gap == 0) & (variance == 0) & (variance[anchor] == 0)
    own, degrees = moderate(variance, runs - 1)
    anchors = np.full(slots.size, own[anchor])
    if not own[anchor]:
        own = anchors = _unseen_variance(gap, np.minimum(runs, runs[anchor]))
    anchor_runs = np.full(slots.size, runs[anchor])
    degrees = _welch(own / runs, degrees, anchors / anchor_runs, degrees[anchor])
    tied[anchor] = True
    return Gaps(anchor, gap, own, runs, anchors, anchor_runs, degrees, tied)


def _unseen_variance(gap: Floats, runs: Floats) -> Floats:
    """When nothing has varied yet: as if one more run had closed the gap."""
    return gap * gap / (runs + 1)


def _welch(first: Floats, first_degrees: Floats, second: Floats, second_degrees: Floats) -> Floats:
    share = first / (first + second + TINY)
    degrees: Floats = 1 / (share * share / first_degrees + (1 - share) ** 2 / second_degrees)
    return degrees


@dataclass
class _Shared:
    """Moments of each design and the anchor over the replications that both have."""

    runs: Floats
    difference: Floats  # the mean of design minus anchor
    anchor_shift: Floats  # the anchor's mean on them, less its mean on all of its runs
    anchor_squares: Floats  # these three are sums of products of deviations
    products: Floats
    difference_squares: Floats


def _shared_moments(evidence: Evidence, slots: Ints, anchor: int) -> _Shared:
    lengths = evidence.latest[slots]
    starts = lengths.cumsum() - lengths
    _, replications, differences = evidence.flat(slots)
    anchors = evidence.table(slots[anchor : anchor + 1], 1, int(lengths.max()))[0][replications - 1]
    differences -= anchors
    anchors -= evidence.mean[slots[anchor]]
    missing = np.isnan(differences)
    differences[missing] = anchors[missing] = 0
    runs = (lengths - np.add.reduceat(missing, starts, dtype=np.int64)).astype(np.float64)
    divisor = np.maximum(runs, 1)
    difference = np.add.reduceat(differences, starts) / divisor
    shift = np.add.reduceat(anchors, starts) / divisor
    differences -= difference.repeat(lengths)
    anchors -= shift.repeat(lengths)
    differences[missing] = anchors[missing] = 0
    return _Shared(
        runs,
        difference,
        shift,
        np.add.reduceat(anchors * anchors, starts),
        np.add.reduceat(anchors * differences, starts),
        np.add.reduceat(differences * differences, starts),
    )


def _paired(evidence: Evidence, slots: Ints, anchor: int) -> Gaps:
    """Regress each pair's differences on whichever of the two has more runs.

    The slope is 0 for outputs that move together, which leaves the mean paired difference, and
    -1 for unrelated outputs, which leaves the difference of the plain means.
    """
    shared = _shared_moments(evidence, slots, anchor)
    count, variance = evidence.count[slots], evidence.variance[slots]
    squares, products, shift = shared.anchor_squares, shared.products, shared.anchor_shift
    differences = shared.difference_squares
    longer = count > count[anchor]
    sign = 1.0 - 2 * longer
    # Seen from a design with more runs than the anchor, the difference changes sign.
    squares = np.maximum(squares + longer * (2 * products + differences), 0)
    products = sign * products - longer * differences
    plain_gap = evidence.mean[slots] - evidence.mean[slots[anchor]]
    shift = shift + longer * (shared.difference - plain_gap)
    long_variance = np.where(longer, variance, variance[anchor])
    long_runs = np.maximum(count, count[anchor]).astype(np.float64)

    degrees = np.maximum(shared.runs - 1, 0)
    slope, leverage, typical_slope = _slopes(squares, products, differences, degrees)
    gap = shared.difference - sign * slope * shift
    left = np.maximum(differences - slope * (2 * products - slope * squares), 0)
    # What the slope takes from the residual comes back in `explained` when the runs are level.
    degrees -= np.minimum(leverage * (1 - shared.runs / long_runs), degrees / 2)
    residual, degrees = moderate(left / np.maximum(degrees, 0.5), degrees)
    explained = slope * slope * long_variance
    if not residual.any():
        residual = _unseen_variance(gap, shared.runs)
    short_runs = np.maximum(shared.runs, 1)
    gaps = Gaps(
        anchor,
        gap,
        own=np.where(longer, explained, residual),
        runs=np.where(longer, long_runs, short_runs),
        anchors=np.where(longer, residual, explained),
        anchor_runs=np.where(longer, short_runs, long_runs),
        degrees=degrees,
        tied=(differences == 0) & (shared.difference == 0),
        correlation=min(max(1 + typical_slope, 0.0), 1.0),
    )
    unpaired = 2 * shared.runs <= np.minimum(count, count[anchor])
    if unpaired.any():
        plain = _independent(evidence, slots, anchor)
        for name in ("gap", "own", "runs", "anchors", "anchor_runs", "degrees", "tied"):
            getattr(gaps, name)[unpaired] = getattr(plain, name)[unpaired]
    return gaps


def _slopes(
    squares: Floats, products: Floats, differences: Floats, degrees: Floats
) -> tuple[Floats, Floats, float]:
    """Each pair's slope, the weight of its own data in it, and the slope it is drawn toward."""
    others = np.maximum(squares + 2 * products + differences, 0)
    noise = np.minimum(differences, others) / np.maximum(degrees, 1)
    divisor = squares + noise / _SLOPE_VARIANCE + TINY
    leverage, pull = squares / divisor, products / divisor
    # Identical outputs say nothing of the other pairs. A weak prior stands halfway.
    typical = float((pull.sum() - 0.5 * 0.25) / (leverage @ (differences > 0) + 0.25))
    return pull + (1 - leverage) * typical, leverage, typical
