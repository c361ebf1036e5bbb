"""What `auto` becomes with several objectives: it runs the designs in the front's closest calls."""

import numpy as np

from simselect_server.procedures.allocation import stage_of
from simselect_server.procedures.auto.budget import AutoBudget, AutoOptions
from simselect_server.procedures.auto.standings import (
    EXPLORATION,
    SETTLED_Z_SQUARED,
    round_runs,
    water_fill,
)
from simselect_server.procedures.base import Assessment, Decision, Finished, Goal, Memory, Note
from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.inference.stopping import LEAST_RUNS_TO_STOP
from simselect_server.procedures.options import RefusalError
from simselect_server.procedures.questions.answer import ANSWERS
from simselect_server.procedures.questions.baseline import baseline_slot
from simselect_server.procedures.questions.dominance import CERTAIN
from simselect_server.procedures.questions.feasible import Feasibility
from simselect_server.procedures.questions.front import Front

# Members and the baseline are what the analyst reads, so they never count as surer than this z^2.
_SHOWN_Z_SQUARED = 20.0
# With no budget, a call that lacks an indifference is given up on after this many runs of a design.
_MOST_RUNS_WITHOUT_INDIFFERENCE = 20_000
# Planning compares designs with members, so a stage has a run for every so many designs.
_DESIGNS_PER_STAGE_RUN = 20


class AutoFront(AutoBudget):
    method = (
        "Each stage runs the designs whose place on or off the front is most in doubt, "
        "comparing them on the same seeds where that helps."
    )
    answers = ANSWERS

    def __init__(self, goal: Goal, options: AutoOptions) -> None:
        if len(goal.question.objectives) < 2:
            raise RefusalError(f"Procedure {options.procedure!r} needs objectives. Use 'auto'.")
        super().__init__(goal, options)

    def next_stage(self, evidence: Evidence, slots: Ints, runs: int) -> Decision:
        among = np.zeros(evidence.size, dtype=bool)
        among[slots] = True
        front = Front.of(Feasibility.of(evidence, self.goal), among)
        if self.goal.confidence and front.may_stop(self.goal.confidence):
            return Finished("confidence")
        count = evidence.count[front.slots]
        have = count + evidence.pending[front.slots]
        z_squared, stuck = self._z_squared(front), front.feasibility.too_close[front.slots]
        if self.goal.budget is None and front.lacking_indifference:
            stuck = stuck | (count >= _MOST_RUNS_WITHOUT_INDIFFERENCE)
        if stuck.any() and z_squared[~stuck].min(initial=CERTAIN) >= SETTLED_Z_SQUARED:
            return Finished("tie")
        z_squared = np.where(stuck, 2 * CERTAIN, self._with_shown_designs(z_squared, front))
        # Count pending runs as if they will confirm what is known.
        sureness = np.maximum(z_squared, 0)
        scores = z_squared + sureness * (have / count - 1) + EXPLORATION * np.log(have + 2)
        extra = water_fill(scores, have / (sureness * have / count + EXPLORATION), runs)
        # No design's runs more than double.
        return stage_of(front.slots, round_runs(np.minimum(extra, have), runs))

    def assess(self, evidence: Evidence, memory: Memory, stop_reason: str | None) -> Assessment:
        answer = self.estimate(evidence, stop_reason)
        if self._wants_guarantee:
            text = "The confidence is an estimate, not a guarantee, because no guarantee covers "
            answer.notes.append(Note(text + "a front."))
        return answer

    def means(self, evidence: Evidence) -> Floats:
        """A front estimates the means of all its objectives itself."""
        return evidence.mean

    def _stage_size(self, evidence: Evidence, designs: int) -> int:
        usual = super()._stage_size(evidence, designs)
        return self.increment or max(usual, designs // _DESIGNS_PER_STAGE_RUN)

    def _z_squared(self, front: Front) -> Floats:
        """Return for each design the z^2 of one call that is as risky as its part in all of them.

        It is negative for a design with a large part in several close calls.
        """
        calls, size = front.calls, front.slots.size
        too_close = front.feasibility.too_close[front.slots]
        risk = np.exp(-calls.z_squared / 2) * ~too_close[calls.design]
        # Doubled, so that an even share counts in full for each of the two designs.
        total = np.bincount(calls.design, 2 * risk * calls.design_share, size)
        total = total + np.bincount(calls.member, 2 * risk * (1 - calls.design_share), size)
        z_squared: Floats = -2 * np.log(total + np.exp(-front.lone_doubts / 2))
        return z_squared

    def _with_shown_designs(self, z_squared: Floats, front: Front) -> Floats:
        shown = front.slots == baseline_slot(front.evidence, self.goal)
        shown[front.members] = True
        few = front.evidence.count[front.slots] < LEAST_RUNS_TO_STOP
        most = np.where(few, _SHOWN_Z_SQUARED / 4, _SHOWN_Z_SQUARED)
        return np.where(shown, np.minimum(z_squared, most), z_squared)
