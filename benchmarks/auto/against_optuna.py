"""Optuna's default sampler, given the same number of runs, with the design as one categorical."""

from dataclasses import dataclass

import numpy as np

from benchmarks.auto.studies import Extended, Seeds, instance
from benchmarks.papers.lab import Lab
from benchmarks.papers.page import Page, share

# The problem, the runs, and the studies of Optuna, whose planning is slow.
CASES = (
    ("Experiment 1", 400, 18),
    ("Best is quietest", 160, 30),
    ("0/1 outputs", 400, 12),
    ("Correlation 0.9", 100, 30),
    ("SimPy clinic", 400, 12),
)


@dataclass(frozen=True)
class Optuna:
    """Whether its best trial is of the best design, and whether its best sample mean is."""

    problem: str
    budget: int

    def __call__(self, rng: np.random.Generator) -> tuple[bool, bool]:
        import optuna  # only this part needs it

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        truth = instance(self.problem, Seeds.COMMON, rng)
        designs = list(range(truth.means.size))
        count, total = np.zeros(len(designs), dtype=np.int64), np.zeros(len(designs))

        def objective(trial: optuna.Trial) -> float:
            design = trial.suggest_categorical("design", designs)
            count[design] += 1
            value = truth.simulate(np.array([design]), count[[design]])[0]
            total[design] += value
            return value

        study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=rng.integers(2**31)))
        study.optimize(objective, n_trials=self.budget)
        by_mean = np.where(count > 0, total / np.maximum(count, 1), np.inf).argmin(keepdims=True)
        return truth.is_right(np.array([study.best_params["design"]])), truth.is_right(by_mean)


def compare(lab: Lab, page: Page) -> None:
    rows = []
    for name, budget, studies in CASES:
        by_trial, by_mean = lab.repeat(Optuna(name, budget), studies).T
        auto = lab.repeat(Extended(name, "auto", Seeds.COMMON, (budget,)), 120)
        rows.append(
            [name, f"{budget:,}", share(auto), share(by_trial), share(by_mean), str(studies)]
        )
    heads = ["Problem", "Runs", "`auto`", "Optuna, best trial", "Optuna, best mean"]
    page.table("optuna", [*heads, "Studies of Optuna"], rows)
