"""Problems with several objectives, all minimised. Any further column is a limit's excess."""

from dataclasses import dataclass

import numpy as np
from benchmarks.questions.constrained_problems import (
    Problem,
    inventory_table,
    normal,
    resampled,
    scored,
    staffing_table,
)
from scipy.special import log_ndtr, ndtri

from simselect_server.procedures.base import Goal
from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.data.question import Constraint, Objective, Question

# Lee, Chew, Teng and Goldsman's (2010) test problem. Its front is designs 0, 1, 3, 4 and 8.
TWENTY_FIVE = np.array(
    [
        [8, 12, 14, 16, 4, 18, 10, 20, 22, 24, 26, 28, 30, 32, 26, 28, 32, 30, 34, 26, 28, 32, 30, 32, 30],
        [36, 32, 38, 46, 42, 40, 44, 34, 28, 40, 38, 40, 42, 44, 40, 42, 38, 40, 42, 44, 38, 40, 46, 44, 40],
        [60, 52, 54, 48, 56, 62, 58, 64, 68, 62, 64, 66, 62, 64, 66, 64, 66, 62, 64, 60, 66, 62, 64, 66, 64],
    ],
    dtype=float,
).T  # fmt: skip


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
    "25 designs, correlation 0.7": Case(normal(TWENTY_FIVE, 8, 0.7), (0, 0, 0)),
    "Inventory, to 1 and 0.02": Case(_INVENTORY, (1, 0.02)),
    "Inventory, to 0.5 and 0.01": Case(_INVENTORY, (0.5, 0.01)),
    "Inventory, to 0.25 and 0.005": Case(_INVENTORY, (0.25, 0.005)),
    "Staffing, wait to 0.25": Case(_STAFFING, (0, 0.25)),
}
