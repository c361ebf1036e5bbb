"""Problems with several objectives, all minimised. Any further column is a limit's excess."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri

from benchmarks.questions.constrained_problems import (
    Problem,
    inventory_table,
    normal,
    resampled,
    scored,
    staffing_table,
)
from simselect_server.procedures.base import Goal
from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.data.question import Constraint, Objective, Question

# Lee, Chew, Teng and Goldsman's (2010) test problem. Its front is designs 0, 1, 3, 4 and 8.
TWENTY_FIVE = [
    (8, 36, 60), (12, 32, 52), (14, 38, 54), (16, 46, 48), (4, 42, 56),
    (18, 40, 62), (10, 44, 58), (20, 34, 64), (22, 28, 68), (24, 40, 62),
    (26, 38, 64), (28, 40, 66), (30, 42, 62), (32, 44, 64), (26, 40, 66),
    (28, 42, 64), (32, 38, 66), (30, 40, 62), (34, 42, 64), (26, 44, 60),
    (28, 38, 66), (32, 40, 62), (30, 46, 64), (32, 44, 66), (30, 40, 64),
]  # fmt: skip


def front_goal(means: Floats, indifferences: tuple[float, ...], **terms) -> Goal:
    """There is an objective for each of `indifferences`, where 0 stands for none."""
    question = Question(
        objectives=tuple(
            Objective(at, f"y{at}", 1.0, each or None) for at, each in enumerate(indifferences)
        ),
        constraints=tuple(
            Constraint(at, f"y{at} <= 0") for at in range(len(indifferences), means.shape[1])
        ),
    )
    return Goal(len(means), **{"common_seeds": True} | terms, question=question)


def is_right(means: Floats, selected: Ints, indifferences: tuple[float, ...]) -> bool:
    """The members are feasible, match every feasible design, and are beaten by none."""
    points, excess = np.hsplit(means, [len(indifferences)])
    feasible = (excess <= 0).all(axis=1)
    members, others = points[selected], points[feasible, None] + indifferences
    matches = (members <= others).all(axis=2)
    beats = (others <= members).all(axis=2) & ~matches
    return bool(feasible[selected].all() and matches.any(axis=1).all() and not beats.any())


def waits(costs: Floats, means: Floats, correlation: float) -> Problem:
    """Fixed costs against exponential waits."""

    def output(designs: Ints, z: Floats) -> Floats:
        return np.column_stack([costs[designs], -means[designs] * log_ndtr(z[:, 1])])

    return scored(np.column_stack([costs, means]), output, correlation)


def events(costs: Floats, chances: Floats, correlation: float) -> Problem:
    """Fixed costs against the chance of a yes."""

    def output(designs: Ints, z: Floats) -> Floats:
        return np.column_stack([costs[designs], z[:, 1] < ndtri(chances[designs])])

    return scored(np.column_stack([costs, chances]), output, correlation)


@dataclass(frozen=True)
class Case:
    problem: Problem
    indifferences: tuple[float, ...]


_INVENTORY, _STAFFING = resampled(inventory_table, list), resampled(staffing_table, list)

CASES = {
    "25 designs": Case(normal(TWENTY_FIVE, 8), (0, 0, 0)),
    "Inventory, to 1 and 0.02": Case(_INVENTORY, (1, 0.02)),
    "Inventory, to 0.5 and 0.01": Case(_INVENTORY, (0.5, 0.01)),
    "Staffing, wait to 0.25": Case(_STAFFING, (0, 0.25)),
}
