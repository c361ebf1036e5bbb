"""Rules that are told the true means, to show how well any allocation could do."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from simselect_protos.kinds import REAL, ListOf, Whole
from simselect_server.procedures.base import Assessment, Goal, Memory, Note
from simselect_server.procedures.budget.base import BudgetOptions, FixedBudget
from simselect_server.procedures.data.arrays import Floats
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.options import Options, RefusalError

_NUMBERS = ListOf(REAL, "a list of finite numbers")


@dataclass(frozen=True)
class YardstickOptions(BudgetOptions):
    initial: Annotated[int, Whole(1)] = 10
    means: Annotated[list[float] | None, _NUMBERS] = None
    stds: Annotated[list[float] | None, _NUMBERS] = None


class Yardstick(FixedBudget):
    assumptions = (
        "It is told the true means and deviations of independent normal outputs, "
        "so it is a yardstick for other rules and no way to find the best design."
    )
    options_class: ClassVar[type[Options]] = YardstickOptions

    def __init__(self, goal: Goal, options: YardstickOptions) -> None:
        name = options.procedure
        if goal.confidence is not None or goal.indifference is not None:
            raise RefusalError(
                f"Procedure {name!r} spends its whole budget and takes no confidence or "
                "indifference. Leave them out, or use 'auto'."
            )
        self.means = goal.sign * _one_for_each(options, "means", goal.designs)
        self.stds = _one_for_each(options, "stds", goal.designs)
        if self.stds.min() < 0:
            raise options.bad("stds", "a list of numbers that are not negative")
        super().__init__(goal, options)

    def assess(self, evidence: Evidence, memory: Memory, stop_reason: str | None) -> Assessment:
        answer = super().assess(evidence, memory, stop_reason)
        answer.notes.append(
            Note(
                "This procedure is a yardstick: it placed its runs knowing the true means, so its "
                "selection and confidence are no evidence of which design is best."
            )
        )
        return answer


def _one_for_each(options: Options, name: str, designs: int) -> Floats:
    numbers = getattr(options, name)
    if numbers is None:
        raise RefusalError(
            f"Procedure {options.procedure!r} is a yardstick that needs the options 'means' and "
            "'stds': the true values for each design. If you do not know them, use 'auto'."
        )
    if len(numbers) != designs:
        raise options.bad(name, f"a list of {designs:,} numbers, one for each design")
    if not (np.abs(numbers) <= 1e300).all():
        raise options.bad(name, _NUMBERS.expected)
    return np.array(numbers)
