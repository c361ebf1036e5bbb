"""How sure the answer is, and what to do next."""

import numpy as np

from simselect_protos.display.terms import is_improvement
from simselect_protos.figures import percent, plural
from simselect_server.report.summary.case import Case

# A forecast of more than this many times the runs made so far comes with a cheaper way out.
_COSTLY_GROWTH = 10


def confidence(case: Case) -> str:
    found, terms = case.found, case.terms
    if found.confidence is None:
        return "the runs are too few to give a confidence"
    indifference = terms.indifferences.get(terms.objective)
    scope = " that none is feasible" * bool(terms.limits and not found.selected.size)
    if case.is_partial and not scope:
        scope = " among the finalists" if found.guaranteed else " among those tried"
    if terms.has_baseline and found.selected.size == 1 and not terms.is_front:
        scope = f" that it is the best{scope}"  # or it would seem to be about the improvement
    if terms.is_front and terms.indifferences:
        scope += ", to within the indifferences,"
    elif indifference is not None and found.selected.size:
        scope += f", to within {terms.amount(indifference, None, terms.objective)},"
    if found.guaranteed:
        return f"the confidence{scope} is {percent(found.confidence)}, guaranteed"
    return f"the estimated confidence{scope} is {percent(found.confidence)}"


def next_step(case: Case, once_sure: str = "") -> str:
    found, settings, stop_reason = case.found, case.answer.row.settings, case.stop_reason
    if found.confidence is None:
        return f"make more {case.units} before you choose"
    if stop_reason == "tie":
        return _after_a_tie(case, once_sure)
    if stop_reason != "confidence" and settings.confidence is not None:
        if stop_reason is None:
            return "keep running until the study finishes"
        if found.confidence >= 0.95:
            asked = percent(settings.confidence)
            return f"extend the study to confirm the {asked} that you asked for"
    if stop_reason == "confidence" or found.confidence >= 0.95:
        return once_sure or _once_sure(case)
    return _to_be_surer(case)


def _after_a_tie(case: Case, once_sure: str) -> str:
    """Advise after a tie or, under constraints or objectives, after a call that is too close."""
    may_be_close_call = case.terms.limits or case.terms.is_front
    if may_be_close_call and (case.found.confidence or 0) < 0.95:
        return "more runs cannot settle so close a call, so ask again with an indifference"
    if may_be_close_call and not case.found.tied:
        return once_sure or _once_sure(case)
    return "choose among the tied designs on other grounds"


def _once_sure(case: Case) -> str:
    if case.terms.is_front and case.found.selected.size > 1:
        return "choose among them by which output matters more to you"
    if case.terms.has_baseline and case.at(0).baseline and case.top == 1:
        return "keep the baseline"
    if case.is_partial:
        return f"more {case.units} would help only by trying other designs"
    if _gain_is_in_doubt(case):
        return "keep the baseline, or make more runs to look for a gain"
    return f"no more {case.units} are needed to choose"


def _gain_is_in_doubt(case: Case) -> bool:
    """Say whether the baseline may be kept, and nothing is shown to beat it."""
    if not case.found.selected.size or case.terms.is_front or case.found.guaranteed:
        return False
    if case.baseline() is None or not case.at(0).HasField("improvement"):
        return False
    return not (is_improvement(case.at(0)) or case.baseline_fault())


def _to_be_surer(case: Case) -> str:
    if case.stop_reason == "precision":  # extending the study would add no runs
        advice = "ask again with a finer precision to be surer"
        return f"keep the baseline for now, or {advice}" if _gain_is_in_doubt(case) else advice
    more = case.found.runs_to_95
    runs = plural(more, f"more {case.unit}") if more else f"more {case.units}"
    if _gain_is_in_doubt(case):
        return "keep the baseline for now, or make " + (
            f"about {runs} to reach 95%" if more else f"{runs} to be surer"
        )
    advice = f"to reach 95%, make about {runs}" if more else f"make {runs} to be surer"
    if more is None or more > _COSTLY_GROWTH * case.answer.progress.spent:
        advice += _way_out(case)
    return advice


def _way_out(case: Case) -> str:
    """Say how little is at stake: the most by which any rival may be better."""
    found, terms = case.found, case.terms
    if terms.is_front:
        is_exact = terms.indifferences.keys() < terms.directions.keys()
        return ", or give an indifference for each objective" * is_exact
    loss = -float(np.min(found.gap_low[found.order]))
    if case.top > 1 or terms.limits or not loss > 0:
        return ""
    amount = terms.amount(loss, loss, terms.objective)
    return f", or accept it if a loss of up to {amount} does not matter"
