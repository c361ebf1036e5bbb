"""The problems that `auto` is measured on. Each is to be minimised."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks.driver import Simulator
from simselect_server.procedures.data.arrays import Floats, Ints

Random = np.random.Generator


@dataclass(frozen=True)
class Instance:
    means: Floats
    simulate: Simulator

    def is_right(self, selected: Ints, indifference: float = 0.0) -> bool:
        return bool(
            self.means[selected].max() <= np.delete(self.means, selected).min() + indifference
        )


# (random numbers, whether runs of one replication share their luck) -> a problem to solve
Problem = Callable[[Random, bool], Instance]


def by_replication(draw: Callable[[int], np.ndarray]) -> Callable[[Ints], np.ndarray]:
    """One draw for each replication, the same whichever design asks."""
    drawn = draw(64)

    def look_up(replications: Ints) -> np.ndarray:
        nonlocal drawn
        while drawn.size <= replications.max():
            drawn = np.append(drawn, draw(drawn.size))
        return drawn[replications]

    return look_up


def normal(means, stds, correlation: float = 0.0) -> Problem:
    means = np.asarray(means, dtype=float)
    stds = np.broadcast_to(stds, means.shape)

    def problem(rng: Random, shared: bool) -> Instance:
        common = by_replication(rng.standard_normal)

        def simulate(designs: Ints, replications: Ints) -> Floats:
            noise = rng.standard_normal(designs.size)
            if shared and correlation:
                noise = (1 - correlation) ** 0.5 * noise + correlation**0.5 * common(replications)
            return means[designs] + stds[designs] * noise

        return Instance(means, simulate)

    return problem


def independent(means, noise: Callable[[Random, Floats], Floats]) -> Problem:
    """`noise` turns true means into outputs."""
    means = np.asarray(means, dtype=float)
    return lambda rng, shared: Instance(means, lambda designs, _: noise(rng, means[designs]))


def drawn_from(table: Floats, rng: Random, shared: bool) -> Simulator:
    """A simulator that draws from a table with a row for each design and a column for each seed."""

    def draw(size: int) -> Ints:
        return rng.integers(table.shape[1], size=size)

    column = by_replication(draw) if shared else lambda replications: draw(replications.size)
    return lambda designs, replications: table[designs, column(replications)]


def resampled(load: Callable[[], Floats]) -> Problem:
    """Runs drawn from a table with a column for each seed. Its row means are the truth."""

    @cache
    def loaded() -> tuple[Floats, Floats]:
        table = load()
        return table, table.mean(axis=1)

    def problem(rng: Random, shared: bool) -> Instance:
        table, means = loaded()
        return Instance(means, drawn_from(table, rng, shared))

    return problem


def random_instance(rng: Random, shared: bool) -> Instance:
    return normal(rng.standard_normal(20), np.exp(rng.normal(0.5, 0.5, 20)))(rng, shared)


def _buffer_table() -> Floats:
    from benchmarks import buffer_table

    return buffer_table.load()


def _clinic_table() -> Floats:
    from benchmarks.auto import clinic

    return clinic.load()


def _rare_jump(rng: Random, means: Floats) -> Floats:
    return means - 1 + 20 * (rng.random(means.size) < 0.05)


TEN = np.arange(10.0)

PROBLEMS: dict[str, Problem] = {
    "Experiment 1": normal(TEN, 6),
    "Experiment 2, uniform": independent(TEN, lambda rng, m: rng.uniform(m - 10.5, m + 10.5)),
    "Experiment 3, noisier": normal(TEN, 72**0.5),
    "Experiment 4, flat": normal(9 - 3 * np.sqrt(9 - TEN), 6),
    "Experiment 4, steep": normal(9 - ((9 - TEN) / 3) ** 2, 6),
    "Experiment 5, 100 designs": normal(np.arange(100) / 10, 1),
    "Best is noisiest": normal(TEN, 12 - TEN),
    "Best is quietest": normal(TEN, 1 + 2 * TEN),
    "One bad design 60 times as noisy": normal([*TEN[:9], 100], [6] * 9 + [360]),
    "Nearly constant": independent(TEN, _rare_jump),
    "0/1 outputs": independent(0.1 + TEN / 20, lambda rng, m: 1.0 * (rng.random(m.size) < m)),
    "Heavy tails": independent(TEN, lambda rng, m: m + 4 * rng.standard_t(3, m.size)),
    "Skewed": independent(TEN, lambda rng, m: m + 3 * (rng.lognormal(size=m.size) - np.exp(0.5))),
    "Random instances": random_instance,
    "1,000 designs": normal(np.arange(1000) / 10, 1),
    "Correlation 0.5": normal(TEN, 6, 0.5),
    "Correlation 0.9": normal(TEN, 6, 0.9),
    "SimPy clinic": resampled(_clinic_table),
    "Buffer network": resampled(_buffer_table),
}
