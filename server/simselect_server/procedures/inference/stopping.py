"""When a study may stop on an estimated confidence: equation 9 of docs/confidence-model.md.

A study that looks after every stage has many chances to catch a lucky lead, so this rule is
stricter than the confidence that is shown.
"""

import math

from simselect_server.procedures.inference.posterior import Contest

# Fewer runs of a selected design cannot show its skew or its rare events.
LEAST_RUNS_TO_STOP = 10


def risk_allowed(confidence: float, runs: float) -> float:
    """Return the p-value that one look may accept. Its sum over all doublings of runs is finite."""
    return (1 - confidence) / math.log(max(runs, LEAST_RUNS_TO_STOP)) ** 2


def may_stop(contest: Contest, confidence: float, runs: int) -> bool:
    """Say whether the selection is sure enough. `runs` is the fewest of any selected design."""
    # The p-value is cheap, and most calls end at it.
    return (
        runs >= LEAST_RUNS_TO_STOP
        and contest.closest_p_value() <= risk_allowed(confidence, runs)
        and contest.probability_right() >= confidence
    )
