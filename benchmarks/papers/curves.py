"""P(CS) against budget for the fixed-budget rules."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from benchmarks.driver import Trial
from benchmarks.papers.problems import Normal
from simselect_server.procedures import build
from simselect_server.procedures.base import Goal


@dataclass(frozen=True)
class Selections:
    """One study: is its selection right at each of `budgets`?

    Only `sapi` looks at the budget when it plans. For the others, a long study passes through the
    very states in which shorter ones would end, so one study serves every budget.
    """

    problem: Normal
    procedure: str
    budgets: range
    increment: int | None
    top: int = 1

    def __call__(self, rng: np.random.Generator) -> list[bool]:
        problem = self.problem
        options = {"initial": 10, "increment": self.increment}
        if self.procedure == "dapi":
            options |= {"means": problem.means, "stds": problem.stds}
        goal = Goal(problem.size, self.budgets[-1], top=self.top)
        trial = Trial(build(self.procedure, goal, options), problem.simulator(rng))
        truth = set(np.argsort(problem.means)[: self.top])
        right = []
        for budget in self.budgets:
            while trial.evidence.spent < budget:
                trial.advance()
            if trial.evidence.spent != budget:
                raise ValueError(f"No stage ends at {budget} runs.")
            right.append(set(trial.evidence.mean.argsort()[: self.top]) == truth)
        return right


@dataclass(frozen=True)
class Curve:
    budgets: range
    right: np.ndarray  # a row a study, a column a budget

    @property
    def pcs(self) -> np.ndarray:
        return self.right.mean(axis=0)

    def at(self, budget: int) -> np.ndarray:
        return self.right[:, self.budgets.index(budget)]

    def runs_needed(self, pcs: float) -> tuple[float, float]:
        """Where the curve, made monotone, crosses `pcs`; and that figure's bootstrap error."""
        studies = len(self.right)
        draws = np.random.default_rng(0).multinomial(studies, np.ones(studies) / studies, 200)
        again = [self._crossing(curve, pcs) for curve in draws @ (self.right / studies)]
        # From quantiles, since a few resamples may never cross.
        low, high = np.quantile(again, [0.16, 0.84], method="nearest").tolist()
        return self._crossing(self.pcs, pcs), (high - low) / 2

    def _crossing(self, curve: np.ndarray, pcs: float) -> float:
        rising = isotonic_regression(curve).x
        after = int(rising.searchsorted(pcs))
        if after == rising.size:
            return np.inf
        around = slice(max(after - 1, 0), after + 1)
        return float(np.interp(pcs, rising[around], self.budgets[around]))


def sapi_pcs(problem: Normal, budget: int) -> float:
    """Exact, for the numbers of runs that a study under `sapi` makes."""
    options = {"means": problem.means, "stds": problem.stds}
    procedure = build("sapi", Goal(problem.size, budget), options)
    trial = Trial(procedure, problem.simulator(np.random.default_rng(0))).run()
    return problem.exact_pcs(trial.evidence.count)
