"""The test of the procedure that `ordinal` follows: 1,000 designs N(10 + i/10, 1)."""

from dataclasses import dataclass

import numpy as np

from benchmarks.driver import Trial
from benchmarks.papers.lab import Lab
from benchmarks.papers.page import Page, mean_runs, share
from benchmarks.papers.problems import Normal
from simselect_server.procedures import build
from simselect_server.procedures.base import Goal

PROBLEM = Normal.of(10 + np.arange(1000) / 10, 1)
SEARCH_BUDGET = 2500
BUDGETS = range(250, SEARCH_BUDGET + 1, 50)
PERCENTS = (2, 5, 10)
SETTINGS = ((5, 10), (10, 10), (20, 10), (5, 20), (5, 50))


def _trial(rng: np.random.Generator, options: dict, **goal) -> Trial:
    procedure = build("ordinal", Goal(PROBLEM.size, seed=int(rng.integers(2**31)), **goal), options)
    return Trial(procedure, PROBLEM.simulator(rng))


@dataclass(frozen=True)
class Leaders:
    """One search: its leader's true rank once each of `BUDGETS` is spent, then the designs seen."""

    initial: int
    increment: int

    def __call__(self, rng: np.random.Generator) -> list[int]:
        options = {
            "initial": self.initial,
            "increment": self.increment,
            "search_budget": SEARCH_BUDGET,
        }
        trial = _trial(rng, options, budget=SEARCH_BUDGET)
        evidence, spent, leaders = trial.evidence, [0], [PROBLEM.size]
        while trial.advance():
            spent.append(evidence.spent)
            leaders.append(
                evidence.number(np.where(evidence.count, evidence.mean, np.inf).argmin())
            )
        stages = np.searchsorted(spent, BUDGETS, side="right") - 1
        return [*np.array(leaders)[stages], np.count_nonzero(evidence.count)]


@dataclass(frozen=True)
class WholeStudy:
    """The selection's true rank, each phase's runs, and the forecast made as the search ends."""

    final: str

    def __call__(self, rng: np.random.Generator) -> tuple[int, ...]:
        options = {"search_budget": SEARCH_BUDGET, "final": self.final}
        trial = _trial(rng, options, confidence=0.95, indifference=0.05)
        while trial.evidence.spent < SEARCH_BUDGET:
            trial.advance()
        forecast = trial.assess().details["final_runs_needed"]
        answer = trial.run().assess()
        costs = answer.details["search_runs"], answer.details["final_runs"]
        return trial.evidence.number(answer.order[0]), *costs, forecast


def search(lab: Lab, page: Page) -> None:
    rows = []
    with page.plots("ordinal", 1, 3) as panels:
        for initial, increment in SETTINGS:
            outcomes = lab.repeat(Leaders(initial, increment), 1000)
            ranks, seen = outcomes[:, :-1], outcomes[:, -1]
            begun = ranks[0] < PROBLEM.size
            row = [str(initial), str(increment), f"{seen.mean():.0f}"]
            for panel, percent in zip(panels, PERCENTS, strict=True):
                good = ranks < PROBLEM.size * percent // 100
                label = f"initial {initial}, increment {increment}"
                panel.plot(np.array(BUDGETS)[begun], good.mean(axis=0)[begun], label=label)
                panel.set(title=f"The best {percent}%", ylabel="Chance that the leader is in it")
                row.append(share(good[:, -1]))
            rows.append(row)
    heads = ["`initial`", "`increment`", "Designs seen", *(f"Best {p}%" for p in PERCENTS)]
    page.table("ordinal-search", heads, rows)


def whole_studies(lab: Lab, page: Page) -> None:
    rows = []
    for final, studies in (("rinott", 200), ("kn", 100)):
        ranks, searching, finishing, forecast = lab.repeat(WholeStudy(final), studies).T
        good = ranks < PROBLEM.size // 10
        cell = page.held(good.mean() >= 0.99, f"ordinal, {final}", f"{good.sum()} of {good.size}")
        costs = f"{searching.mean():,.0f}", mean_runs(forecast), mean_runs(finishing)
        rows.append([f"`{final}`", cell, *costs])
    heads = ["`final`", "In the best 10%", "Search runs", "Final runs, forecast", "Final runs"]
    page.table("ordinal-whole", heads, rows)
