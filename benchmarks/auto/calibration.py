"""Are studies right as often as they say? Do the rule for stopping and the forecast hold?"""

from dataclasses import dataclass, replace
from functools import partial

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


def _with_error(values: np.ndarray) -> str:
    return f"{values.mean():.3f} ± {values.std() / values.size**0.5:.3f}"


def populations(lab: Lab, page: Page) -> None:
    scores, misses = [], []
    for setup, studies in (
        (Setup("normal"), 2000),
        (Setup("skewed"), 2000),
        (Setup("flat"), 2000),
        (Setup("normal", "equal"), 2000),
        (Setup("skewed", "equal"), 2000),
        (Setup("normal", "ocba"), 1000),
        (Setup("normal", top=3), 600),
        (Setup("normal", indifference=0.25), 1000),
        (Setup("0/1"), 1000),
        (Setup("300 designs"), 200),
        (Setup("2,000 designs", "ordinal"), 200),
    ):
        reported, textbook, right, contend = lab.repeat(Reported(setup), studies).T
        # Only the main populations have enough studies to be held to limits.
        held = partial(_held, page, setup, setup in (Setup("normal"), Setup("skewed")))
        brier, theirs = ((each - right) ** 2 for each in (reported, textbook))
        most = min(theirs.mean(), 0.13 if setup.population == "normal" else 1)
        sure_and_wrong = (reported >= 0.95) & (right == 0)
        scores.append(
            [
                *setup.heading(),
                f"{right.size:,}",
                held(brier.mean() <= most, _with_error(brier)),
                f"{theirs.mean():.3f}",
                _held(page, setup, True, sure_and_wrong.mean() <= 0.02, share(sure_and_wrong)),
                held(contend.mean() >= 0.95, share(contend)),
            ]
        )
        cells = [
            "" if np.isnan(miss) else held(-0.03 <= miss <= limit, f"{miss:+.3f} ± {error:.3f}")
            for (miss, error), limit in zip(bands(reported, right), (0.15, 0.08, 0.08), strict=True)
        ]
        misses.append([*setup.heading(), f"{reported.mean():.2f}", f"{right.mean():.2f}", *cells])
    heads = ["Population", "Procedure"]
    bands_heads = ["Reported", "Right", "Under 0.5", "0.5 to 0.9", "Above 0.9"]
    page.table("bands", [*heads, *bands_heads], misses)
    scores_heads = ["Studies", "Brier score", "Textbook's", "Sure and wrong", "Best contends"]
    page.table("scores", [*heads, *scores_heads], scores)


def _held(page: Page, setup: Setup, is_judged: bool, holds: bool, cell: str) -> str:
    return page.held(holds or not is_judged, ", ".join(setup.heading()), cell)


def examples(lab: Lab, page: Page) -> None:
    rows = []
    for name, least in (
        ("README, 100 runs", 0.55),
        ("README, 200 runs", 0.8),
        ("buffer network, 2,430 runs", 0.75),
        ("experiment 1, 400 runs", 0),
    ):
        reported, _, right, contend = lab.repeat(Reported(Setup(name)), 300).T
        mean = page.held(reported.mean() >= least, name, _with_error(reported))
        rows.append([name, f"{right.size:,}", mean, share(right), f"{contend.mean():.3f}"])
    page.table("examples", ["Problem", "Studies", "Reported", "Right", "Best contends"], rows)


def stopping(lab: Lab, page: Page) -> None:
    rows = []
    for setup, growth, studies in (
        (Setup("normal"), 1, 2000),
        (Setup("skewed"), 1, 2000),
        (Setup("flat"), 1, 2000),
        (Setup("normal"), 10, 400),
        (Setup("skewed"), 10, 400),
        (Setup("flat"), 100, 200),
        (Setup("flat", "equal"), 30, 300),
    ):
        stopped, right, spent = lab.repeat(Stopped(setup, growth), studies).T
        wrong = stopped * (1 - right)
        cell = _held(page, setup, True, wrong.mean() <= 0.05, share(wrong))
        cells = f"{stopped.mean():.2f}", cell, f"{spent.mean():.2f}"
        rows.append([*setup.heading(), str(growth), f"{right.size:,}", *cells])
    heads = ["Population", "Procedure", "Budget, times the usual", "Studies", "Stop on 95%"]
    page.table("stopping", [*heads, "Stop and are wrong", "Share of budget spent"], rows)


def forecasts(lab: Lab, page: Page) -> None:
    rows = []
    for setup, studies in (
        (Setup("normal"), 2000),
        (Setup("skewed"), 2000),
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
        # A forecast holds on average over problems, not on each one.
        is_drawn = not setup.population.startswith("README")
        cell = _held(page, setup, is_drawn, 0.4 <= everyone.mean() <= 0.8, share(everyone))
        rows.append([*setup.heading(), f"{everyone.size:,}", cell, *cells])
    heads = ["Population", "Procedure", "Studies extended", "Then report 95%"]
    page.table("forecasts", [*heads, "From under 0.5", "From 0.5 to 0.9", "From above 0.9"], rows)
