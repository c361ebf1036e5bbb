"""Where the next runs go: where they take most doubt off the designs that might be the answer.

A design is weighed by its chance of being the answer, and a run by the variance that it takes off
such designs' gaps and limits, as in information-directed sampling (Russo and Van Roy, 2018). A
run on a seed that its neighbours have met is worth more, and a new design competes with one more
run of an old one on equal terms.
"""

import numpy as np
from scipy.special import stdtr

from simselect_server.procedures.base import Stage
from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.search.model import Joint, Model
from simselect_server.procedures.search.poll import poll

_DRAWS = 240
_FITTED_CONTENDERS = 60
# A stage is chosen in at most this many steps.
_STEPS = 32
# A first run counts as this many, as the model is least to be trusted about a new design.
_NEW_COST = 3.0
# The most of a stage that goes to polling the leader's neighbours.
_POLL_SHARE = 0.25
# The model may be wrong, so doubt has the heavy tails of a t distribution.
_DOUBT_DEGREES = 4
# The leader keeps ahead of every other design by this factor, with at most this share of a stage.
_LEAD, _LEADER_SHARE = 1.2, 0.25
_TINY = 1e-12


class Contest:
    """The designs of `joint`, as rivals for the answer."""

    def __init__(self, model: Model, joint: Joint, tried: int) -> None:
        """The first `tried` designs have results."""
        preference, top = model.preference, model.goal.top
        draws = joint.draws(model.generator, _DRAWS)
        wins = preference.winners(draws, top)
        # Each design is compared with the last selected one under the trade-off that suits it best.
        losses = preference.losses(joint.mean)
        last = losses[:, :tried].argsort(axis=1, kind="stable")[:, min(top, tried) - 1]
        behind = losses - np.take_along_axis(losses, last[:, None], axis=1)
        rivals = last[behind.argmin(axis=0)]
        # What is in doubt about each design: an objective's gap to its rival, a constraint's level.
        is_gap = np.arange(joint.mean.shape[1]) < model.objectives
        self._rivals, self._is_gap, each = rivals, is_gap, np.arange(len(joint.mean))
        against = joint.covariance[:, rivals, rivals] - 2 * joint.covariance[:, each, rivals]
        variance = joint.covariance[:, each, each] + is_gap[:, None] * against
        self.std = np.sqrt(np.maximum(variance, 0)) + _TINY
        z = (joint.mean - is_gap * joint.mean[rivals]).T / self.std
        doubt = stdtr(_DOUBT_DEGREES, -np.abs(z)) * (variance > 1e-8)
        hope = stdtr(_DOUBT_DEGREES, -z)
        plausibility = hope[is_gap].max(axis=0) * hope[~is_gap].prod(axis=0)
        self.chance: Floats = wins.mean(axis=0) + plausibility / each.size
        self.weights = np.minimum(self.chance, doubt)

    def contrasts(self, column: int, rows: Floats) -> Floats:
        """Turn a row for each design into a row for what is in doubt about it."""
        return rows - rows[self._rivals] if self._is_gap[column] else rows


def contenders(model: Model, joint: Joint) -> Ints:
    """Return the positions of the fitted designs that might be the answer, the leaders first."""
    leader, fitted = model.leaders[0], model.eligible
    variance = joint.covariance[:, fitted, fitted].T.copy()
    against = joint.covariance[:, leader, leader] - 2 * joint.covariance[:, leader, fitted].T
    variance[:, : model.objectives] += against[:, : model.objectives]
    ranks = model.preference.ranks(joint.mean[fitted] - 2 * np.sqrt(np.maximum(variance, 0)))
    ranks[model.preference.winners(joint.mean[fitted], model.goal.top).any(axis=0)] = -1
    ranks[np.isin(fitted, model.leaders)] = -2
    return fitted[ranks.argsort(kind="stable")[: _FITTED_CONTENDERS + model.goal.top]]


def next_stage(model: Model, new: Ints, runs: int) -> Stage:
    """Plan `runs` runs among the fitted designs, the `new` ones, and those whose runs are out."""
    evidence, fitted = model.evidence, model.slots.size
    awaited = evidence.by_number(evidence.active & (evidence.count == 0) & (evidence.pending > 0))
    polled, polled_runs = poll(model, int(_POLL_SHARE * runs))
    extra = np.concatenate([evidence.designs_of(awaited[: 2 * _STEPS]), new, polled])
    extra = np.setdiff1d(extra, model.designs)
    extra_points = model.goal.space.coordinates(extra)
    joint = model.joint(extra_points)
    old = contenders(model, joint)
    old = np.append(old, np.setdiff1d(np.flatnonzero(np.isin(model.designs, polled)), old))
    places = np.append(old, fitted + np.arange(extra.size))
    designs = np.append(model.designs, extra)[places]
    slots = evidence.slots_of(designs.tolist())
    have, out = (
        np.where(slots >= 0, each[slots], 0) for each in (evidence.issued, evidence.pending)
    )
    contest = Contest(model, joint.of(places), old.size)
    points = np.vstack([model.points, extra_points])[places]
    lookahead = _Lookahead(model, joint, contest, places, points, have)
    for place in np.flatnonzero(out).tolist():
        lookahead.expect(place, out[place])

    counts, step = np.zeros(places.size, dtype=np.int64), -(-runs // _STEPS)

    def add(place: int, count: int) -> None:
        if (count := min(count, runs - int(counts.sum()))) > 0:
            counts[place] += count
            lookahead.expect(place, count)

    # Only a design that has been run can be the answer.
    favourite = model.generator.choice(model.preference.losses(joint.mean[places]).argmin(axis=1))
    if not have[favourite]:
        add(favourite, step)
    leader = int(have[: np.unique(model.leaders).size].argmax())
    behind = int(_LEAD * np.delete(have, leader).max(initial=0)) + 1 - have[leader]
    add(leader, min(behind, max(int(_LEADER_SHARE * runs), 1)))
    for design, count in zip(polled, polled_runs, strict=True):
        add(int(np.flatnonzero(designs == design)[0]), count)
    while counts.sum() < runs:
        costs = np.where(have + counts > 0, 1, _NEW_COST)
        add(int((lookahead.gains(step) / costs).argmax()), step)
    chosen = np.flatnonzero(counts)
    return Stage(designs[chosen], counts[chosen])


class _Lookahead:
    """The covariances of what runs would measure, with each other and with what is in doubt."""

    def __init__(
        self, model: Model, joint: Joint, contest: Contest, places: Ints, points: Ints, have: Ints
    ) -> None:
        fitted, size = model.slots.size, places.size
        distances = model.metric.between(points, model.points)
        among_fitted = np.where(places < fitted, places, -1)
        self._among, self._with_doubts = np.empty((2, len(model.noises), size, size))
        self._noise = np.empty((len(model.noises), size))
        for column, (noise, surface) in enumerate(zip(model.noises, model.surfaces, strict=True)):
            weights, variance = noise.next_run(distances, have, among_fitted)
            covariance = joint.covariance[column]
            with_all = covariance[places] - weights @ covariance[:fitted]
            self._among[column] = with_all[:, places] - with_all[:, :fitted] @ weights.T
            self._with_doubts[column] = contest.contrasts(column, with_all[:, places].T)
            self._noise[column] = variance / surface.unit**2 + 1e-7
        # A gap's share of the expected loss grows with its standard error.
        weights = contest.weights * contest.std
        total = contest.weights.sum(axis=1, keepdims=True)
        self._weights = weights * total / (weights.sum(axis=1, keepdims=True) + _TINY**2)
        self._weights /= contest.std**2

    def gains(self, runs: int) -> Floats:
        removed = np.einsum("cd,cdr->cr", self._weights, self._with_doubts**2)
        spread = np.maximum(self._among.diagonal(axis1=1, axis2=2), 0) + self._noise / runs
        gains: Floats = (removed / spread).sum(axis=0)
        return gains

    def expect(self, place: int, runs: int) -> None:
        """Take the variance off that `runs` runs of one design will, whatever their results."""
        spread = np.maximum(self._among[:, place, place], 0) + self._noise[:, place] / runs
        gain = (self._among[:, place] / spread[:, None])[:, None]
        self._with_doubts -= self._with_doubts[:, :, place, None] * gain
        self._among -= self._among[:, :, place, None] * gain
