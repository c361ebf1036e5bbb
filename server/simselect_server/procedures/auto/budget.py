"""What `auto` becomes with a budget: it runs the designs whose standing is least certain."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from simselect_protos.kinds import Whole
from simselect_server.procedures.allocation import apportion, stage_of, top_up
from simselect_server.procedures.auto.standings import Standings, ranking_means
from simselect_server.procedures.base import (
    MOST_RUNS,
    Assessment,
    Decision,
    Finished,
    Goal,
    Memory,
    Note,
    Procedure,
)
from simselect_server.procedures.budget.base import refuse_small_budget, required_budget
from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.options import Options
from simselect_server.procedures.questions.answer import assess, sure_enough

# From this many designs on, two first runs of each are enough, since their variances are pooled.
_MANY_DESIGNS = 50
# Planning reads every result, so stages grow with the study and the cost of a run stays flat.
_LEAST_STAGE = 10
_DESIGNS_PER_STAGE_RUN = 50
_STAGE_GROWTH_PARTS = 10
_RUNS_AFTER_FIRST_STAGE = 100_000
# A search is suggested if designs had so few runs each, and the confidence ended so low.
_FEW_RUNS_A_DESIGN, _DOUBTFUL = 5, 0.9
_SUGGEST_SEARCH = (
    "The budget gave each design only a few runs. If designs with similar parameters behave alike, "
    "a new study with procedure='search' will probably find a better design with the same budget."
)


@dataclass(frozen=True)
class AutoOptions(Options):
    initial: Annotated[int | None, Whole(2)] = None
    increment: Annotated[int | None, Whole(1)] = None


class AutoBudget(Procedure):
    method = (
        "Each stage runs the designs that are least surely ruled out, "
        "comparing them on the same seeds where that helps."
    )
    assumptions = "The confidence is an estimate that takes each design's mean as roughly normal."
    options_class = AutoOptions
    prefers_common_seeds = True

    def __init__(self, goal: Goal, options: AutoOptions) -> None:
        super().__init__(goal, options)
        question = goal.question
        has_indifference = goal.indifference or any(x.indifference for x in question.objectives)
        has_tolerance = any(each.tolerance for each in question.constraints)
        self._wants_guarantee = goal.confidence is not None and (has_indifference or has_tolerance)
        if not self._wants_guarantee:
            self.budget = required_budget(goal, options.procedure)
        elif has_indifference:
            self.budget = goal.budget or MOST_RUNS
        else:
            self.budget = goal.budget or runs_without_an_end(goal, options.initial or 2)
        designs = goal.designs - goal.added
        affords_three = designs < _MANY_DESIGNS and self.budget >= 5 * designs
        self.initial = options.initial or (3 if affords_three else 2)
        self.increment = options.increment
        refuse_small_budget(self.budget, designs, self.initial)

    def plan(self, evidence: Evidence, memory: Memory, wanted: int = 1) -> Decision:
        left = self.budget - evidence.committed
        if left <= 0:
            return Finished("budget")
        slots = active = evidence.active.nonzero()[0]
        runs = min(max(self._stage_size(evidence, slots.size), wanted), left)
        if evidence.count[slots].min() < self.initial:
            if first_stage := top_up(evidence, slots, self.initial, left):
                return first_stage
            # A few slow first runs should not hold the others up.
            slots = slots[evidence.count[slots] > 1]
        if 2 * slots.size < active.size:
            return self._with_nothing_to_compare(evidence, active, runs)
        return self.next_stage(evidence, slots, runs)

    def next_stage(self, evidence: Evidence, slots: Ints, runs: int) -> Decision:
        """Plan up to `runs` more runs among `slots`: the active designs with two results."""
        active = evidence.active.nonzero()[0]
        if slots.size <= self.goal.top:
            return self._with_nothing_to_compare(evidence, active, runs)
        standings = Standings.of(evidence, slots, self.goal)
        if self.goal.confidence and sure_enough(evidence, self.goal, standings.estimates()):
            return Finished("confidence")
        if slots.size == active.size and standings.only_ties_remain():
            return Finished("tie")
        return stage_of(slots, standings.allocate(runs))

    def assess(self, evidence: Evidence, memory: Memory, stop_reason: str | None) -> Assessment:
        answer = self.estimate(evidence, stop_reason)
        if self._wants_guarantee and self.goal.top > 1:
            answer.notes.append(
                Note(
                    "The confidence is an estimate, not a guarantee, because a guarantee covers "
                    f"one design only, not top={self.goal.top}."
                )
            )
        # Results that were all made elsewhere say nothing of how a budget should be spent.
        has_planned = evidence.spent > evidence.imported
        if stop_reason == "budget" and has_planned and self._search_would_help(answer):
            answer.notes.append(Note(_SUGGEST_SEARCH))
        return answer

    def estimate(self, evidence: Evidence, stop_reason: str | None) -> Assessment:
        return assess(evidence, self.goal, stop_reason, self.means(evidence))

    def means(self, evidence: Evidence) -> Floats:
        """Return the means that rank the designs, an entry a slot."""
        return ranking_means(evidence, self.goal)

    def _search_would_help(self, answer: Assessment) -> bool:
        """Say whether few runs a design left doubt, among designs that have neighbours."""
        designs = self.goal.designs
        return (
            designs >= _MANY_DESIGNS
            and self.budget <= _FEW_RUNS_A_DESIGN * designs
            and (answer.confidence or 0) < _DOUBTFUL
            and any(
                axis.positions is not None or axis.levels < designs for axis in self.goal.space.axes
            )
        )

    def _stage_size(self, evidence: Evidence, designs: int) -> int:
        since_first_stage = evidence.committed - self.initial * designs
        return self.increment or max(
            _LEAST_STAGE,
            designs // _DESIGNS_PER_STAGE_RUN,
            since_first_stage // _STAGE_GROWTH_PARTS,
        )

    def _with_nothing_to_compare(self, evidence: Evidence, slots: Ints, runs: int) -> Decision:
        if sure_enough(evidence, self.goal):
            return Finished("confidence")
        have = evidence.count[slots] + evidence.pending[slots]
        return stage_of(slots, apportion(np.ones(slots.size), have, runs))


def runs_without_an_end(goal: Goal, initial: int) -> int:
    """Return the cap for a study with no budget, and no indifference for its objective.

    Without one, two equal designs with a noisy objective would keep it going for ever.
    """
    return initial * goal.designs + _RUNS_AFTER_FIRST_STAGE
