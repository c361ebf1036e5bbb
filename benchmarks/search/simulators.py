"""Compiled simulators, and their exact means where a Markov chain gives them.

Each takes a row of parameters and a seed for every run. It draws its random numbers in an order
that does not depend on the design, so that one seed means the same luck for every design.
"""

import numpy as np
from numba import njit
from scipy.stats import poisson

PERIODS = 30
JOBS, WARM_UP = 700, 200
CUSTOMERS = 100
DRAWS = 20


@njit(cache=True)
def inventory(designs, seeds, demand, setup, shortage):
    """The mean cost of a period under the policy (s, S - s) (Koenig and Law, 1985)."""
    costs = np.zeros(seeds.size)
    for run in range(seeds.size):
        np.random.seed(seeds[run])
        reorder, stock = designs[run, 0], designs[run].sum()
        ceiling = stock
        for _ in range(PERIODS):
            if stock <= reorder:
                costs[run] += setup + 3 * (ceiling - stock)
                stock = ceiling
            stock -= np.random.poisson(demand)
            costs[run] += max(stock, -shortage * stock)
    return costs / PERIODS


def inventory_mean(design, demand, setup, shortage):
    reorder, ceiling = design[0], design.sum()
    demands = poisson.pmf(np.arange(4 * demand), demand)
    stocks = ceiling - np.arange(design[1] + demands.size)
    orders = stocks <= reorder
    chances, cost = (stocks == ceiling).astype(float), 0.0
    for _ in range(PERIODS):
        cost += chances[orders] @ (setup + 3 * (ceiling - stocks[orders]))
        chances[0] += chances[orders].sum()
        chances = np.convolve(chances * ~orders, demands)[: stocks.size]
        cost += chances @ np.maximum(stocks, -shortage * stocks)
    return cost / PERIODS


@njit(cache=True)
def flow_line(designs, seeds, places):
    """The time a job of three stations in series: their rates, then the second's capacity."""
    times = np.empty(seeds.size)
    left = np.zeros((3, JOBS + 1))
    for run in range(seeds.size):
        np.random.seed(seeds[run])
        capacities = (designs[run, 3], places - designs[run, 3])
        for job in range(1, JOBS + 1):
            for station in range(3):
                start = max(left[station, job - 1], left[station - 1, job] if station else 0.0)
                done = start - np.log(1 - np.random.random()) / designs[run, station]
                if station < 2 and job > capacities[station]:
                    done = max(done, left[station + 1, job - capacities[station]])
                left[station, job] = done
        times[run] = (left[2, JOBS] - left[2, WARM_UP]) / (JOBS - WARM_UP)
    return times


def flow_line_mean(design, places):
    """In the steady state. A state counts the jobs at each later station or blocked before it."""
    second, third = design[3], places - design[3]
    states = [(a, b) for a in range(second + 2) for b in range(third + 2)]
    index = {state: at for at, state in enumerate(s for s in states if s != states[-1])}
    rates = np.zeros((len(index), len(index)))
    for (a, b), at in index.items():
        blocked = b > third
        if a + blocked <= second:
            rates[at, index[a + 1, b]] = design[0]
        if a and not blocked:
            rates[at, index[a - 1, b + 1]] = design[1]
        if b:
            rates[at, index[a, b - 1]] = design[2]
    balance = (rates - np.diag(rates.sum(axis=1))).T
    balance[0] = 1
    chances = np.linalg.solve(balance, np.eye(len(index))[0])
    return 1 / (design[2] * chances[[b > 0 for _, b in index]].sum())


@njit(cache=True)
def total_wait(designs, seeds, services):
    """The mean wait of a customer at stations in series, given the servers of each."""
    waits = np.zeros(seeds.size)
    for run in range(seeds.size):
        np.random.seed(seeds[run])
        ready = np.random.exponential(1.0, CUSTOMERS).cumsum()
        order = np.arange(CUSTOMERS)
        for station in range(services.size):
            needs = np.random.exponential(services[station], CUSTOMERS)
            free = np.zeros(designs[run, station])
            for at in range(CUSTOMERS):
                customer, server = order[at], 0
                for other in range(1, free.size):
                    server = other if free[other] < free[server] else server
                start = max(ready[customer], free[server])
                waits[run] += start - ready[customer]
                ready[customer] = free[server] = start + needs[customer]
                # Keep those served in their order of leaving, which is nearly that of arriving.
                while at and ready[order[at - 1]] > ready[customer]:
                    order[at], at = order[at - 1], at - 1
                order[at] = customer
    return waits / CUSTOMERS


@njit(cache=True)
def supply_chain(designs, seeds, demand, holding, shortage):
    """The cost of stages in series that each keep a base stock (Clark and Scarf, 1960)."""
    costs = np.zeros(seeds.size)
    for run in range(seeds.size):
        np.random.seed(seeds[run])
        for _ in range(DRAWS):
            owed = 0
            for stage in range(holding.size):
                stock = designs[run, stage] - owed - np.random.poisson(demand)
                costs[run] += holding[stage] * max(stock, 0)
                owed = max(-stock, 0)
            costs[run] += shortage * owed
    return costs / DRAWS


def supply_chain_mean(design, demand, holding, shortage):
    demands = poisson.pmf(np.arange(8 * demand), demand)
    owed, cost = np.ones(1), 0.0
    for base, price in zip(design, holding, strict=True):
        wanted = np.convolve(owed, demands)
        cost += price * wanted[:base] @ (base - np.arange(base))
        owed = np.append(wanted[: base + 1].sum(), wanted[base + 1 :])
    return cost + shortage * owed @ np.arange(owed.size)


@njit(cache=True)
def normal(seeds):
    noise = np.empty(seeds.size)
    for run in range(seeds.size):
        np.random.seed(seeds[run])
        noise[run] = np.random.randn()
    return noise
