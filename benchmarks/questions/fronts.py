"""Measure fronts, and write docs/measurements/fronts.md."""

import sys

from benchmarks.command import measure
from benchmarks.questions import front_budgets, front_honesty

PAGE = "measurements/fronts.md"
PARTS = {
    "planning": (PAGE, [front_budgets.planning]),
    "savings": (PAGE, [front_budgets.twenty_five, front_budgets.savings]),
    "confidence": (PAGE, [front_honesty.populations, front_honesty.fixed_problems]),
    "stopping": (PAGE, [front_honesty.stopping]),
}

if __name__ == "__main__":
    sys.exit(measure("python -m benchmarks.questions.fronts", __doc__, PARTS))
