"""The probability that a selection is right, under a hierarchical normal model.

The true means are taken to be normal around an unknown centre with an unknown spread. That shrinks
each gap by as much as luck could explain, and the probability is averaged over both unknowns
(Gelman et al., Bayesian Data Analysis, section 5.4). Equation numbers are those of
docs/confidence-model.md.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, stdtr

from simselect_server.procedures.data.arrays import Bools, Floats, Ints
from simselect_server.procedures.inference.gaps import Gaps, ratio
from simselect_server.procedures.inference.student import z_of

# The smallest spread of true means that is allowed for, in standard deviations of one run.
LEAST_SPREAD = 0.1
# A design this many standard errors from the anchor is left out: it says nothing of how close the
# leading designs are, and would only widen the spread.
FAR = 8.0
# A skewed output leads when its few runs miss its tail, which also hides its variance. So a gap's
# variance is raised by this number over the anchor's runs.
SKEW_ALLOWANCE = 1.5

# The sizes of the numerical integration, which only set its accuracy.
_DRAWS = 512
_SPREADS = 64
_NEAREST = 100


@dataclass(frozen=True)
class Posterior:
    """The true means of the designs near the edge, for each draw of the centre and the spread.

    Given a draw (a row), the designs (the columns) are independent and normal. The first `top`
    columns are selected designs.
    """

    # Each column's position among the compared designs, and how many designs it stands for.
    positions: Ints
    weights: Floats
    top: int
    mean: Floats
    std: Floats
    # Means are gaps to the anchor divided by this, so that the output's units do not matter.
    unit: float

    def sample(self) -> Floats:
        """Return one value of each true mean for each draw."""
        scores: Floats = ndtri(_uniforms()[:, 2 : 2 + self.positions.size])
        return self.mean + self.std * scores

    def worst_selected(self) -> Floats:
        """Return one value of the largest selected true mean for each draw."""
        top = self.top
        # The largest of w like normals has the quantile u^(1/w).
        scores = ndtri(_uniforms()[:, 2 : 2 + top] ** (1 / self.weights[:top]))
        worst: Floats = (self.mean[:, :top] + self.std[:, :top] * scores).max(axis=1)
        return worst


@dataclass(frozen=True)
class Contest:
    """A selection against its rivals, from every design's gap to the last one selected.

    The designs at positions up to `gaps.anchor` are selected, and the rest are rivals. A rival that
    is tied with the anchor, or that is another design's twin, is not counted.
    """

    gaps: Gaps
    indifference: float = 0.0
    # For each design, the probability that it may be chosen at all, as under constraints.
    eligible: Floats | None = None

    @property
    def top(self) -> int:
        return self.gaps.anchor + 1

    @cached_property
    def rivals(self) -> Bools:
        gaps = self.gaps
        rivals = ~gaps.tied_on_repeats
        rivals[: self.top] = False
        rivals[list(gaps.twins)] = False
        return rivals if self.eligible is None else rivals & (self.eligible > 0)

    def probability_right(self) -> float:
        """Return the probability that no rival beats a selected design by over the indifference."""
        if not self.rivals.any():
            return 1.0
        posterior = self.posterior
        top = posterior.top
        edge = posterior.worst_selected()[:, None] - min(self.indifference / posterior.unit, 1e60)
        scores = (posterior.mean[:, top:] - edge) / posterior.std[:, top:]
        if self.eligible is None:
            log_behind = log_ndtr(scores)
        else:
            ahead = self.eligible[posterior.positions[top:]] * ndtr(-scores)
            log_behind = np.log(np.maximum(1 - ahead, 1e-300))
        joint = float(np.exp(log_behind @ posterior.weights[top:]).mean())  # (6)
        return min(joint, 1 - self.closest_p_value())  # (7)

    def closest_p_value(self) -> float:
        """Return Student's one-sided p-value for the rival that is least surely behind."""
        if not self.rivals.any():
            return 0.0
        closest = int(np.where(self.rivals, self._threat, -np.inf).argmax())
        p_value = float(stdtr(self.gaps.degrees[closest], -self._t[closest]))
        return p_value if self.eligible is None else p_value * float(self.eligible[closest])

    @cached_property
    def posterior(self) -> Posterior:
        """The posterior of the true means near the edge. There must be at least one rival."""
        gaps = self.gaps
        positions, weights = self._near_designs()
        gap, is_anchor = gaps.gap[positions], positions == gaps.anchor
        error = np.maximum(self._error[positions], 1e-12 * np.abs(gap))
        unit = float(np.median(error[~is_anchor])) or float(error.max()) or 1.0
        level, variance = np.clip(gap / unit, -1e50, 1e50), np.clip(error / unit, 1e-12, 1e50) ** 2

        # (3): the anchor's error is part of every gap, and the rest is each design's own.
        anchors = (variance * gaps.anchor_share[positions])[~is_anchor]
        anchor_variance = max(min(np.median(anchors), 0.9 * variance[~is_anchor].min()), 1e-26)
        widening = _student_widening(self._t[positions], gaps.degrees[positions])
        own = np.where(is_anchor, anchor_variance, variance * widening**2 - anchor_variance)

        run_variance = variance / (1 / gaps.runs[positions] + 1 / gaps.anchor_runs[positions])
        least_spread = LEAST_SPREAD**2 * float(np.median(run_variance[~is_anchor]))
        centre, spread = _draw_centre_and_spread(level, own, weights, least_spread)
        kept = spread / (spread + own)  # (5)
        return Posterior(
            positions=positions,
            weights=weights,
            top=int(np.count_nonzero(positions < self.top)),
            mean=centre + kept * (level - centre),
            std=np.sqrt(kept * own),
            unit=unit,
        )

    @cached_property
    def _error(self) -> Floats:
        return np.sqrt(self.gaps.variance * (1 + SKEW_ALLOWANCE / self.gaps.anchor_runs))  # (2)

    @cached_property
    def _t(self) -> Floats:
        """The t statistic by which each design lies on its own side of the anchor."""
        lead = self.gaps.gap + self.indifference
        lead[: self.top] = -self.gaps.gap[: self.top]
        return ratio(lead, self._error)

    @cached_property
    def _threat(self) -> Floats:
        """The log probability, at face value, that each design lies on the other side."""
        threat: Floats = log_ndtr(-self._t / _student_widening(self._t, self.gaps.degrees))
        if self.eligible is not None:
            threat[self.rivals] += np.log(self.eligible[self.rivals])
        return threat

    def _near_designs(self) -> tuple[Ints, Floats]:
        """Return the designs to model, selected ones first, and how many each stands for."""
        near = np.abs(self.gaps.t_statistic()) <= FAR
        near |= self._t <= 0
        near[np.where(self.rivals, self._threat, -np.inf).argmax()] = True
        selected, selected_weights = _thin(np.flatnonzero(near[: self.top - 1]), self._threat)
        rivals, rival_weights = _thin(np.flatnonzero(near & self.rivals), self._threat)
        return (
            np.concatenate([[self.gaps.anchor], selected, rivals]),
            np.concatenate([[1.0], selected_weights, rival_weights]),
        )


def _thin(positions: Ints, threat: Floats) -> tuple[Ints, Floats]:
    """Keep the greatest threats, and one design for each of ever larger groups of the rest."""
    if positions.size <= 2 * _NEAREST:
        return positions, np.ones(positions.size)
    ranked = positions[np.argsort(-threat[positions], kind="stable")]
    groups = np.geomspace(_NEAREST, positions.size, _NEAREST).round().astype(np.int64)
    edges = np.unique(np.append(np.arange(_NEAREST), groups))
    return ranked[(edges[:-1] + edges[1:]) // 2], np.diff(edges).astype(np.float64)


def _student_widening(t: Floats, degrees: Floats) -> Floats:
    """Return the factor on a standard error that gives a normal tail Student's weight at `t`."""
    t = np.maximum(np.abs(t), 1)
    widening: Floats = t / z_of(t, degrees)
    return widening


def _draw_centre_and_spread(
    level: Floats, variance: Floats, weights: Floats, least_spread: float
) -> tuple[Floats, Floats]:
    """Draw the mean and the variance of the true means from their posterior (4), as columns."""
    # The grid is even in the logarithm, as the prior is, and ends where the likelihood has faded.
    widest = 100 * float(np.average(level**2 + variance, weights=weights))
    spreads = np.geomspace(least_spread, max(widest, least_spread), _SPREADS)
    total = variance + spreads[:, None]
    precisions = weights / total
    precision = precisions.sum(axis=1)
    centres = precisions @ level / precision
    deviance = (precisions * (level - centres[:, None]) ** 2).sum(axis=1)
    deviance += np.log(total) @ weights + np.log(precision)
    cumulative = np.exp((deviance.min() - deviance) / 2).cumsum()
    drawn = cumulative.searchsorted(_uniforms()[:, 0] * cumulative[-1])
    centre = centres[drawn] + ndtri(_uniforms()[:, 1]) / np.sqrt(precision[drawn])
    return centre[:, None], spreads[drawn, None]


@cache
def _uniforms() -> Floats:
    """A fixed Latin hypercube, so that the same results always give the same confidence."""
    midpoints = (np.arange(_DRAWS) + 0.5) / _DRAWS
    columns = np.tile(midpoints[:, None], 3 + 4 * _NEAREST)
    return np.random.default_rng(0).permuted(columns, axis=0)
