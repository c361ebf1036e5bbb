"""How the intervals stand to the precision that was asked for."""

from typing import NamedTuple

import numpy as np

from simselect_protos.figures import figure
from simselect_server.procedures.base import Estimates
from simselect_server.report.summary.case import Case


class Widths(NamedTuple):
    precise_designs: int
    # The interval that is furthest from what was asked, as a clause.
    widest: str


def widths_of(case: Case) -> Widths:
    found, terms = case.found, case.terms
    columns = {0: Estimates(found.estimate, found.low, found.high)} | found.columns
    is_precise = np.ones(found.order.size, dtype=bool)
    worst, widest = 0.0, "the runs are too few for an interval"
    for wanted in case.answer.question.precisions:
        if wanted.column not in columns:
            is_precise &= case.stop_reason == "precision"
            continue
        mean, low, high = (each[found.order] for each in columns[wanted.column])
        scale = np.abs(mean) if wanted.relative else np.ones(mean.size)
        is_precise &= (high - low) / 2 <= wanted.half_width * scale
        with np.errstate(divide="ignore", invalid="ignore"):
            width = float(np.nan_to_num((high - low) / 2 / scale, posinf=0).max())
        if width / wanted.half_width > worst:
            worst, output = width / wanted.half_width, wanted.output or terms.objective
            shown = f"{figure(100 * width, 100 * width)}%"
            shown = shown if wanted.relative else terms.amount(width, width, output)
            widest = (
                f"{terms.mean_of(output)} is known to within {shown}, "
                f"not {terms.precision_wanted(output)}"
            )
    return Widths(int(is_precise.sum()), widest)
