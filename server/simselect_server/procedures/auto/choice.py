"""The default: whichever rule suits the goal."""

from simselect_server.procedures.auto.budget import AutoBudget
from simselect_server.procedures.base import Goal
from simselect_server.procedures.options import RefusalError

# The race behind `auto-guarantee` compares every pair of designs.
_MOST_DESIGNS_IN_A_RACE = 20_000


class Auto(AutoBudget):
    @classmethod
    def stands_for(cls, goal: Goal) -> str:
        if "precision" in goal.question.parts:
            return "auto-precision"
        if "objectives" in goal.question.parts:
            return "auto-front"
        # No procedure here has a guarantee for several designs; the result says so.
        may_guarantee = goal.confidence is not None and goal.top == 1
        if goal.question.parts:
            # An objective that turns out to be fixed needs no indifference.
            tolerances = (each.tolerance for each in goal.question.constraints)
            if may_guarantee and (goal.indifference or any(tolerances)):
                return "auto-constrained-guarantee"
            return "auto-constrained"
        if not (may_guarantee and goal.indifference):
            return "auto-budget"
        if goal.designs <= _MOST_DESIGNS_IN_A_RACE:
            return "auto-guarantee"
        if goal.common_seeds:
            raise RefusalError(
                f"A guarantee among more than {_MOST_DESIGNS_IN_A_RACE:,} designs needs "
                "independent seeds. Set common_seeds=False, or give a budget and leave out the "
                "confidence."
            )
        return "nsgs"
