"""Problems with limits. A run's row holds its objective, then its excess over each limit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy.special import log_ndtr, ndtri

from benchmarks.auto.problems import Random, by_replication, drawn_from
from benchmarks.buffer_table import CACHE
from benchmarks.driver import Simulator
from examples.clinic import clinic_day
from simselect_server.procedures.base import Goal
from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.data.question import Constraint, Objective, Question


@dataclass(frozen=True)
class Instance:
    means: Floats  # a row for each design
    simulate: Simulator

    def goal(self, tolerance: float | None = None, baseline: int | None = None, **terms) -> Goal:
        limits = range(1, self.means.shape[1])
        question = Question(
            objectives=(Objective(indifference=terms.get("indifference")),),
            constraints=tuple(Constraint(at, f"g{at} <= 0", tolerance) for at in limits),
            baseline=baseline,
        )
        return Goal(len(self.means), **{"common_seeds": True} | terms, question=question)

    def is_right(self, selected: Ints, goal: Goal) -> bool:
        """No selected design breaks a limit, and none that clears the limits was overlooked."""
        tolerance = goal.question.constraints[0].tolerance or 0.0
        objective, excess = self.means[:, 0], self.means[:, 1:].max(axis=1)
        edge = objective[selected].max() if selected.size == goal.top else np.inf
        overlooked = (excess <= -tolerance) & (objective < edge - (goal.indifference or 0.0))
        return bool(
            (excess[selected] <= tolerance).all() and not np.delete(overlooked, selected).any()
        )

    def shuffled(self, rng: Random) -> "Instance":
        """So that no rule gains from how it breaks ties."""
        order = rng.permutation(len(self.means))
        return Instance(self.means[order], lambda designs, at: self.simulate(order[designs], at))


# (random numbers, whether runs of one replication share their luck) -> a problem to solve
Problem = Callable[[Random, bool], Instance]


def scored(means, output: Callable[[Ints, Floats], Floats], correlation: float = 0.0) -> Problem:
    """`output` turns designs and their standard normal scores, a row for each run, into outputs."""
    means = np.asarray(means, dtype=float)

    def problem(rng: Random, shared: bool) -> Instance:
        common = [by_replication(rng.standard_normal) for _ in means.T]

        def simulate(designs: Ints, replications: Ints) -> Floats:
            scores = rng.standard_normal((designs.size, len(common)))
            if shared and correlation:
                luck = np.column_stack([each(replications) for each in common])
                scores = (1 - correlation) ** 0.5 * scores + correlation**0.5 * luck
            return output(designs, scores)

        return Instance(means, simulate)

    return problem


def normal(means, stds, correlation: float = 0.0) -> Problem:
    means = np.asarray(means, dtype=float)
    stds = np.broadcast_to(stds, means.shape)
    return scored(means, lambda designs, z: means[designs] + stds[designs] * z, correlation)


def waits(costs: Floats, means: Floats, correlation: float) -> Problem:
    """Fixed costs, and exponential waits with a limit of 1."""

    def output(designs: Ints, z: Floats) -> Floats:
        return np.column_stack([costs[designs], -means[designs] * log_ndtr(z[:, 1]) - 1])

    return scored(np.column_stack([costs, means - 1]), output, correlation)


def events(costs: Floats, chances: Floats, limit: float, correlation: float) -> Problem:
    """Fixed costs, and a limit on the chance of a yes."""

    def output(designs: Ints, z: Floats) -> Floats:
        return np.column_stack([costs[designs], (z[:, 1] < ndtri(chances[designs])) - limit])

    return scored(np.column_stack([costs, chances - limit]), output, correlation)


def resampled(load: Callable[[], Floats], columns: Callable[[Floats], list[Floats]]) -> Problem:
    """Runs drawn from a table by output, design and seed. Its means over seeds are the truth."""

    @cache
    def loaded() -> tuple[Floats, Floats]:
        table = np.stack(columns(load()), axis=-1)
        # Taken from the first seed's values, so that a fixed cost's mean is exact.
        return table, table[:, 0] + (table - table[:, :1]).mean(axis=1)

    def problem(rng: Random, shared: bool) -> Instance:
        table, means = loaded()
        return Instance(means, drawn_from(table, rng, shared))

    return problem


POLICIES = list(product(range(20, 41, 2), range(40, 101, 10)))
PERIODS, INVENTORY_SEEDS = 30, 40_000


@cache
def inventory_table() -> Floats:
    """The mean cost of a period, and the share of periods short, under each (s, S) policy."""
    reorder, ceiling = np.array(POLICIES, dtype=np.int16).T[:, :, None]
    stock = ceiling.repeat(INVENTORY_SEEDS, axis=1)
    totals = np.zeros((2, *stock.shape), dtype=np.int16)
    for demand in np.random.default_rng(0).poisson(25, (PERIODS, INVENTORY_SEEDS)):
        orders = stock < reorder
        totals[0] += orders * (32 + 3 * (ceiling - stock))
        stock = np.where(orders, ceiling, stock) - demand.astype(np.int16)
        totals[0] += np.maximum(stock, -5 * stock)
        totals[1] += stock < 0
    return totals / PERIODS


TEAMS = list(product((3, 4), (4, 5, 6), (2,), (5, 6, 7), (3, 4)))
SERVICES, WAGES = (2.2, 3.6, 1.4, 4.5, 2.8), (3, 2, 4, 1.5, 2.5)
CUSTOMERS, STAFFING_SEEDS = 100, 10_000


@cache
def staffing_table() -> Floats:
    """The wages, and a customer's mean wait at five stations in series, for each team."""
    path = CACHE / f"staffing-{len(TEAMS)}-{STAFFING_SEEDS}.npy"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        np.save(path, _total_waits())
    waits = np.load(path)
    return np.stack([np.broadcast_to((np.array(TEAMS) @ WAGES)[:, None], waits.shape), waits])


def _total_waits() -> Floats:
    rng = np.random.default_rng(0)
    arrivals = rng.exponential(size=(STAFFING_SEEDS, CUSTOMERS)).cumsum(axis=1)
    needs = [rng.exponential(mean, arrivals.shape) for mean in SERVICES]
    seeds = np.arange(STAFFING_SEEDS)

    @cache
    def departures(team: tuple[int, ...]) -> Floats:
        if not team:
            return arrivals
        ready, free = departures(team[:-1]).copy(), np.zeros((STAFFING_SEEDS, team[-1]))
        for customer in ready.argsort(axis=1).T:
            server = free.argmin(axis=1)
            start = np.maximum(ready[seeds, customer], free[seeds, server])
            done = start + needs[len(team) - 1][seeds, customer]
            ready[seeds, customer] = free[seeds, server] = done
        return ready

    without_waits = arrivals + sum(needs)
    return np.array([(departures.__wrapped__(team) - without_waits).mean(axis=1) for team in TEAMS])


ROSTERS, CLINIC_SEEDS = list(product(range(2, 7), range(3, 8))), 2000


@cache
def clinic_table() -> Floats:
    """A day's cost and mean wait under each roster of the tutorial."""
    path = CACHE / f"clinic-{len(ROSTERS)}-{CLINIC_SEEDS}.npy"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        days = [[clinic_day(*roster, seed) for seed in range(CLINIC_SEEDS)] for roster in ROSTERS]
        np.save(path, [[[day[name] for day in each] for each in days] for name in ("cost", "wait")])
    return np.load(path)


def inventory(limit: float) -> Problem:
    return resampled(inventory_table, lambda table: [table[0], table[1] - limit])


def staffing(limit: float) -> Problem:
    return resampled(staffing_table, lambda table: [table[0], table[1] - limit])


ELEVEN, TWELVE = np.arange(1.0, 12), np.arange(12.0)

PROBLEMS: dict[str, Problem] = {
    "11 designs": normal(np.column_stack([ELEVEN, 12 - ELEVEN - 5.5]), 2),
    "Inventory": inventory(0.05),
    "Inventory, 10% short": inventory(0.1),
    "Staffing, wait of 4": staffing(4),
    "Staffing, wait of 5": staffing(5),
    "Staffing, wait of 7": staffing(7),
    "Staffing, wages of 49": resampled(staffing_table, lambda table: [table[1], table[0] - 49]),
    "Clinic": resampled(clinic_table, lambda table: [table[0], table[1] - 8]),
    "Rare event": events(TWELVE, 0.4 * 0.6**TWELVE, 0.04, 0.5),
}
