"""The default: whichever of two rules suits the goal."""

from simselect_server.procedures.auto_budget import AutoBudget
from simselect_server.procedures.base import Goal


class Auto(AutoBudget):
    @classmethod
    def stands_for(cls, goal: Goal) -> str:
        return "auto-budget"
