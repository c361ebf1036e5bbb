"""Many workers whose runs take longer the larger their outputs, so small values are told first."""

import heapq
from collections import deque
from copy import copy
from dataclasses import dataclass, field

import numpy as np

from benchmarks.driver import Trial
from simselect_server.procedures.base import Finished, Stage
from simselect_server.procedures.data.arrays import ranges


@dataclass
class Workers:
    """A run takes exp(output / `scale`). Runs are handed out as a study does it, in rounds."""

    trial: Trial
    count: int
    scale: float
    now: float = 0.0
    worked: float = 0.0
    _planned: deque = field(default_factory=deque)
    _out: list = field(default_factory=list)
    _told: list = field(default_factory=list)

    def run(self) -> float:
        """Finish the study. Returns the share of their time for which the workers were busy."""
        while True:
            while len(self._out) < self.count and (self._planned or self._plan()):
                duration, *run = self._planned.popleft()
                self.worked += duration
                heapq.heappush(self._out, (self.now + duration, *run))
            if not self._out:
                return self.worked / (self.now * self.count)
            self.now, *run = heapq.heappop(self._out)
            self._told.append(run)

    def _plan(self) -> bool:
        trial, evidence = self.trial, self.trial.evidence
        if self._told:
            evidence.record(*map(np.array, zip(*self._told, strict=True)))
            self._told.clear()
        evidence.set_out(*np.array([run[1:3] for run in self._out], np.int64).reshape(-1, 2).T)
        memory = copy(trial.memory)
        wanted = self.count - len(self._out) if self._out else 1
        decision = trial.procedure.plan(evidence, memory, wanted)
        if isinstance(decision, Finished) and not self._out:
            trial.memory, trial.stop_reason = memory, decision.reason
        if not isinstance(decision, Stage):
            return False
        trial.memory = memory
        rounds = ranges(np.zeros_like(decision.counts), decision.counts).argsort(kind="stable")
        slots = decision.designs.repeat(decision.counts)[rounds]
        firsts = evidence.issue(decision.designs, decision.counts)
        replications = ranges(firsts, decision.counts)[rounds]
        values = trial.simulate(slots, replications)
        columns = (np.exp(values / self.scale), slots, replications, values)
        self._planned.extend(zip(*(column.tolist() for column in columns), strict=True))
        return True
