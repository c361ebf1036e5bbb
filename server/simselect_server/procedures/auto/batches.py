"""Means of consecutive runs, which are nearer to normal than the runs themselves."""

import numpy as np

from simselect_server.procedures.data.arrays import ranges
from simselect_server.procedures.data.evidence import Evidence


def batched(evidence: Evidence, size: int) -> Evidence:
    """Return the study as if each `size` replications in a row were one run, giving their mean.

    A batch has a result once none of its runs, nor any earlier one, is out.
    """
    if size == 1:
        return evidence
    slots = np.arange(evidence.size)
    whole = evidence.settled() // size
    sums = []
    for column in range(evidence.columns):
        owners, replications, values = evidence.column(column).flat(slots)
        # Sorted, so that batches of the same values have the same mean to the last bit.
        rows = np.sort(values[replications <= (whole * size)[owners]].reshape(-1, size), axis=1)
        sums.append(np.nansum(rows, axis=1))
    known = np.count_nonzero(~np.isnan(rows), axis=1)
    kept = known > 0
    view = Evidence(evidence.size, columns=evidence.columns)
    view.record(
        slots.repeat(whole)[kept],
        ranges(np.ones_like(whole), whole)[kept],
        np.column_stack(sums)[kept] / known[kept, None],
    )
    out = np.stack([evidence.out_slots, (evidence.out_replications - 1) // size + 1])
    view.set_out(*np.unique(out, axis=1))
    view.issued = evidence.issued // size
    view.active, view.caveats = evidence.active, evidence.caveats
    return view
