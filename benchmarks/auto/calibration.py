"""Are studies right as often as they say? Do the rule for stopping and the forecast hold?"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr

from benchmarks.auto.populations import POPULATIONS, Case
from benchmarks.driver import Trial
from benchmarks.papers.lab import Lab
from benchmarks.papers.page import Page, share
from simselect_server.procedures import build
from simselect_server.procedures.base import Assessment, Goal
from simselect_server.procedures.inference.gaps import compare

BAND_EDGES = (0.5, 0.9)
# A forecast of more runs than this is not followed, and counts as having failed.
LONGEST_EXTENSION = 300_000


@dataclass(frozen=True)
class Setup:
    population: str
    procedure: str = "auto"
    top: int = 1
    indifference: float | None = None  # as a share of the spread

    def heading(self) -> list[str]:
        goal = f", top {self.top}" * (self.top > 1) + ", indifference" * bool(self.indifference)
        return [self.population + goal, f"`{self.procedure}`"]

    def start(
        self, rng: np.random.Generator, confidence: float | None = None, growth: int = 1
    ) -> tuple[Case, Trial]:
        case = POPULATIONS[self.population](rng, self.top)
        goal = Goal(
            designs=case.truth.means.size,
            budget=case.budget * growth,
            confidence=confidence,
            indifference=self.indifference and self.indifference * case.spread,
            top=self.top,
            common_seeds=self.procedure != "ordinal",
            seed=int(rng.integers(2**31)),
        )
        return case, Trial(self.build(goal, case.budget), case.truth.simulate).run()

    def build(self, goal: Goal, runs: int):
        """The published rules get stages that suit `runs` more runs, to save time."""
        if self.procedure in ("auto", "ordinal"):
            return build(self.procedure, goal)
        stage = runs if self.procedure == "equal" else max(runs // 15, 5)
        return build(self.procedure, goal, {"initial": 3, "increment": stage})


def is_right(case: Case, trial: Trial, answer: Assessment) -> bool:
    """Among the designs that were run."""
    means = case.truth.means[trial.evidence.designs_of(answer.order)]
    top, indifference = answer.selected.size, trial.procedure.goal.indifference or 0
    return bool(means[:top].max() <= means[top:].min() + indifference)


@dataclass(frozen=True)
class Reported:
    """The confidence, the textbook one, whether it is right, and whether the best contend."""

    setup: Setup

    def __call__(self, rng: np.random.Generator) -> tuple[float, float, bool, bool]:
        case, trial = self.setup.start(rng)
        answer, goal = trial.assess(), trial.procedure.goal
        gaps = compare(trial.evidence, answer.order, goal.top - 1, goal.common_seeds)
        textbook = stdtr(gaps.degrees, gaps.t_statistic(goal.indifference or 0))[goal.top :].prod()
        means = case.truth.means[trial.evidence.designs_of(answer.order)]
        contend = np.isin(answer.order[means.argsort()[: goal.top]], answer.contenders).all()
        return answer.confidence, textbook, is_right(case, trial, answer), contend


@dataclass(frozen=True)
class Stopped:
    """With 95% asked for: whether it stops on that, whether it is right, and the budget's share."""

    setup: Setup
    growth: int

    def __call__(self, rng: np.random.Generator) -> tuple[bool, bool, float]:
        case, trial = self.setup.start(rng, 0.95, self.growth)
        spent = trial.evidence.spent / trial.procedure.goal.budget
        return trial.stop_reason == "confidence", is_right(case, trial, trial.assess()), spent


@dataclass(frozen=True)
class Extended:
    """The confidence before and after the forecast runs; NaN after if there is no forecast."""

    setup: Setup

    def __call__(self, rng: np.random.Generator) -> tuple[float, float]:
        _, trial = self.setup.start(rng)
        before, goal = trial.assess(), trial.procedure.goal
        if not (more := before.runs_to_95):
            return before.confidence, np.nan
        if more > LONGEST_EXTENSION:
            return before.confidence, 0.0
        trial.procedure = self.setup.build(replace(goal, budget=goal.budget + more), more)
        return before.confidence, trial.run().assess().confidence


def bands(reported: np.ndarray, right: np.ndarray) -> list[tuple[float, float]]:
    """Right less reported in each band, with its standard error. NaN for under ten studies."""
    band = np.digitize(reported, BAND_EDGES)
    misses = [(right - reported)[band == each] for each in range(len(BAND_EDGES) + 1)]
    return [
        (each.mean(), each.std() / each.size**0.5) if each.size >= 10 else (np.nan, np.nan)
        for each in misses
    ]


def populations(lab: Lab, page: Page) -> None:
    rows = []
    for setup, studies in (
        (Setup("normal"), 2000),
        (Setup("skewed"), 2000),
        (Setup("flat"), 1000),
        (Setup("normal", "equal"), 2000),
        (Setup("skewed", "equal"), 2000),
        (Setup("normal", "ocba"), 1000),
        (Setup("normal", top=3), 600),
        (Setup("normal", indifference=0.25), 1000),
        (Setup("exponential"), 1000),
        (Setup("exponential", "equal"), 2000),
        (Setup("0/1"), 1000),
        (Setup("half hopeless"), 1000),
        (Setup("300 designs"), 200),
        (Setup("2,000 designs", "ordinal"), 200),
    ):
        reported, textbook, right, contend = lab.repeat(Reported(setup), studies).T
        rows.append(
            [
                *setup.heading(),
                f"{right.size:,}",
                f"{reported.mean():.2f} / {right.mean():.2f}",
                *(f"{np.mean((each - right) ** 2):.3f}" for each in (reported, textbook)),
                *(
                    "" if np.isnan(miss) else f"{miss:+.3f} ± {error:.3f}"
                    for miss, error in bands(reported, right)
                ),
                f"{np.mean((reported >= 0.95) & (right == 0)):.3f}",
                f"{contend.mean():.3f}",
            ]
        )
    heads = ["Population", "Procedure", "Studies", "Reported / right", "Brier", "Textbook's"]
    heads += ["Under 0.5", "0.5 to 0.9", "Above 0.9", "Sure and wrong", "Best contends"]
    page.table("populations", heads, rows)


def examples(lab: Lab, page: Page) -> None:
    rows = []
    for name, studies in (
        ("README, 100 runs", 300),
        ("README, 200 runs", 300),
        ("buffer network, 2,430 runs", 300),
        ("experiment 1, 400 runs", 300),
    ):
        reported, _, right, contend = lab.repeat(Reported(Setup(name)), studies).T
        mean = f"{reported.mean():.3f} ± {reported.std() / reported.size**0.5:.3f}"
        rows.append([name, f"{right.size:,}", mean, share(right), f"{contend.mean():.3f}"])
    page.table("examples", ["Problem", "Studies", "Reported", "Right", "Best contends"], rows)


def stopping(lab: Lab, page: Page) -> None:
    rows = []
    for setup, growth, studies in (
        (Setup("normal"), 10, 500),
        (Setup("skewed"), 10, 500),
        (Setup("flat"), 10, 500),
        (Setup("flat"), 100, 300),
        (Setup("flat", "equal"), 30, 500),
    ):
        stopped, right, spent = lab.repeat(Stopped(setup, growth), studies).T
        cells = f"{stopped.mean():.2f}", share(stopped * (1 - right)), f"{spent.mean():.2f}"
        rows.append([*setup.heading(), str(growth), f"{right.size:,}", *cells])
    heads = ["Population", "Procedure", "Budget, times the usual", "Studies", "Stop on 95%"]
    page.table("stopping", [*heads, "Stop and are wrong", "Share of budget spent"], rows)


def forecasts(lab: Lab, page: Page) -> None:
    rows = []
    for setup, studies in (
        (Setup("normal"), 500),
        (Setup("skewed"), 400),
        (Setup("normal", "equal"), 500),
        (Setup("normal", "ocba"), 400),
        (Setup("normal", top=3), 150),
        (Setup("normal", indifference=0.25), 300),
        (Setup("2,000 designs", "ordinal"), 150),
        (Setup("README, 100 runs"), 150),
    ):
        before, after = lab.repeat(Extended(setup), studies).T
        reached, band = after >= 0.95, np.digitize(before, BAND_EDGES)
        groups = [reached[~np.isnan(after) & (band == each)] for each in range(3)]
        cells = [f"{each.mean():.2f}" if each.size >= 10 else "" for each in groups]
        everyone = np.concatenate(groups)
        rows.append([*setup.heading(), f"{everyone.size:,}", share(everyone), *cells])
    heads = ["Population", "Procedure", "Studies extended", "Then report 95%"]
    page.table("forecasts", [*heads, "From under 0.5", "From 0.5 to 0.9", "From above 0.9"], rows)
