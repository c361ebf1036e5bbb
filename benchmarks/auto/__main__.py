"""Measure `auto` and the stated confidence, and write their pages under docs/measurements."""

import sys

from benchmarks.auto import against_optuna, budgets, calibration, guarantees, planning, tuning
from benchmarks.command import measure

AUTO, CONFIDENCE = "measurements/auto.md", "measurements/confidence.md"
PARTS = {
    "headline": (AUTO, [budgets.headline]),
    "savings": (AUTO, [budgets.savings]),
    "problems": (AUTO, [budgets.problems]),
    "optuna": (AUTO, [against_optuna.compare]),
    "workers": (AUTO, [budgets.workers]),
    "planning": (AUTO, [planning.costs]),
    "estimates": (CONFIDENCE, [calibration.populations, calibration.examples]),
    "stopping": (CONFIDENCE, [calibration.stopping]),
    "forecasts": (CONFIDENCE, [calibration.forecasts]),
    "constants": (CONFIDENCE, [tuning.constants]),
    "guarantees": (CONFIDENCE, [guarantees.hardest_cases]),
}

if __name__ == "__main__":
    sys.exit(measure("python -m benchmarks.auto", __doc__, PARTS))
