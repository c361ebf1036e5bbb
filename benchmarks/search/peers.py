"""Other tools on the same problems. A study gives the design it would pick at each budget."""

import random
from dataclasses import dataclass

import numpy as np

from benchmarks.search.problems import SEEDS, Problem, problem

BUDGETS = (100, 300, 1000)


@dataclass(frozen=True)
class Optuna:
    """TPE, where a trial is the mean of the same few seeds."""

    problem: str
    seeds: int

    def __call__(self, rng: np.random.Generator) -> list[int]:
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        task, seed = problem(self.problem), int(rng.integers(SEEDS))
        study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
        trials: list[tuple[float, int]] = []
        while len(trials) < BUDGETS[-1] // self.seeds:
            trial = study.ask()
            design = [trial.suggest_int(f"x{a}", 0, n - 1) for a, n in enumerate(task.shape)]
            if not task.allows(design):
                # It costs no run, and the penalty grows with the excess so as to point the way.
                study.tell(trial, 1e6 + sum(design[: task.limit[0]]))
                continue
            first = 0 if task.common_seeds else len(trials) * self.seeds
            numbers = np.full(self.seeds, task.number(design))
            mean = task.simulate(numbers, first + np.arange(self.seeds), seed).mean()
            study.tell(trial, mean)
            trials.append((mean, numbers[0]))
        return [min(trials[: budget // self.seeds])[1] for budget in BUDGETS]


@dataclass(frozen=True)
class RSpline:
    """PyMOSO's R-SPLINE, from the allowed design nearest the centre among 100 random ones."""

    problem: str
    seeds: int  # of a design in the first iteration: PyMOSO's `mconst`

    def __call__(self, rng: np.random.Generator) -> list[int]:
        from pymoso.solvers.rspline import RSPLINE

        task, seed = problem(self.problem), int(rng.integers(SEEDS))
        drawn = rng.integers(task.shape, size=(100, len(task.shape)))
        drawn = drawn[np.abs(drawn / task.shape - 0.5).sum(axis=1).argsort()]
        start = next(tuple(design) for design in drawn.tolist() if task.allows(design))
        oracle = _Oracle(task, seed)
        RSPLINE(oracle, x0=start, sprn=random.Random(seed), mconst=self.seeds).solve(BUDGETS[-1])
        return [oracle.pick(budget) for budget in BUDGETS]


class _Oracle:
    """What PyMOSO's solvers ask of a simulator. Each iteration has common seeds of its own."""

    num_obj = 1

    def __init__(self, task: Problem, seed: int) -> None:
        self.task, self.seed, self.dim = task, seed, len(task.shape)
        self.iteration = self.spent = 0
        # The runs spent, the iteration, the mean and the design's number, for each call.
        self.calls: list[tuple[int, int, float, int]] = []

    def hit(self, design: tuple[int, ...], runs: int) -> tuple[bool, tuple, tuple]:
        if not self.task.allows(design):
            return False, (), ()
        number = self.task.number(design)
        replications = 1000 * self.iteration + np.arange(runs)
        outputs = self.task.simulate(np.full(runs, number), replications, self.seed)
        self.spent += runs
        self.calls.append((self.spent, self.iteration, outputs.mean(), number))
        return True, (outputs.mean(),), (outputs.std() / runs**0.5,)

    def pick(self, budget: int) -> int:
        """The best design of the iteration that the budget cuts short."""
        calls = [call for call in self.calls if call[0] <= budget]
        return min(calls, key=lambda call: (-call[1], call[2]))[3]

    def crn_advance(self) -> None:
        self.iteration += 1

    def get_endseed(self) -> None:
        return None

    get_high_water_mark = get_endseed
