"""A check on the model: the leader's neighbours are run until their own results rule them out.

A model can dismiss a design unseen, or for one seed's luck. A poll, as in pattern search (Audet and
Dennis, 2002), trusts only paired runs.
"""

import numpy as np
from scipy.special import stdtrit

from simselect_server.procedures.data.arrays import Ints
from simselect_server.procedures.search.model import Model

# A neighbour is run up to this share of the leader's runs.
_SHARE_OF_LEADER = 0.25
_LEAST_RUNS_TO_RULE_OUT = 3
_RULED_OUT = 0.98
_MOST_NEIGHBOURS = 60


def poll(model: Model, most: int) -> tuple[Ints, Ints]:
    """Return neighbours of the leader, and up to `most` runs in all for them."""
    evidence, space, leader = model.evidence, model.goal.space, model.slots[model.leaders[0]]
    target = int(_SHARE_OF_LEADER * evidence.count[leader])
    if model.objectives > 1 or not target:
        return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64)
    designs = model.generator.permutation(space.neighbours(evidence.number(leader)))
    designs = designs[:_MOST_NEIGHBOURS]
    slots = evidence.slots_of(designs.tolist())
    have = np.append(evidence.count + evidence.pending, 0)[slots]
    wanted = np.minimum(target - have, np.maximum(have // 2, 1)).clip(min=0)
    for place in np.flatnonzero((wanted > 0) & (slots >= 0)):
        wanted[place] *= not _is_ruled_out(model, slots[place], leader)
    order = have.argsort(kind="stable")
    counts = np.diff(np.minimum(wanted[order].cumsum(), most), prepend=0)
    return designs[order][counts > 0], counts[counts > 0]


def _is_ruled_out(model: Model, slot: int, leader: int) -> bool:
    """Say whether a t test finds the design worse than the leader, or over a limit."""
    evidence = model.evidence
    if not evidence.active[slot]:
        return True
    for column in range(evidence.columns):
        own, leaders = evidence.column(column).table(
            np.array([slot, leader]), 1, evidence.latest[slot]
        )
        if not model.goal.common_seeds:
            leaders = evidence.column(column).mean[leader]
        excess = own - leaders if column < model.objectives else own
        excess = excess[~np.isnan(excess)]
        if excess.size >= _LEAST_RUNS_TO_RULE_OUT:
            error = excess.std(ddof=1) / np.sqrt(excess.size)
            if excess.mean() > stdtrit(excess.size - 1, _RULED_OUT) * error:
                return True
    return False
