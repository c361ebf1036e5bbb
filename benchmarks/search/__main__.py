"""Measure `search` beside its peers: the tables of docs/measurements/search.md."""

import math
import sys

import numpy as np

from benchmarks.command import measure
from benchmarks.papers.lab import Lab
from benchmarks.papers.page import Page, share
from benchmarks.questions.constraints import machine
from benchmarks.search import costs
from benchmarks.search.peers import BUDGETS, Optuna, RSpline
from benchmarks.search.problems import INDEPENDENT, problem
from benchmarks.search.studies import WAIT_LIMIT, WAIT_TOLERANCE, CheapestStaff, Ordinal, Search

PAGE = "measurements/search.md"
MAIN = ("Inventory", "Flow line", "Staffing")
SHUFFLED = "Inventory, shuffled"
OTHERS = (
    "Many optima",
    "Supply chain",
    "SimOpt SSCONT-1",
    "SimOpt FIXEDSAN-1",
    *(name + INDEPENDENT for name in MAIN),
    SHUFFLED,
)
STUDIES = 100
# How far the share that is right may lie below and above the confidence.
MOST_BELOW, MOST_ABOVE, LEAST_COVERAGE = 0.05, 0.15, 0.9
HEADS = ["Problem", "Runs", "`search`", "Optuna TPE", "R-SPLINE", "`ordinal`"]


def main_problems(lab: Lab, page: Page) -> None:
    rows = [_row(lab, name, budget) for name in MAIN for budget in BUDGETS]
    page.table("gaps", HEADS, rows)


def other_problems(lab: Lab, page: Page) -> None:
    page.table("others", HEADS, [_row(lab, name, BUDGETS[-1]) for name in OTHERS])


def honesty(lab: Lab, page: Page) -> None:
    cells = [(name, budget) for name in MAIN for budget in BUDGETS[1:]]
    cells += [(name, BUDGETS[-1]) for name in OTHERS if problem(name).best is not None]
    found = [lab.repeat(Search(*cell), STUDIES)[:, 1:4] for cell in cells]
    labels = [*([name, f"{budget:,}"] for name, budget in cells), ["All", ""]]
    rows = [
        [*label, *_honesty(page, " ".join(label), each)]
        for label, each in zip(labels, [*found, np.vstack(found)], strict=True)
    ]
    heads = ["Problem", "Runs", "Interval covers", "Mean confidence", "Best of those tried"]
    page.table("honesty", heads, rows)


def _honesty(page: Page, name: str, studies: np.ndarray) -> list[str]:
    covers, confidence, is_right = studies.T
    is_calibrated = -MOST_BELOW <= is_right.mean() - confidence.mean() <= MOST_ABOVE
    return [
        page.held(covers.mean() >= LEAST_COVERAGE, name, share(covers)),
        f"{confidence.mean():.3f}",
        page.held(is_calibrated, name, share(is_right)),
    ]


def constrained(lab: Lab, page: Page) -> None:
    waits, wages = lab.repeat(CheapestStaff(4000), STUDIES).T
    is_feasible, is_cheap = waits <= WAIT_LIMIT + WAIT_TOLERANCE, wages <= 1.03
    row = [
        "4,000",
        share(is_feasible),
        share(is_feasible & is_cheap),
        share(is_feasible & (wages <= 1)),
    ]
    page.table("constrained", ["Runs", "Feasible", "And within 3%", "And no dearer"], [row])


def workers(lab: Lab, page: Page) -> None:
    rows = [
        [
            name,
            _mean(lab.repeat(Search(name, BUDGETS[-1]), STUDIES)[:, 0]),
            _mean(lab.repeat(Search(name, BUDGETS[-1], 64), STUDIES)[:, 0]),
        ]
        for name in MAIN
    ]
    page.table("workers", ["Problem", "1 worker", "64 workers"], rows)


def _row(lab: Lab, name: str, budget: int) -> list[str]:
    def best(runs: list[np.ndarray]) -> str:
        return _mean(min(runs, key=np.mean))

    def scores(peer: Optuna | RSpline) -> np.ndarray:
        picks = lab.repeat(peer, STUDIES)[:, BUDGETS.index(budget)]
        return np.array([problem(name).score(int(number)) for number in picks])

    peers = ["", ""]
    if name != SHUFFLED:
        peers = [
            best([scores(Optuna(name, seeds)) for seeds in (3, 10)]),
            best([scores(RSpline(name, seeds)) for seeds in (2, 8)]),
        ]
    ordinal = [lab.repeat(Ordinal(name, budget, each), STUDIES)[:, 0] for each in (2, 5)]
    own = _mean(lab.repeat(Search(name, budget), STUDIES)[:, 0])
    return [name, f"{budget:,}", own, *peers, best(ordinal)]


def _mean(scores: np.ndarray) -> str:
    error = scores.std(ddof=1) / math.sqrt(scores.size)
    decimals = 3 if scores.mean() < 0.1 else 2
    return f"{scores.mean():.{decimals}f} ± {error:.{decimals}f}"


PARTS = {
    "gaps": (PAGE, [main_problems, machine]),
    "others": (PAGE, [other_problems]),
    "honesty": (PAGE, [honesty]),
    "constrained": (PAGE, [constrained]),
    "workers": (PAGE, [workers]),
    "costs": (PAGE, [costs.planning, costs.served]),
}

if __name__ == "__main__":
    sys.exit(measure("python -m benchmarks.search", __doc__, PARTS))
