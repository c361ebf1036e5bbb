"""How a design stands, by one rule for every sentence, table and chart."""

from typing import NamedTuple

from simselect_protos import simselect_pb2 as pb
from simselect_protos.display.terms import Terms, is_improvement, known

# With a smaller chance of being feasible, a design is ruled out: it is the tail of a 95% interval.
_NEGLIGIBLE_CHANCE = 0.025
# A design with this chance of being feasible is offered as the safer choice.
SAFE_CHANCE = 0.9


class Standing(NamedTuple):
    # The mark: "best", "baseline", "contender", "other" or "infeasible".
    kind: str
    text: str


def seems_infeasible(design: pb.DesignResult) -> bool:
    return design.HasField("feasible") and not design.feasible


def is_surely_infeasible(design: pb.DesignResult) -> bool:
    chance = known(design, "feasibility")
    return seems_infeasible(design) and chance is not None and chance < _NEGLIGIBLE_CHANCE


def may_miss_a_limit(design: pb.DesignResult, terms: Terms, *, guaranteed: bool) -> bool:
    """Say whether a selected design only seems to meet the constraints."""
    if guaranteed or not terms.limits:
        return False
    if not all(terms.surely_meets(design, limit) for limit in terms.limits):
        return True
    # Runs that all lie exactly on a limit have an interval of no width, yet leave doubt.
    return design.feasibility < SAFE_CHANCE and not any(map(terms.tolerance, terms.limits))


def chance_feasible(design: pb.DesignResult) -> str:
    """Write one decimal, rounded down so that no chance is shown as a certainty."""
    if not design.HasField("feasibility"):
        return "-"
    return f"{min(int(round(1000 * design.feasibility, 6)), 999) / 10:.1f}%"


def unselected_standing(design: pb.DesignResult, result: pb.Result, terms: Terms) -> Standing:
    """Return the mark and the word of a design that is not selected. One ruled out has no word."""
    if design.name == known(result, "closest"):
        return Standing("infeasible", "nearest miss")
    if is_surely_infeasible(design):
        return Standing("infeasible", "infeasible")
    if seems_infeasible(design):
        # A guarantee may drop a design that meets its limit by less than the tolerance.
        is_likely = design.feasibility >= 0.5
        return Standing("infeasible", "borderline" if is_likely else "seems infeasible")
    if design.contender:
        return Standing("contender", "fallback" if _is_fallback(design, terms) else "contender")
    return Standing("other", "")


def _is_fallback(design: pb.DesignResult, terms: Terms) -> bool:
    """Say whether a contender is surely behind, so wins only if those ahead miss a limit."""
    selects_one = bool(terms.limits) and not terms.is_front and terms.settings.top == 1
    return selects_one and design.gap_interval.low > 0


def gain_is_in_doubt(
    best: pb.DesignResult, baseline: pb.DesignResult | None, *, guaranteed: bool
) -> bool:
    """Say whether the baseline may be kept, and `best` is not shown to beat it.

    A guarantee keeps the baseline unless it is beaten, and so leaves no doubt.
    """
    if baseline is None or guaranteed or seems_infeasible(baseline) or is_improvement(best):
        return False
    return best.selected and best.HasField("improvement") and best.improvement >= 0
