"""`auto` with a confidence of 95% and an indifference, where that is hardest to keep."""

from dataclasses import dataclass

import numpy as np

from benchmarks.auto.problems import independent, normal
from benchmarks.driver import Trial
from benchmarks.papers.lab import Lab
from benchmarks.papers.page import Page
from simselect_server.procedures import build
from simselect_server.procedures.base import Goal

CONFIDENCE = 0.95
BEHIND = np.array([1.0, 1, 0, 1, 1])


def _coin(rng, means):
    return 1.0 * (rng.random(means.size) < means)


def _lognormal(sign: int, shape: float):
    centre = np.exp(shape * shape / 2)
    return lambda rng, means: means + sign * (rng.lognormal(0, shape, means.size) - centre)


# Name -> the problem and the indifference, by which every rival is behind.
CASES = {
    "Normal": (normal(BEHIND, 3), 1),
    "Normal, correlation 0.7": (normal(BEHIND, 3, 0.7), 1),
    "Exponential": (independent(3 + BEHIND, lambda rng, means: rng.exponential(means)), 1),
    "Lognormal, skewness 6": (independent(BEHIND, _lognormal(1, 1)), 1),
    "Lognormal, skewness -33": (independent(BEHIND, _lognormal(-1, 1.5)), 1),
    "0/1, mean 0.3": (independent(0.3 + BEHIND / 10, _coin), 0.1),
    "0/1, mean 0.01": (independent(0.01 + BEHIND / 100, _coin), 0.01),
}


@dataclass(frozen=True)
class Hardest:
    """Whether the selection is right, whether it is guaranteed, and the runs spent."""

    case: str
    procedure: str

    def __call__(self, rng: np.random.Generator) -> tuple[bool, bool, int]:
        problem, indifference = CASES[self.case]
        truth = problem(rng, True)
        goal = Goal(BEHIND.size, None, CONFIDENCE, indifference, common_seeds=True)
        trial = Trial(build(self.procedure, goal), truth.simulate).run()
        answer = trial.assess()
        return truth.is_right(answer.order[:1]), answer.guaranteed, trial.evidence.spent


def hardest_cases(lab: Lab, page: Page) -> None:
    rows = []
    for case in CASES:
        row = [case]
        for procedure, studies in (("kn", 75), ("auto", 200)):
            right, claimed, spent = lab.repeat(Hardest(case, procedure), studies).T
            row += [f"{spent.mean():,.0f}", f"{right.mean():.3f}", f"{claimed.mean():.0%}"]
        kept = right[claimed > 0]
        error = np.sqrt(CONFIDENCE * (1 - CONFIDENCE) / max(kept.size, 1))
        holds = not kept.size or kept.mean() >= CONFIDENCE - 2 * error
        rows.append([*row, page.held(holds, case, f"{kept.mean():.3f}" if kept.size else "")])
    heads = ["Outputs", "`kn`: runs", "right", "guaranteed", "`auto`: runs", "right", "guaranteed"]
    page.table("hardest-cases", [*heads, "right when guaranteed"], rows)
