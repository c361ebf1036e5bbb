"""Designs whose true means are known. Each problem is to be minimised."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr

from benchmarks import buffer_table
from benchmarks.driver import Simulator

_POINTS = np.linspace(-9, 9, 3601)


@dataclass(frozen=True)
class Normal:
    means: tuple[float, ...]
    stds: tuple[float, ...]

    @classmethod
    def of(cls, means, stds):
        means = np.asarray(means, dtype=float)
        return cls(tuple(means.tolist()), tuple((stds * np.ones(means.size)).tolist()))

    @property
    def size(self) -> int:
        return len(self.means)

    @property
    def best(self) -> int:
        return int(np.argmin(self.means))

    def simulator(self, rng: np.random.Generator) -> Simulator:
        means, stds = np.array(self.means), np.array(self.stds)
        return lambda designs, _: means[designs] + stds[designs] * self.noise(rng, designs.size)

    def noise(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.standard_normal(size)

    def exact_pcs(self, counts) -> float:
        """P(CS) with these numbers of runs, taking each sample mean to be normal."""
        errors = np.maximum(np.array(self.stds) / np.sqrt(counts), 1e-12)
        gaps = np.delete(self.means, self.best) - self.means[self.best]
        behind = (gaps[:, None] - _POINTS * errors[self.best]) / np.delete(errors, self.best)[
            :, None
        ]
        density = np.exp(-(_POINTS**2) / 2)
        return float(np.exp(log_ndtr(behind).sum(axis=0)) @ density / density.sum())

    def equal_needs(self, pcs: float) -> float:
        """The runs in all with which equal allocation reaches `pcs`."""
        return self.size * brentq(lambda each: self.exact_pcs(each) - pcs, 0.01, 1e8)


class Uniform(Normal):
    def noise(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.uniform(-(3**0.5), 3**0.5, size)


class BufferNetwork(Normal):
    """Runs are drawn independently from a table of real ones, whose moments are the truth."""

    @classmethod
    def load(cls, lead: float | None = None) -> "BufferNetwork":
        """With `lead`, the best design's outputs are shifted so that it leads by that much."""
        table = buffer_table.load()
        means = table.mean(axis=1)
        if lead:
            means[means.argmin()] = np.sort(means)[1] - lead
        return cls.of(means, table.std(axis=1))

    def simulator(self, rng: np.random.Generator) -> Simulator:
        table = buffer_table.load()
        shifts = self.means - table.mean(axis=1)

        def simulate(designs, _):
            return table[designs, rng.integers(table.shape[1], size=designs.size)] + shifts[designs]

        return simulate


def slippage(stds) -> Normal:
    """The hardest case for a guarantee: every rival is exactly 1 behind the first design."""
    return Normal.of([0] + [1] * (len(stds) - 1), np.asarray(stds))


EXPERIMENT_1 = Normal.of(range(10), 6)
