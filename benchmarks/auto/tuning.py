"""The constants of the estimated confidence, varied on the populations that they are chosen on."""

import math
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np

from benchmarks.auto.calibration import Setup, bands, is_right
from benchmarks.papers.lab import Lab
from benchmarks.papers.page import Page
from simselect_server.procedures.inference import posterior
from simselect_server.procedures.inference.gaps import gaps_to

SETUPS = (Setup("tuning, normal"), Setup("tuning, exponential", "equal"))
# A row's name -> the constant that it changes, and to what.
VARIANTS = {
    "As chosen": ("FAR", posterior.FAR),
    "Least spread 0.001": ("LEAST_SPREAD", 0.001),
    "Least spread 0.2": ("LEAST_SPREAD", 0.2),
    "Skew allowance 0": ("SKEW_ALLOWANCE", 0.0),
    "Skew allowance 3": ("SKEW_ALLOWANCE", 3.0),
    "Far from 4 errors": ("FAR", 4.0),
    "No design is far": ("FAR", math.inf),
}


@dataclass(frozen=True)
class Varied:
    """Whether a study is right, and then its confidence under each variant."""

    setup: Setup

    def __call__(self, rng: np.random.Generator) -> list[float]:
        case, trial = self.setup.start(rng)
        answer = trial.assess()
        gaps = gaps_to(trial.evidence, answer.order, 0, common_seeds=True)
        row = [float(is_right(case, trial, answer))]
        for constant, value in VARIANTS.values():
            with patch.object(posterior, constant, value):
                row.append(posterior.Contest(gaps).probability_right())
        return row


def constants(lab: Lab, page: Page) -> None:
    rows, heads = [[name] for name in VARIANTS], ["Constants"]
    for setup in SETUPS:
        right, *variants = lab.repeat(Varied(setup), 2000).T
        heads += [f"{setup.population.split()[-1].title()}: Brier score", "Bands"]
        for row, reported in zip(rows, variants, strict=True):
            misses = ", ".join(f"{miss:+.2f}" for miss, _ in bands(reported, right))
            row += [f"{np.mean((reported - right) ** 2):.3f}", misses]
    page.table("constants", heads, rows)
