"""The runs that each rule needs to find the best feasible design nine times in ten."""

from dataclasses import dataclass

import numpy as np

from benchmarks.driver import Trial
from benchmarks.papers.curves import Curve
from benchmarks.papers.lab import Lab
from benchmarks.questions.constrained_problems import PROBLEMS
from benchmarks.questions.ocba_co import OcbaCo
from simselect_server.procedures import build
from simselect_server.procedures.auto.budget import AutoBudget
from simselect_server.procedures.base import Goal, Procedure
from simselect_server.procedures.budget.base import BudgetOptions
from simselect_server.procedures.questions.constrained import Selection
from simselect_server.procedures.questions.feasible import Feasibility


@dataclass(frozen=True)
class Extended:
    """Is the selection right at each of `budgets`? One study is extended from each to the next."""

    problem: str
    procedure: str
    budgets: tuple[int, ...]

    def __call__(self, rng: np.random.Generator) -> list[bool]:
        # OCBA-CO assumes independent runs.
        common = self.procedure != "ocba-co"
        truth = PROBLEMS[self.problem](rng, common).shuffled(rng)
        trial, right = None, []
        for budget in self.budgets:
            goal = truth.goal(budget=budget, common_seeds=common)
            procedure = self._build(goal)
            trial = trial or Trial(procedure, truth.simulate)
            trial.procedure = procedure
            evidence = trial.run().evidence
            # What `assess` would select, without the cost of judging it.
            means = procedure.means(evidence) if isinstance(procedure, AutoBudget) else None
            selected = Selection.of(Feasibility.of(evidence, goal), means).selected
            right.append(truth.is_right(selected, goal))
        return right

    def _build(self, goal: Goal) -> Procedure:
        if self.procedure == "auto":
            return build("auto", goal)
        initial = min(10, self.budgets[0] // goal.designs)
        if self.procedure == "equal":
            # Stages make no difference to `equal`, and only take time.
            return build("equal", goal, {"initial": initial, "increment": goal.budget})
        return OcbaCo(goal, BudgetOptions(initial=initial, increment=max(20, goal.budget // 50)))

    def curve(self, lab: Lab, studies: int) -> Curve:
        return Curve(self.budgets, lab.repeat(self, studies))
