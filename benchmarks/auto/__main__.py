"""Measure `auto`: the tables of docs/auto.md and docs/confidence.md, and the headline plot."""

import sys

from benchmarks.auto import against_optuna, budgets, calibration, guarantees, planning
from benchmarks.command import measure

PARTS = {
    "headline": ("auto.md", [budgets.headline]),
    "savings": ("auto.md", [budgets.savings]),
    "problems": ("auto.md", [budgets.problems]),
    "optuna": ("auto.md", [against_optuna.compare]),
    "workers": ("auto.md", [budgets.workers]),
    "planning": ("auto.md", [planning.costs]),
    "estimates": ("confidence.md", [calibration.populations]),
    "guarantees": ("confidence.md", [guarantees.hardest_cases]),
}

if __name__ == "__main__":
    sys.exit(measure("python -m benchmarks.auto", __doc__, PARTS))
