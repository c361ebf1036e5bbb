"""The weighted least-squares fit of one design's paths, and three measures of its variance."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from simselect_server.procedures.data.arrays import Floats
from simselect_server.procedures.sdba.features import Model
from simselect_server.procedures.sdba.information import FIT_TOLERANCE, Plan, coverage, pvfs


class Paths:
    """One design's paths, moved and scaled so that no sum of squares depends on their unit."""

    def __init__(self, paths: Iterable[Floats]) -> None:
        by_length: dict[int, list[Floats]] = defaultdict(list)
        for path in paths:
            by_length[path.size].append(path)
        blocks = [np.array(by_length[length]) for length in sorted(by_length, reverse=True)]
        self.origin = float(blocks[0][0, 0])
        self.unit = max(float(np.abs(block - self.origin).max()) for block in blocks) or 1.0
        # A matrix for each length, the longest first, with a row for each run.
        self.blocks: list[Floats] = [(block - self.origin) / self.unit for block in blocks]
        self.plan: Plan = Counter({block.shape[1]: len(block) for block in blocks})
        self.runs = self.plan.total()
        self.length = max(self.plan)
        self.counts = coverage(self.plan, self.length)
        self.means = self.totals(self.blocks) / self.counts

    def totals(self, blocks: Iterable[Floats]) -> Floats:
        """The sum at each position of values that are laid out as the paths are."""
        totals = np.zeros(self.length)
        for block in blocks:
            totals[: block.shape[1]] += block.sum(axis=0)
        return totals

    def at(self, position: int) -> Floats:
        """The value of every run that reaches `position`."""
        return np.concatenate([block[:, position - 1 : position].ravel() for block in self.blocks])

    def contrasts(self) -> Iterator[Floats]:
        """Each run but the first, less the mean of the runs before it (Helmert's contrasts).

        They are uncorrelated paths of pure noise, whatever the true curve is.
        """
        first = self.blocks[0][0]
        total, before = np.zeros(self.length), 1
        for block in (self.blocks[0][1:], *self.blocks[1:]):
            runs, length = block.shape
            # Taken from the first run, so that equal runs give exact zeros.
            offsets = block - first[:length]
            earlier = np.arange(before, before + runs)[:, None]
            means = (total[:length] + offsets.cumsum(axis=0) - offsets) / earlier
            yield (offsets - means) * np.sqrt(earlier / (earlier + 1))
            total[:length] += offsets.sum(axis=0)
            before += runs


class Fit:
    """The fitted curve, in the unit of `paths`. Make one with `Fit.of`."""

    @classmethod
    def of(cls, model: Model, paths: Paths) -> "Fit | None":
        """None if the paths cannot identify the features."""
        features, weights = model.features(paths.length), model.weights(paths.length)
        matrix = (features * weights * paths.counts) @ features.T
        if paths.length < len(features) or np.isinf(pvfs(matrix, model.target(), FIT_TOLERANCE)):
            return None
        return cls(model, paths, features, matrix)

    def __init__(self, model: Model, paths: Paths, features: Floats, matrix: Floats) -> None:
        self.paths, self.point = paths, model.point
        self.scales = np.sqrt(matrix.diagonal())
        self.features = features / self.scales[:, None]
        self.target = model.target() / self.scales
        self.weights = model.weights(paths.length)
        self.inverse = np.linalg.inv(matrix / np.outer(self.scales, self.scales))
        self.coefficients = self._solve()
        self.curve = self.coefficients @ self.features
        self.estimate = float(self.coefficients @ self.target)
        self.pvf = float(self.target @ self.inverse @ self.target)
        # The estimate is the sum of every observation times its position's influence.
        self.influence = self.target @ self.inverse @ self.features * self.weights
        self.residuals = [block - self.curve[: block.shape[1]] for block in paths.blocks]
        self.squares = paths.totals(block**2 for block in self.residuals)
        self.degrees = int(paths.counts.sum()) - len(features)

    @property
    def is_exact(self) -> bool:
        """The curve passes through every observation, to within rounding."""
        rounding = 1e-12 + 1e-15 * abs(self.paths.origin) / self.paths.unit
        return bool(self.squares.sum() <= rounding**2 * self.paths.counts.sum())

    def formula_variance(self) -> float:
        """The paper's, for independent outputs with the stated noise. Needs `degrees` above 0."""
        return float(self.squares @ self.weights) / self.degrees * self.pvf

    def variance_at_any_noise(self) -> float:
        """For independent outputs, however their variance changes along a run (White's, as HC2)."""
        leverage = (self.inverse @ self.features * self.features).sum(axis=0) * self.weights
        return float((self.influence**2 * self.squares / np.maximum(1 - leverage, 1e-9)).sum())

    def variance_between_runs(self) -> float:
        """The jackknife over whole runs, which holds however a run's outputs are correlated.

        NaN if the estimate cannot do without one of the runs.
        """
        total = 0.0
        for residuals in self.residuals:
            length = residuals.shape[1]
            others = self.paths.counts - (np.arange(self.paths.length) < length)
            matrix = (self.features * self.weights * others) @ self.features.T
            if np.isinf(pvfs(matrix, self.target, FIT_TOLERANCE)):
                return np.nan
            influence = np.linalg.solve(matrix, self.target) @ self.features * self.weights
            total += float(((residuals @ influence[:length]) ** 2).sum())
        return total * (1 - 1 / self.paths.runs)

    def _solve(self) -> Floats:
        """The normal equations, refined since they square the condition of the features."""
        coefficients = np.zeros(len(self.features))
        for _ in range(3):
            left = self.paths.means - coefficients @ self.features
            coefficients += self.inverse @ (
                self.features @ (left * self.weights * self.paths.counts)
            )
        return coefficients
