"""One constraint's mean excess over its limit, and how surely it lies on either side of a level."""

from dataclasses import dataclass

import numpy as np

from simselect_server.procedures.base import Estimates
from simselect_server.procedures.data.arrays import Floats
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.inference.gaps import TINY, ratio
from simselect_server.procedures.inference.intervals import t_quantile
from simselect_server.procedures.inference.variances import moderate

# The z-score of a fact. Its normal tail is exactly zero.
CERTAIN_Z = 40.0
# If every run of every design gave one value, an event that has not yet been seen is taken to move
# a run by this many times its distance from the limit.
_UNSEEN_JUMP = 50.0
# The size of a rare event is read from this many designs, those nearest to the limit.
_JUMP_DESIGNS = 5


def is_fixed(column: Evidence) -> bool:
    """Say whether an output depends on the design alone, as a cost often does.

    It has never varied, and takes more values than a yes or a no would.
    """
    if column.variance.any() or not (column.count > 1).any():
        return False
    values = column.mean[column.count > 0]
    return bool(((values > values.min()) & (values < values.max())).any())


@dataclass(frozen=True)
class Excess:
    """Arrays have an entry a slot, which means nothing for a design with no result."""

    mean: Floats
    runs: Floats
    sample_variance: Floats
    # The sample variance after borrowing from the other designs', with its degrees of freedom.
    variance: Floats
    degrees: Floats
    # The least and the greatest excess of any run.
    floor: float
    ceiling: float
    fixed: bool

    @classmethod
    def of(cls, column: Evidence) -> "Excess":
        runs = np.maximum(column.count, 1).astype(np.float64)
        variance, degrees = moderate(column.variance, runs - 1)
        floor, ceiling = column.extremes()
        return cls(
            mean=column.mean,
            runs=runs,
            sample_variance=column.variance,
            variance=variance,
            degrees=degrees,
            floor=floor,
            ceiling=ceiling,
            fixed=is_fixed(column),
        )

    def z_below(self, level: float) -> Floats:
        """Return the z-score by which each mean lies below `level`; negative if it lies above."""
        margin = level - self.mean
        if self.fixed:
            return np.where(margin >= 0, CERTAIN_Z, -CERTAIN_Z)
        t = ratio(margin, self._std_toward(level) / np.sqrt(self.runs))
        degrees = self.degrees
        # Wallace's (1959) approximation to the z-score with the tail of Student's t.
        z = np.sqrt(degrees * np.log1p(t * t / degrees)) * (8 * degrees + 1) / (8 * degrees + 3)
        # Under a limit such as "lost <= 0", a design that has never lost one lies on the limit.
        # This z-score stays just below that of the rule of succession, (n + 1) / (n + 2).
        never_over = (margin == 0) & (self.sample_variance == 0)
        z[never_over] = np.sqrt(np.log1p(self.runs[never_over] ** 1.5 / 8))
        signed: Floats = np.where(margin >= 0, 1, -1) * np.minimum(z, CERTAIN_Z)
        return signed

    def estimates(self, count: Floats) -> Estimates:
        """Return Student's intervals, widened where a design's runs have all been equal."""
        std = np.sqrt(self.sample_variance)
        if not self.fixed:
            std = np.where(std > 0, std, self._std_toward(0.0))
        half_width = np.where(count > 1, std * t_quantile(count - 1) / np.sqrt(self.runs), np.nan)
        mean = np.where(count > 0, self.mean, np.nan)
        return Estimates(mean, mean - half_width, mean + half_width)

    def _std_toward(self, level: float) -> Floats:
        """Return the deviation of a run to judge by whether the true mean could be `level`.

        Waits, counts and rare events vary less as their mean nears their bound. So a design that
        was lucky also looks steady, and one that has met no event looks constant. Here the variance
        grows in proportion to the distance from the bound, as a Poisson count's does, and each
        design is given one more event of the usual size.
        """
        below = self.mean <= level
        bound = np.where(below, self.floor, self.ceiling)
        distance, reach = np.abs(self.mean - bound), np.abs(level - bound)
        jump = np.where(below, self._jump(self.floor, level), self._jump(self.ceiling, level))
        squares = (self.runs - 1) * self.sample_variance + jump * jump
        at_level = np.sqrt(squares / (self.runs * distance + jump + TINY) * reach)
        # With these weights, the t statistic is close to the root of the Poisson deviance.
        between = (np.sqrt(self.sample_variance) + 2 * at_level) / 3
        std: Floats = np.maximum(np.sqrt(self.variance), between)
        return std

    def _jump(self, bound: float, level: float) -> float:
        """Return the usual size of an event that moves a run away from `bound`."""
        varied = np.flatnonzero(self.sample_variance > 0)
        if not varied.size:
            return self.ceiling - self.floor or _UNSEEN_JUMP * abs(level - bound)
        if varied.size > _JUMP_DESIGNS:
            nearest = np.abs(self.mean[varied] - level).argpartition(_JUMP_DESIGNS)
            varied = varied[nearest[:_JUMP_DESIGNS]]
        # No event is larger than the range, whatever rounding does to a tiny distance.
        variance = self.sample_variance[varied]
        distance = np.abs(self.mean[varied] - bound)
        sizes = np.sort(variance / np.maximum(distance, variance / (self.ceiling - self.floor)))
        return float(sizes[sizes.size // 2])
