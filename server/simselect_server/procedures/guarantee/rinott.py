"""Rinott's two-stage procedure (1978)."""

import numpy as np

from simselect_server.procedures.base import Assessment, Decision, Memory
from simselect_server.procedures.data.arrays import Ints
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.guarantee.base import Guarantee, cost_note
from simselect_server.procedures.guarantee.two_stage import FirstStage, SecondStage


class Rinott(Guarantee):
    method = (
        "Rinott's procedure (1978) measures each design's noise in a first stage, "
        "then gives it as many runs as that noise calls for."
    )
    assumptions = (
        "Outputs are normal and all runs independent; the guarantee is for the case that the "
        "best design leads by at least the indifference."
    )

    def size_second_stage(self, first: FirstStage) -> SecondStage:
        return SecondStage.rinott(first, self.initial, self.terms)

    def plan(self, evidence: Evidence, memory: Memory, wanted: int = 1) -> Decision:
        slots = evidence.active.nonzero()[0]
        first_stage = self.terms.fill(evidence, slots, self.initial)
        return first_stage or self._after(evidence, slots).plan(evidence, self.terms)

    def survivors(self, evidence: Evidence, memory: Memory) -> Ints:
        second = self._second_stage(evidence)
        return second.slots if second else evidence.active.nonzero()[0]

    def assess(self, evidence: Evidence, memory: Memory, stop_reason: str | None) -> Assessment:
        answer = super().assess(evidence, memory, stop_reason)
        if second := self._second_stage(evidence):
            needed = second.runs_in_all(evidence)
            answer.details["runs_needed"] = int(needed) if needed < 2**53 else needed
            if stop_reason == "budget":
                answer.notes.append(cost_note(needed, exact=True))
        return answer

    def _second_stage(self, evidence: Evidence) -> SecondStage | None:
        """Return the second stage, or None until the first is in."""
        slots = evidence.active.nonzero()[0]
        if not slots.size or evidence.count[slots].min() < self.initial:
            return None
        return self._after(evidence, slots)

    def _after(self, evidence: Evidence, slots: Ints) -> SecondStage:
        count = np.full(slots.size, self.initial)
        return self.size_second_stage(FirstStage.read(evidence, slots, count))
