"""What the runs so far say about every design: a noise model and a surface for each column."""

from dataclasses import dataclass

import numpy as np

from simselect_server.procedures.base import Goal, Memory
from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.search.kernels import Metric, cholesky
from simselect_server.procedures.search.noise import Noise
from simselect_server.procedures.search.preference import Preference
from simselect_server.procedures.search.surface import Prediction, Surface

# The cost of a fit grows with the cube of its designs. More axes need more of them.
_FITTED_DESIGNS, _FITTED_PER_AXIS, _MOST_FITTED = 100, 10, 250
# This share of them is spread out, so that a region once found poor is not explored again.
_SPREAD_SHARE = 0.3
# Settings are fitted again when the results have grown by this factor.
_REFIT_GROWTH = 1.25
_PREDICTED_AT_ONCE = 2000


@dataclass(frozen=True)
class Joint:
    """The posterior of some designs, in the surfaces' units."""

    mean: Floats  # designs by columns
    covariance: Floats  # columns by designs by designs

    @property
    def std(self) -> Floats:
        return np.sqrt(np.maximum(self.covariance.diagonal(axis1=1, axis2=2).T, 0))

    def of(self, places: Ints) -> "Joint":
        return Joint(self.mean[places], self.covariance[:, places[:, None], places])

    def draws(self, generator: np.random.Generator, count: int) -> Floats:
        """Return an array of draws by designs by columns."""
        shape = (count, len(self.mean))
        errors = [generator.standard_normal(shape) @ cholesky(each).T for each in self.covariance]
        return self.mean + np.stack(errors, axis=-1)


class Model:
    """A model of each column, fitted to designs that are good, near a leader, much run or far.

    `memory` holds the `leaders` of the last stage, the `settings`, and the results that they were
    `fitted` on. It is changed only if `may_refit`.
    """

    def __init__(
        self, evidence: Evidence, goal: Goal, metric: Metric, memory: Memory, *, may_refit: bool
    ) -> None:
        self.evidence, self.goal, self.metric = evidence, goal, metric
        self.generator = np.random.default_rng([goal.seed, evidence.committed, evidence.size])
        self.objectives = len(goal.question.objectives)
        self.tried = evidence.by_number(evidence.active & (evidence.count > 0))
        self._columns = [evidence.column(each) for each in range(goal.question.columns)]
        self._plain = np.column_stack([self._paired_means(each) for each in self._columns])
        self._tried_points = goal.space.coordinates(evidence.designs_of(self.tried))
        chosen, leaders = self._choose(evidence.slots_of(memory.get("leaders", [])))
        # The fitted designs, in falling order of their runs.
        self.slots, self.points = self.tried[chosen], self._tried_points[chosen]
        self.designs = evidence.designs_of(self.slots)
        self._others = np.setdiff1d(np.arange(self.tried.size), chosen)
        refit = may_refit and evidence.spent >= _REFIT_GROWTH * memory.get("fitted", 0)
        self._fit(memory.get("settings"), np.isin(chosen, leaders).nonzero()[0], refit=refit)
        if refit:
            memory["fitted"] = evidence.spent
            memory["settings"] = [
                [noise.settings.tolist(), surface.settings.tolist()]
                for noise, surface in zip(self.noises, self.surfaces, strict=True)
            ]
        self.mean = np.column_stack([each.mean for each in self._fitted])
        self.preference = Preference.of(goal.question, self.mean, self.generator)
        # Positions among the fitted designs of those that may be selected, and of the best.
        self.eligible = np.flatnonzero(self.designs != barred_design(goal))
        if not self.eligible.size:
            self.eligible = np.arange(self.slots.size)
        self.leaders = self.eligible[self.preference.losses(self.mean[self.eligible]).argmin(1)]

    def optimistic(self, points: Ints, reach: float) -> Floats:
        """Return the means of designs that are not fitted, less `reach` standard errors."""
        distances, leader = self.metric.between(points, self.points), self.leaders[0]
        to_leader = self.metric.between(points, self.points[[leader]])
        bounds = []
        for column, (surface, fitted) in enumerate(zip(self.surfaces, self._fitted, strict=True)):
            found = surface.predict(distances)
            variance = found.variance
            if column < self.objectives:
                # An objective is compared with the leader's, so what they share does not count.
                shared = surface.prior(to_leader)[:, 0] - found.explained @ fitted.explained[leader]
                variance = np.maximum(variance + fitted.variance[leader] - 2 * shared, 0)
            bounds.append(found.mean - reach * np.sqrt(variance))
        return np.column_stack(bounds)

    def joint(self, extra: Ints | None = None) -> Joint:
        """Return the posterior of the fitted designs, followed by those at the points `extra`."""
        points = self.points if extra is None else np.vstack([self.points, extra])
        among = self.metric.between(points, points)
        means, covariances = [], []
        for surface, fitted in zip(self.surfaces, self._fitted, strict=True):
            parts = [fitted]
            if extra is not None and len(extra):
                parts.append(surface.predict(self.metric.between(extra, self.points)))
            explained = np.vstack([part.explained for part in parts])
            covariance = surface.prior(among) - explained @ explained.T
            np.fill_diagonal(covariance, np.concatenate([part.variance for part in parts]))
            means.append(np.concatenate([part.mean for part in parts]))
            covariances.append(covariance)
        return Joint(np.column_stack(means), np.array(covariances))

    def unfitted(self) -> tuple[Ints, Floats, Floats]:
        """Return the other tried slots, with means and standard errors that use their own runs."""
        others = self._others
        mean, std = np.zeros((2, others.size, len(self.surfaces)))
        for start in range(0, others.size, _PREDICTED_AT_ONCE):
            part = slice(start, start + _PREDICTED_AT_ONCE)
            distances = self.metric.between(self._tried_points[others[part]], self.points)
            count = self.evidence.count[self.tried[others[part]]]
            for column, (noise, surface) in enumerate(zip(self.noises, self.surfaces, strict=True)):
                found = surface.predict(distances)
                own = surface.warped(self._plain[others[part], column])
                error = (1 + self.goal.common_seeds) * noise.unshared_variance / surface.unit**2
                weight = found.variance / (found.variance + error / count)
                mean[part, column] = found.mean + weight * (own - found.mean)
                std[part, column] = np.sqrt(found.variance * (1 - weight))
        return self.tried[others], mean, std

    def unwarped(self, values: Floats, slots: Ints) -> Floats:
        """Return values of `slots` in the columns' own units. A fixed output is known exactly."""
        found = np.empty_like(values)
        for column, (noise, surface) in enumerate(zip(self.noises, self.surfaces, strict=True)):
            exact = self._columns[column].mean[slots]
            found[..., column] = surface.unwarped(values[..., column]) if noise.unit else exact
        return found

    def _fit(self, settings: list[list[list[float]]] | None, leaders: Ints, *, refit: bool) -> None:
        distances = self.metric.between(self.points, self.points)
        self.noises: list[Noise] = []
        self.surfaces: list[Surface] = []
        self._fitted: list[Prediction] = []
        axes = self.points.shape[1]
        # Designs that were added may have brought new axes.
        known = settings if settings and len(settings[0][0]) == 3 + axes else None
        for column, evidence in enumerate(self._columns):
            noise = Noise(
                evidence, self.slots, self.points, self.metric, common_seeds=self.goal.common_seeds
            )
            noise.settings = np.array(known[column][0]) if known else noise.settings
            if refit:
                noise.fit()
            means, errors = noise.summarise(distances)
            # The most run design holds the origin down if the last leader has proved poor.
            origin = means[[0, *leaders]].min() if column < self.objectives else 0.0
            surface = Surface(distances, means, errors, noise.runs, origin, axes)
            surface.settings = np.array(known[column][1]) if known else surface.settings
            if refit:
                surface.fit()
            self.noises.append(noise)
            self.surfaces.append(surface)
            self._fitted.append(surface.condition())

    def _paired_means(self, column: Evidence) -> Floats:
        """Return the tried designs' means, less the luck that the most run design had on them."""
        means, runs = column.mean[self.tried], column.latest[self.tried]
        if not self.goal.common_seeds:
            return means
        anchor = self.tried[runs.argmax()]
        luck = np.nancumsum(column.values(anchor) - column.mean[anchor])
        paired: Floats = means - (luck[runs - 1] / runs if column.variance[anchor] else 0)
        return paired

    def _choose(self, leading_slots: Ints) -> tuple[Ints, Ints]:
        """Return the positions in `tried` of the designs to fit, and of the leaders."""
        scaled = self._plain / (np.abs(self._plain - self._plain[0]).mean(axis=0) + 1e-300)
        scaled[:, : self.objectives] -= scaled[0, : self.objectives]
        ranks = Preference.of(self.goal.question, scaled, self.generator).ranks(scaled)
        leaders = np.flatnonzero(np.isin(self.tried, leading_slots))
        leaders = leaders if leaders.size else np.flatnonzero(ranks == 0)
        runs, axes = self.evidence.latest[self.tried], self._tried_points.shape[1]
        apart = self.metric.between(self._tried_points, self._tried_points[leaders])
        nearness = apart.euclidean(np.ones(axes)).min(axis=1)
        by_runs = np.where(runs > 2, _ranks(-runs), np.inf)
        priority = np.minimum.reduce([1.5 * _ranks(nearness), 1.5 * _ranks(ranks), 2 * by_runs])
        priority[self.evidence.designs_of(self.tried) == self.goal.question.baseline] = 0
        size = min(_FITTED_DESIGNS + _FITTED_PER_AXIS * axes, _MOST_FITTED) + 3 * self.goal.top
        chosen = priority.argsort(kind="stable")
        if chosen.size > size:
            spread = int(_SPREAD_SHARE * size)
            chosen = self._with_farthest(chosen[: size - spread], spread)
        return chosen[np.lexsort((ranks[chosen], -runs[chosen]))], leaders

    def _with_farthest(self, chosen: Ints, count: int) -> Ints:
        """Add `count` tried designs, each the farthest from all that are chosen before it."""
        places = self.metric.places[self._tried_points + self.metric.offsets]
        apart = self.metric.between(self._tried_points[chosen], self._tried_points)
        nearest = apart.euclidean(np.ones(places.shape[1])).min(axis=0) ** 2
        nearest[chosen] = -1
        for _ in range(count):
            chosen = np.append(chosen, farthest := nearest.argmax())
            steps = np.minimum(np.abs(places - places[farthest]), self.metric.reach)
            nearest = np.minimum(nearest, (steps**2).sum(axis=1))
            nearest[farthest] = -1
        return chosen


def barred_design(goal: Goal) -> int:
    """Return the number of a baseline that may not be selected, or -1."""
    question = goal.question
    return -1 if question.baseline is None or question.baseline_is_allowed else question.baseline


def _ranks(values: Floats | Ints) -> Floats:
    return values.argsort(kind="stable").argsort().astype(np.float64)
