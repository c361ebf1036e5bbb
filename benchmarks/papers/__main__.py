"""Rerun the papers' experiments, and write the tables and plots of their page."""

import sys

from benchmarks.command import measure
from benchmarks.papers import experiments, few_designs, guarantees, ordinal, scale
from benchmarks.papers.page import PAGE

PARTS = {
    "few-designs": (PAGE, (few_designs.three_designs, few_designs.five_and_ten_designs)),
    "experiments": (PAGE, (experiments.first_experiment, experiments.runs_needed)),
    "guarantees": (PAGE, (guarantees.constants, guarantees.hardest_case, guarantees.costs)),
    "ordinal": (PAGE, (ordinal.search, ordinal.whole_studies)),
    "scale": (PAGE, (scale.planning, scale.grid_memory)),
}

if __name__ == "__main__":
    sys.exit(measure("python -m benchmarks.papers", __doc__, PARTS))
