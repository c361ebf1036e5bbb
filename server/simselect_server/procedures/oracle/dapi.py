"""Dynamic allocation with perfect information, also called TODA (Chen, He and Fu, 2006)."""

import numpy as np

from simselect_server.procedures.base import WAIT, Decision, Goal, Memory, Stage
from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.oracle.base import Yardstick, YardstickOptions


class Dapi(Yardstick):
    method = (
        "DAPI (Chen, He and Fu, 2006) knows the true means, and makes one run at a time: "
        "the one most likely to leave the truly best design in the lead."
    )

    def __init__(self, goal: Goal, options: YardstickOptions) -> None:
        super().__init__(goal, options)
        if self.increment != 1:
            raise options.bad("increment", "1, since each run depends on the one before")

    def default_increment(self) -> int:
        return 1

    def next_stage(self, evidence: Evidence, memory: Memory, slots: Ints, runs: int) -> Decision:
        if evidence.spent_on_runs_out:
            return WAIT
        chosen = _next_design(
            evidence.mean[slots], evidence.count[slots], self.means[slots], self.stds[slots]
        )
        return Stage(slots[chosen : chosen + 1], np.ones(1, dtype=np.int64))


def _next_design(mean: Floats, count: Ints, true_mean: Floats, true_std: Floats) -> int:
    best = int(true_mean.argmin())
    gaps = mean - mean[best]
    gaps[best] = np.inf
    rival = int(gaps.argmin())
    if rival == best:
        return best
    # Phi(Q_i) is the chance that one more run of i leaves the best ahead of it, or of its rival.
    room = count * gaps + (true_mean - mean[best])
    room[best] = count[best] * gaps[rival] + (mean[rival] - true_mean[best])
    with np.errstate(over="ignore"):
        q = np.divide(room, true_std, out=np.copysign(np.inf, room), where=true_std > 0)
    if gaps[rival] >= 0:
        return int(q.argmax())
    return best if q[best] >= q[rival] else rival
