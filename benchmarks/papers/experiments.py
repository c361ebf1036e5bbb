"""Experiments 1 to 6 of Chen, Lin, Yücesan and Chick (2000)."""

from dataclasses import dataclass

import numpy as np

from benchmarks.papers.curves import Curve, Selections
from benchmarks.papers.few_designs import TOLERANCE
from benchmarks.papers.guarantees import Guaranteed
from benchmarks.papers.lab import Lab
from benchmarks.papers.page import Page, runs, share
from benchmarks.papers.problems import EXPERIMENT_1, BufferNetwork, Normal, Uniform

INCREMENT = 20
# The runs needed may lie this far above those of an independent implementation.
RUNS_TOLERANCE = 1.15


@dataclass(frozen=True)
class Experiment:
    name: str
    problem: Normal
    budgets: range
    studies: int
    published_speedup: str
    independent_runs: int | None = None
    least_speedup: float = 1.0
    pcs: float = 0.99

    def curve(self, lab: Lab, procedure: str = "ocba") -> Curve:
        study = Selections(self.problem, procedure, self.budgets, INCREMENT)
        return Curve(self.budgets, lab.repeat(study, self.studies))


TEN = np.arange(10)
FIRST = Experiment("1", EXPERIMENT_1, range(100, 1601, 20), 8000, "4", 1130, least_speedup=3)
UNIFORM = Experiment(
    "2, uniform", Uniform.of(TEN, 10.5 / 3**0.5), range(100, 1601, 20), 4000, "over 3"
)
NOISIER = Experiment("3, noisier", Normal.of(TEN, 72**0.5), range(100, 3201, 20), 4000, "over 4")
FLAT = Experiment(
    "4, flat", Normal.of(9 - 3 * np.sqrt(9 - TEN), 6), range(100, 5301, 100), 3000, "over 3"
)
STEEP = Experiment(
    "4, steep", Normal.of(9 - ((9 - TEN) / 3) ** 2, 6), range(100, 561, 20), 8000, "over 3"
)
HUNDRED = Experiment(
    *("5, 100 designs", Normal.of(np.arange(100) / 10, 1), range(1000, 6001, 100), 4000, "22"),
    *(4200, 20),
)


def _buffer_networks() -> tuple[Experiment, Experiment]:
    """As our table of runs has it, and with the lead that the independent table happened on."""
    ours, theirs = BufferNetwork.load(), BufferNetwork.load(lead=0.38)
    return (
        Experiment("6, buffer network", ours, range(2100, 70_101, 1000), 300, "", pcs=0.9),
        Experiment(
            "6, lead of 0.38", theirs, range(2100, 48_101, 1000), 500, "23", 37_000, pcs=0.9
        ),
    )


def runs_needed(lab: Lab, page: Page) -> None:
    rows, curves = [], {}
    with page.plots("experiments", 2, 3) as panels:
        experiments = (FIRST, UNIFORM, NOISIER, FLAT, STEEP, HUNDRED, *_buffer_networks())
        for experiment, panel in zip(experiments, [None, *panels, None], strict=True):
            curves[experiment.name] = curve = experiment.curve(lab)
            # The runs that `ocba` needs on our own table are measured beside `auto`.
            if experiment.name != "6, buffer network":
                rows.append(_row(page, experiment, curve))
            if panel:
                panel.plot(curve.budgets, curve.pcs, label="ocba")
                _plot_equal(panel, experiment, experiment.budgets[-1])
    heads = ["Experiment", "P(CS)", "`equal`, exact", "`ocba`, independent", "`ocba`, ours"]
    page.table("runs-needed", [*heads, "Speed-up, published", "Speed-up, ours"], rows)

    rows = []
    for each, budget, independent in (
        (NOISIER, 2200, 0.987),
        (FLAT, 4900, 0.995),
        (STEEP, 360, 0.99),
    ):
        cell = _pcs_cell(page, each.name, curves[each.name].at(budget), independent)
        rows.append([each.name, f"{budget:,}", f"{independent:.3f}", cell])
    page.table("ocba-at-a-budget", ["Experiment", "Budget", "Independent", "Ours"], rows)


def first_experiment(lab: Lab, page: Page) -> None:
    """Every rule on experiment 1."""
    rows = []
    with page.plots("experiment-1", 1, 1) as (panel,):
        for rule, independent, published in (
            ("ocba", 0.990, "1,100"),
            ("ccy", 0.990, "1,400"),
            ("greedy", 0.984, ""),
        ):
            curve = FIRST.curve(lab, rule)
            panel.plot(curve.budgets, curve.pcs, label=rule)
            cell = _pcs_cell(page, rule, curve.at(1100), independent)
            needed = runs(*curve.runs_needed(0.99))
            rows.append([f"`{rule}`", "1", f"{independent:.3f}", cell, published, needed])
        _plot_equal(panel, FIRST, 5000)
        _plot_rinott(lab, panel)
    for rule, top, independent, increment, studies in (
        ("equal", 1, 0.889, 1000, 20_000),
        ("ocba-m", 3, 0.929, INCREMENT, 8000),
        ("equal", 3, 0.882, 1000, 20_000),
    ):
        study = Selections(EXPERIMENT_1, rule, range(1100, 1101), increment, top)
        cell = _pcs_cell(page, f"{rule}, top {top}", lab.repeat(study, studies), independent)
        rows.append([f"`{rule}`", str(top), f"{independent:.3f}", cell, "", ""])
    heads = ["Rule", "`top`", "P(CS) at 1,100, independent", "Ours"]
    page.table("experiment-1", [*heads, "Runs for 0.99, published", "Ours"], rows)


def _row(page: Page, experiment: Experiment, curve: Curve) -> list[str]:
    name, independent = experiment.name, experiment.independent_runs
    equal = experiment.problem.equal_needs(experiment.pcs)
    needed, error = curve.runs_needed(experiment.pcs)
    close = not independent or needed <= RUNS_TOLERANCE * independent
    speedup = equal / needed
    cell = f"{speedup:.1f}" + (f" ± {speedup * error / needed:.1f}" if np.isfinite(error) else "")
    return [
        *(
            name,
            f"{experiment.pcs:.2f}",
            f"{equal:,.0f}",
            f"{independent:,}" if independent else "",
        ),
        page.held(close, f"Experiment {name}, runs", runs(needed, error)),
        experiment.published_speedup,
        page.held(speedup >= experiment.least_speedup, f"Experiment {name}, speed-up", cell),
    ]


def _pcs_cell(page: Page, what: str, right: np.ndarray, independent: float) -> str:
    return page.held(right.mean() >= independent - TOLERANCE, what, share(right))


def _plot_equal(panel, experiment: Experiment, most: int) -> None:
    problem = experiment.problem
    budgets = np.geomspace(experiment.budgets[0], most, 40)
    pcs = [problem.exact_pcs(budget / problem.size) for budget in budgets]
    panel.plot(budgets, pcs, label="equal, exact")
    panel.set_title(f"Experiment {experiment.name}")


def _plot_rinott(lab: Lab, panel) -> None:
    """It has no budget, so each confidence gives one point: mean runs and P(CS)."""
    points = [
        lab.repeat(Guaranteed(EXPERIMENT_1, "rinott", confidence, initial=10), 3000).mean(axis=0)
        for confidence in (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
    ]
    right, spent, _ = np.transpose(points)
    panel.plot(spent, right, "o-", label="rinott, confidence 0.2 to 0.9")
