"""How often the intervals of `precision="5%"` cover the true mean, and the runs that they take."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.command import measure
from benchmarks.driver import Trial
from benchmarks.papers.lab import Lab
from benchmarks.papers.page import Page, mean_runs, share
from simselect_server.procedures import build
from simselect_server.procedures.base import Goal
from simselect_server.procedures.data.question import Precision, Question

PRECISION, LEAST_COVERAGE = 0.05, 0.93
# Designs do not affect each other's runs, so a study of this many is as many trials of one.
DESIGNS = 100

# The outputs on which the coverage is held to its target, and some harder ones.
OUTPUTS: dict[str, Any] = {
    "Normal, deviation 2% of the mean": stats.norm(100, 2),
    "Normal, deviation 12%": stats.norm(100, 12),
    "Normal, deviation 25%": stats.norm(100, 25),
    "Normal, deviation 100%": stats.norm(100, 100),
    "Exponential": stats.expon(),
    "3 + exponential": stats.expon(3),
    "20 + exponential": stats.expon(20),
    **{f"0/1, chance {chance}": stats.bernoulli(chance) for chance in (0.3, 0.8, 0.96, 0.99)},
}
HARDER: dict[str, Any] = {
    "Poisson, mean 20": stats.poisson(20),
    "Lognormal, skewness 6": stats.lognorm(1),
    "5 + lognormal, skewness 6": stats.lognorm(1, loc=5),
    "10, or 60 one time in 50": stats.rv_discrete(values=([10, 60], [0.98, 0.02]))(),
}


@dataclass(frozen=True)
class Intervals:
    """For each design: whether it is covered, whether its mean is near enough, and its runs."""

    output: str

    def __call__(self, rng: np.random.Generator) -> np.ndarray:
        output = (OUTPUTS | HARDER)[self.output]
        goal = Goal(DESIGNS, question=Question(precisions=(Precision(0, PRECISION, True),)))
        trial = Trial(
            build("auto", goal), lambda designs, _: 1.0 * output.rvs(designs.size, random_state=rng)
        )
        answer, mean = trial.run().assess(), output.mean()
        covered = (answer.low <= mean) & (mean <= answer.high)
        near = np.abs(answer.estimate - mean) <= PRECISION * mean
        return np.concatenate([covered, near, trial.evidence.count])


def coverage(lab: Lab, page: Page) -> None:
    rows = []
    for name, output in (OUTPUTS | HARDER).items():
        covered, near, runs = map(np.ravel, np.hsplit(lab.repeat(Intervals(name), 40), 3))
        holds = name in HARDER or covered.mean() >= LEAST_COVERAGE
        known = (1.96 * output.std() / output.mean() / PRECISION) ** 2
        cells = page.held(holds, name, share(covered)), share(near), mean_runs(runs)
        rows.append([name, *cells, f"{np.ceil(known):,.0f}"])
    heads = ["Output", "Interval covers", "Mean within 5%", "Runs", "Runs if the noise were known"]
    page.table("coverage", heads, rows)


if __name__ == "__main__":
    parts = {"coverage": ("measurements/precision.md", [coverage])}
    sys.exit(measure("python -m benchmarks.questions.precision", __doc__, parts))
