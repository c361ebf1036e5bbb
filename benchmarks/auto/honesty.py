"""Are studies right as often as they say? True means are drawn from a normal distribution."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from benchmarks.auto.problems import normal
from benchmarks.driver import Trial
from benchmarks.papers.lab import Lab
from benchmarks.papers.page import Page
from simselect_server.procedures import build
from simselect_server.procedures.base import Goal
from simselect_server.procedures.data.evidence import Evidence

SPREADS = (0.1, 0.3, 1.0)
STUDIES = {2: 400, 10: 200, 100: 80}  # by the number of designs
MORE_AT_THE_SMALL_BUDGET = 4  # times the studies: they are cheap, and their errors are larger
CORRELATIONS = (0.0, 0.7)
RUNS_A_DESIGN = (5, 200)
BANDS = (0.5, 0.7, 0.8, 0.9, 0.95)
FEWEST_IN_A_BAND = 10
LEAST_SHARE_OF_A_BAND = 0.01
TOLERANCE = 0.03
STOP_AT = 0.9


@dataclass(frozen=True)
class Drawn:
    """At each budget: the reported confidence, the true one, and whether the selection is right."""

    designs: int
    spread: float
    correlation: float
    indifference: float | None
    stop_at: float | None = None
    runs_a_design: tuple[int, ...] = RUNS_A_DESIGN

    def __call__(self, rng: np.random.Generator) -> list[tuple[float, float, bool]]:
        means = self.spread * rng.standard_normal(self.designs)
        truth = normal(means, 1, self.correlation)(rng, True)
        trial, found = None, []
        for runs in self.runs_a_design:
            budget = runs * self.designs
            goal = Goal(self.designs, budget, self.stop_at, self.indifference, common_seeds=True)
            trial = trial or Trial(build("auto", goal), truth.simulate)
            trial.procedure = build("auto", goal)
            answer = trial.run().assess()
            chance = self._true_chance(trial.evidence, answer.order[0], rng)
            right = truth.is_right(answer.order[:1], self.indifference or 0)
            found.append((answer.confidence, chance, right))
        return found

    def _true_chance(self, evidence: Evidence, selected: int, rng: np.random.Generator) -> float:
        """That `selected` is right, by Bayes' rule with the true spread, noise and correlation.

        Its mean over any set of studies chosen by their reports is the share of them that are
        right, but it has far less noise than a count.
        """
        table = evidence.table(np.arange(self.designs), 1, int(evidence.latest.max()))
        present, table, rho = 1.0 * ~np.isnan(table), np.nan_to_num(table), self.correlation
        shared = present * rho / (1 - rho + rho * present.sum(axis=0))
        precision = (np.diag(present.sum(axis=1)) - shared @ present.T) / (1 - rho)
        covariance = np.linalg.inv(precision + np.eye(self.designs) / self.spread**2)
        centre = covariance @ (table.sum(axis=1) - shared @ table.sum(axis=0)) / (1 - rho)
        draws = rng.multivariate_normal(centre, covariance, 400, method="cholesky")
        return float(np.mean(draws[:, selected] <= draws.min(axis=1) + (self.indifference or 0)))


def worst_band(reported: np.ndarray, true: np.ndarray) -> float:
    """The least of (right - reported) over the bands of reported confidence."""
    bands = np.digitize(reported, BANDS)
    fewest = max(FEWEST_IN_A_BAND, LEAST_SHARE_OF_A_BAND * reported.size)
    return min(
        (true - reported)[bands == band].mean()
        for band in np.unique(bands)
        if np.count_nonzero(bands == band) >= min(fewest, np.bincount(bands).max())
    )


def estimates(lab: Lab, page: Page) -> None:
    for name, within, stop_at, budgets in (
        ("with-indifference", 0.5, None, RUNS_A_DESIGN),
        ("without-indifference", None, None, RUNS_A_DESIGN),
        ("early-stopping", None, STOP_AT, RUNS_A_DESIGN[-1:]),
    ):
        rows = []
        for designs, spread, correlation in product(STUDIES, SPREADS, CORRELATIONS):
            row = [str(designs), f"{spread:g}", f"{correlation:g}"]
            where = f"{name}, {' / '.join(row)}"
            cell = (designs, spread, correlation, within and within * spread, stop_at)
            for last, runs in enumerate(budgets, 1):
                more = MORE_AT_THE_SMALL_BUDGET if runs == RUNS_A_DESIGN[0] else 1
                found = lab.repeat(Drawn(*cell, budgets[:last]), STUDIES[designs] * more)
                reported, true, right = found[:, -1].T
                worst = worst_band(reported, true)
                row.append(f"{reported.mean():.2f} / {right.mean():.2f}")
                row.append(page.held(worst >= -TOLERANCE, where, f"{worst:+.3f}"))
            rows.append(row)
        heads = ["Designs", "Spread", "Correlation"]
        for runs in budgets:
            heads += [f"{runs} runs a design: reported / right", "Worst band"]
        page.table(name, heads, rows)
