"""Whether `rinott`, `nsgs` and `kn` keep their word where it is hardest, and what that costs."""

import math
from dataclasses import dataclass

import numpy as np

from benchmarks.driver import Trial
from benchmarks.papers.lab import Lab
from benchmarks.papers.page import Page, mean_runs, share
from benchmarks.papers.problems import EXPERIMENT_1, Normal, slippage
from benchmarks.papers.workers import Workers
from simselect_server.procedures import build
from simselect_server.procedures.base import Goal
from simselect_server.procedures.guarantee.rinott_constant import rinott_constant

PROCEDURES = ("rinott", "nsgs", "kn")
# Designs, first stage, confidence, h
CONSTANTS = [
    (2, 5, 0.90, 2.291),
    (2, 10, 0.95, 2.614),
    (10, 5, 0.95, 5.797),
    (10, 20, 0.95, 3.875),
    (8, 10, 0.975, 4.635),
    (1000, 51, 0.975, 6.057),
    (4, 3, 0.975, 10.755),
    (2, 2, 0.975, 25.412),
]


@dataclass(frozen=True)
class Guaranteed:
    """One study with an indifference of 1: is it right, its runs, its workers' busy share."""

    problem: Normal
    procedure: str
    confidence: float = 0.95
    initial: int = 20
    workers: int = 1

    def __call__(self, rng: np.random.Generator) -> tuple[bool, int, float]:
        problem = self.problem
        goal = Goal(problem.size, confidence=self.confidence, indifference=1.0)
        procedure = build(self.procedure, goal, {"initial": self.initial})
        trial, busy = Trial(procedure, problem.simulator(rng)), 1.0
        if self.workers == 1:
            trial.run()
        else:
            busy = Workers(trial, self.workers, scale=max(problem.stds)).run()
        survivors = procedure.survivors(trial.evidence, trial.memory)
        selected = survivors[trial.evidence.mean[survivors].argmin()]
        return selected == problem.best, trial.evidence.spent, busy


def constants(lab: Lab, page: Page) -> None:
    rows = []
    for designs, initial, confidence, expected in CONSTANTS:
        h = rinott_constant(designs, initial, confidence)
        cell = page.held(abs(h - expected) <= 0.003, "Rinott's constant", f"{h:.4f}")
        rows.append([f"{designs:,}", str(initial), f"{confidence:g}", f"{expected:.3f}", cell])
    page.table("constants", ["Designs", "`initial`", "Confidence", "Independent", "Ours"], rows)


def hardest_case(lab: Lab, page: Page) -> None:
    rows = []
    for designs, noisiest in ((2, 6), (10, 4), (100, 2)):
        falling = np.linspace(noisiest, noisiest / 3, designs)
        for stds, workers in ((falling[::-1], 1), (falling, 1), (falling, 16)):
            row = [str(designs), f"{stds[0]:.2g} to {stds[-1]:.2g}", str(workers)]
            for procedure in PROCEDURES:
                study = Guaranteed(slippage(stds), procedure, workers=workers)
                right = lab.repeat(study, 2000)[:, 0]
                holds = right.mean() >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / right.size)
                row.append(page.held(holds, f"{procedure}, {designs} designs", share(right)))
            rows.append(row)
    heads = ["Designs", "Deviations, best to last", "Workers"]
    page.table("hardest-case", heads + [f"`{name}`" for name in PROCEDURES], rows)


def costs(lab: Lab, page: Page) -> None:
    rows = []
    for name, problem, independent in (
        ("Every rival 1 behind", slippage([6] * 10), ("5,400", "", "2,650")),
        ("Experiment 1", EXPERIMENT_1, ("5,400", "", "1,130")),
    ):
        for procedure, expected in zip(PROCEDURES, independent, strict=True):
            right, spent, _ = lab.repeat(Guaranteed(problem, procedure), 500).T
            rows.append([name, f"`{procedure}`", expected, mean_runs(spent), share(right)])
    page.table("costs", ["Means", "Procedure", "Runs, independent", "Runs, ours", "P(CS)"], rows)

    rows = []
    for workers in (1, 16, 64):
        _, spent, busy = lab.repeat(Guaranteed(slippage([12, 12]), "kn", workers=workers), 100).T
        cell = page.held(workers > 16 or busy.mean() > 0.75, "Busy workers", f"{busy.mean():.0%}")
        rows.append([str(workers), mean_runs(spent), cell])
    page.table("busy-workers", ["Workers", "Runs", "Time busy"], rows)
