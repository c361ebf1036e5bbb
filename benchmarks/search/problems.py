"""The problems on which `search` is measured. None of them served to choose its constants."""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from benchmarks.search import simulators

SEEDS = 2**31 - 2
# Studies draw their seeds at random, so these few all but never coincide with theirs.
TEST_SEEDS = np.arange(1, 20_001)


@dataclass(frozen=True)
class Problem:
    """A grid to minimise over. A design is a row of level indices."""

    levels: Sequence[Sequence[float]]
    # (rows of parameters, seeds) -> outputs
    simulator: Callable[[np.ndarray, np.ndarray], np.ndarray]
    # parameters -> true mean
    true_mean: Callable[[np.ndarray], float]
    # The best parameters, if they are known.
    best: Sequence[float] | None = None
    # The first `limit[0]` parameters may sum to `limit[1]` at most.
    limit: tuple[int, int] | None = None
    common_seeds: bool = True
    # True means this close are taken for equal, as their own errors are no smaller.
    level_within: float = 1e-9
    _means: dict[int, float] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.levels))

    def parameters(self, designs: np.ndarray) -> np.ndarray:
        return np.column_stack([np.asarray(v)[designs[:, a]] for a, v in enumerate(self.levels)])

    def designs(self, numbers: np.ndarray) -> np.ndarray:
        return np.column_stack(np.unravel_index(numbers, self.shape))

    def number(self, design: Sequence[int]) -> int:
        return int(np.ravel_multi_index(tuple(design), self.shape))

    def allows(self, design: Sequence[int]) -> bool:
        if not all(0 <= level < size for level, size in zip(design, self.shape, strict=True)):
            return False
        summed, most = self.limit or (0, 0)
        return sum(self.levels[axis][design[axis]] for axis in range(summed)) <= most

    def simulate(self, numbers: np.ndarray, replications: np.ndarray, study: int) -> np.ndarray:
        own = 0 if self.common_seeds else numbers % SEEDS * 1_000_003
        seeds = (study + replications + own) % SEEDS + 1
        return self.simulator(self.parameters(self.designs(numbers)), seeds)

    def mean(self, number: int) -> float:
        if number not in self._means:
            self._means[number] = self.true_mean(self.parameters(self.designs([number]))[0])
        return self._means[number]

    def may_beat(self, number: int, other: int) -> bool:
        """Screen on a few seeds, since a true mean can be slow to compute."""
        seeds = TEST_SEEDS[:30]
        one, two = (
            self.simulator(self.parameters(self.designs([each] * seeds.size)), seeds)
            for each in (number, other)
        )
        return (one - two).mean() < 4 * (one - two).std() / math.sqrt(seeds.size)

    def score(self, number: int) -> float:
        """The design's gap to the optimum in percent, or its mean if the optimum is unknown."""
        if self.best is None:
            return self.mean(number)
        best = [list(levels).index(v) for levels, v in zip(self.levels, self.best, strict=True)]
        optimum = self.mean(self.number(best))
        return 100 * (self.mean(number) - optimum) / abs(optimum)


def inventory(demand=25, setup=32, shortage=5, best=(17, 36)) -> Problem:
    model = {"demand": demand, "setup": setup, "shortage": shortage}
    simulator = partial(simulators.inventory, **model)
    return Problem(
        [range(1, 101)] * 2, simulator, partial(simulators.inventory_mean, **model), best
    )


def flow_line(rates=20, places=20, best=(6, 7, 7, 12)) -> Problem:
    return Problem(
        [*[range(1, rates - 1)] * 3, range(1, places)],
        partial(simulators.flow_line, places=places),
        partial(simulators.flow_line_mean, places=places),
        best,
        limit=(3, rates),
    )


SERVICES, WAGES = (2.2, 3.6, 1.4, 4.5, 2.8), (3, 2, 4, 1.5, 2.5)


def staffing(services=SERVICES, wages=WAGES, price=4, best=(4, 6, 2, 7, 4)) -> Problem:
    def cost(designs: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        return designs @ wages + price * simulators.total_wait(designs, seeds, np.array(services))

    mean = partial(_estimate, cost, 10_000)
    return Problem([range(1, 9)] * len(wages), cost, mean, best, level_within=0.03)


def supply_chain(
    stages=10, demand=4, shortage=12.0, best=(5, 4, 4, 5, 4, 5, 5, 5, 5, 10)
) -> Problem:
    model = {"demand": demand, "holding": np.arange(1, stages + 1) / stages, "shortage": shortage}
    simulator = partial(simulators.supply_chain, **model)
    mean = partial(simulators.supply_chain_mean, **model)
    return Problem([range(15)] * stages, simulator, mean, best)


def with_noise(levels, means: Callable[[np.ndarray], np.ndarray], std: float, best) -> Problem:
    """Known means with normal noise, which common seeds do not cancel."""

    def simulator(designs: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        own = (designs @ (1009.0 ** np.arange(len(levels)) % 999_983)).astype(np.int64)
        return means(designs) + std * simulators.normal((seeds + 100_003 * own) % SEEDS)

    return Problem(levels, simulator, lambda design: float(means(design[None])[0]), best)


def many_optima() -> Problem:
    def means(designs: np.ndarray) -> np.ndarray:
        peaks = np.sin(0.05 * math.pi * designs) ** 6 / 2 ** (2 * ((designs - 10) / 80) ** 2)
        return -peaks.sum(axis=1)

    return with_noise([range(101)] * 2, means, 0.3, (10, 10))


def shuffled(problem: Problem) -> Problem:
    """The same designs in random places, so that neighbours say nothing."""
    order = np.random.default_rng(0).permutation(math.prod(problem.shape))

    def moved(designs: np.ndarray) -> np.ndarray:
        return problem.parameters(problem.designs(order[np.ravel_multi_index(designs.T, shape)]))

    shape = problem.shape
    best = [list(levels).index(v) for levels, v in zip(problem.levels, problem.best, strict=True)]
    return Problem(
        [range(size) for size in shape],
        lambda designs, seeds: problem.simulator(moved(designs), seeds),
        lambda design: problem.true_mean(moved(design[None])[0]),
        problem.designs(np.flatnonzero(order == problem.number(best)))[0],
    )


def simopt_inventory() -> Problem:
    """SSCONT-1: an (s, S) policy with continuous demand and random lead times."""
    from simopt.models.sscont import SSCont

    def cost(design: np.ndarray, replicate: Callable[..., dict]) -> float:
        outputs = replicate(s=design[0], S=design.sum())
        return sum(outputs[f"avg_{kind}_costs"] for kind in ("backorder", "order", "holding"))

    return _from_simopt(SSCont(), [range(20, 2001, 20)] * 2, cost, 500)


def simopt_network() -> Problem:
    """FIXEDSAN-1: the mean durations of 13 activities, against the longest path through them."""
    from simopt.models.fixedsan import FixedSAN

    def cost(design: np.ndarray, replicate: Callable[..., dict]) -> float:
        return replicate(arc_means=design)["longest_path_length"] + (1 / design).sum()

    return _from_simopt(FixedSAN(), [(0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5)] * 13, cost, 1000)


def _from_simopt(model, levels, cost, test_runs: int) -> Problem:
    def replicate(seed: int, **factors: object) -> dict:
        model.factors.update(factors)
        # Python's own generator has the methods of SimOpt's, and is several times as fast.
        model.before_replicate([random.Random(2 * seed + k) for k in range(model.n_rngs)])
        return model.replicate()[0]

    def simulator(designs: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        runs = zip(designs, seeds.tolist(), strict=True)
        return np.array([cost(design, partial(replicate, seed)) for design, seed in runs])

    return Problem(levels, simulator, partial(_estimate, simulator, test_runs))


def _estimate(simulator, runs: int, design: np.ndarray) -> float:
    return float(simulator(np.tile(design, (runs, 1)), TEST_SEEDS[:runs]).mean())


_MAKERS: dict[str, Callable[[], Problem]] = {
    "Inventory": inventory,
    "Flow line": flow_line,
    "Staffing": staffing,
    "Many optima": many_optima,
    "Supply chain": supply_chain,
    "SimOpt SSCONT-1": simopt_inventory,
    "SimOpt FIXEDSAN-1": simopt_network,
    "Inventory, shuffled": lambda: shuffled(inventory()),
}
INDEPENDENT = ", independent seeds"


@cache
def problem(name: str) -> Problem:
    if name.endswith(INDEPENDENT):
        return replace(problem(name.removesuffix(INDEPENDENT)), common_seeds=False)
    return _MAKERS[name]()
