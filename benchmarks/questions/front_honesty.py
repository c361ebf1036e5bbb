"""Whether a front's stated confidence matches the share of fronts that are right."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from benchmarks.auto.populations import CORRELATIONS, DESIGNS, RUNS_A_DESIGN
from benchmarks.auto.problems import Random
from benchmarks.driver import Trial
from benchmarks.papers.lab import Lab
from benchmarks.papers.page import Page, mean_runs, share
from benchmarks.questions.constrained_honesty import bands
from benchmarks.questions.constrained_problems import Problem, normal
from benchmarks.questions.front_problems import CASES, events, front_goal, is_right, waits
from simselect_server.procedures import build

FEWEST_IN_A_BAND = 20
_HEADS = ("Below 0.5", "0.5 to 0.7", "0.7 to 0.9", "0.9 to 0.99", "0.99 or more")

# A problem, and an indifference for each objective.
Drawn = tuple[Problem, tuple[float, ...]]


def _unrelated(rng: Random, size: int, spread: float, correlation: float) -> Drawn:
    objectives = int(rng.choice([2, 2, 3, 5]))
    return normal(spread * rng.standard_normal((size, objectives)), 1, correlation), (
        0,
    ) * objectives


def _trade_off(rng: Random, size: int, spread: float, correlation: float) -> Drawn:
    first, other = spread * rng.standard_normal((2, size))
    stds = np.exp(rng.normal(0, 0.4, (size, 2)))
    return normal(np.column_stack([first, other / 2 - first]), stds, correlation), (0, 0)


def _indifferent(rng: Random, size: int, spread: float, correlation: float) -> Drawn:
    return _trade_off(rng, size, spread, correlation)[0], (rng.choice([0.1, 0.25, 0.5]),) * 2


def _limited(rng: Random, size: int, spread: float, correlation: float) -> Drawn:
    means = spread * (rng.standard_normal((size, 3)) - [0, 0, 0.5])
    return normal(means, 1, correlation), (0, 0)


def _costs_and_scores(rng: Random, size: int, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """Whole costs, some of them tied, and a score that tends to fall as the cost rises."""
    costs = rng.integers(2 * size, size=size).astype(float)
    return costs, spread * (1 - costs / size + rng.standard_normal(size) / 2)


def _waits(rng: Random, size: int, spread: float, correlation: float) -> Drawn:
    costs, scores = _costs_and_scores(rng, size, spread)
    return waits(costs, np.exp(scores / 2), correlation), (0, 0)


def _events(rng: Random, size: int, spread: float, correlation: float) -> Drawn:
    costs, scores = _costs_and_scores(rng, size, spread)
    return events(costs, ndtr(scores / 2 - 1), correlation), (0, rng.choice([0.02, 0.05, 0.1]))


POPULATIONS = {
    "Unrelated objectives": _unrelated,
    "A trade-off": _trade_off,
    "A trade-off, with indifferences": _indifferent,
    "Two objectives and a limit": _limited,
    "Fixed costs, exponential waits": _waits,
    "Fixed costs, 0/1 outputs": _events,
}


@dataclass(frozen=True)
class Reported:
    """One study's confidence, whether its front is right, its runs, and whether it stopped early.

    `source` is a population, or a case with one of `budgets`.
    """

    source: str
    procedure: str = "auto"
    stop_at: float | None = None
    budgets: tuple[int, ...] = ()

    def __call__(self, rng: Random) -> list[float]:
        if self.budgets:
            case, budget = CASES[self.source], int(rng.choice(self.budgets))
            problem, indifferences = case.problem, case.indifferences
        else:
            size, spread = rng.choice(DESIGNS), np.exp(rng.uniform(np.log(0.1), np.log(3)))
            draw = POPULATIONS[self.source]
            problem, indifferences = draw(rng, size, spread, rng.choice(CORRELATIONS))
            budget = int(size * (200 if self.stop_at else rng.choice(RUNS_A_DESIGN)))
        truth = problem(rng, True)
        goal = front_goal(truth.means, indifferences, budget=budget, confidence=self.stop_at)
        options = {"initial": 5, "increment": budget} if self.procedure == "equal" else {}
        trial = Trial(build(self.procedure, goal, options), truth.simulate).run()
        answer = trial.assess()
        right = is_right(truth.means, answer.selected, indifferences)
        return [answer.confidence, right, trial.evidence.spent, trial.stop_reason == "confidence"]


def populations(lab: Lab, page: Page) -> None:
    rows = []
    for procedure in ("auto", "equal"):
        found = {name: lab.repeat(Reported(name, procedure), 1500) for name in POPULATIONS}
        found["All"] = np.vstack(list(found.values()))
        rows += [
            [name, f"`{procedure}`", *bands(page, name, each, FEWEST_IN_A_BAND)]
            for name, each in found.items()
        ]
    page.table("populations", ["Population", "Rule", *_HEADS], rows)


def fixed_problems(lab: Lab, page: Page) -> None:
    rows = [
        [
            case,
            *bands(page, case, lab.repeat(Reported(case, budgets=budgets), 160), FEWEST_IN_A_BAND),
        ]
        for case, budgets in (
            ("25 designs", (200, 400, 800, 1600)),
            ("Inventory, to 0.5 and 0.01", (400, 700, 1200, 2000)),
            ("Staffing, wait to 0.25", (200, 400, 800, 1600)),
        )
    ]
    page.table("fixed-problems", ["Problem", *_HEADS], rows)


def stopping(lab: Lab, page: Page) -> None:
    rows = []
    for name in POPULATIONS:
        _, right, spent, stopped = lab.repeat(Reported(name, stop_at=0.95), 50).T
        early = stopped > 0
        held = page.held(right[early].mean() >= 0.95, name, share(right[early]))
        rows.append([name, f"{early.sum():,} of {early.size:,}", mean_runs(spent[early]), held])
    page.table("stopping", ["Studies", "Stopped early", "Their runs", "Right, of those"], rows)
