"""The answer in three short sentences: what is best, how sure that is, and what to do next."""

import math

import numpy as np

from simselect_protos.figures import figure, percent, plural
from simselect_server.studies.results.answer import Answer

# A forecast of more than this many times the runs made so far comes with a cheaper way out.
_COSTLY_GROWTH = 10


def summary(answer: Answer) -> str:
    assessment = answer.assessment
    if not assessment.order.size:
        failed = answer.progress.stop_reason == "failed"
        return "There is no answer: every design failed." if failed else "There is no result yet."
    spent = plural(answer.progress.spent, _unit(answer))
    if answer.counts_observations:
        spent += f", at position {assessment.details['point']:,}"
        if answer.row.design_count == 1:
            return f"After {spent}, {_prediction(answer)}."
    selection = f"After {spent}, {_selection(answer)}."
    if answer.row.design_count <= answer.row.settings.top:
        return f"{selection} There is no other design to compare with."
    sureness = ", and ".join(filter(None, [_lead(answer), _confidence(answer)]))
    return f"{selection} {sureness[0].upper()}{sureness[1:]}. {_next_step(answer)}."


def _unit(answer: Answer) -> str:
    return "observation" if answer.counts_observations else "run"


def _mean_output(answer: Answer) -> str:
    return f"mean {answer.question.objectives[0].output or 'output'}"


def _prediction(answer: Answer) -> str:
    """A lone design under `sdba` is there to be measured, not chosen."""
    found = answer.assessment
    error = found.std_error[0]
    mean = figure(answer.sign * found.estimate[0], error)
    text = f"the predicted mean of {answer.name(0)!r} is {mean}"
    if math.isnan(error):
        return text
    low, high = sorted(answer.sign * end[0] for end in (found.low, found.high))
    return f"{text} (95% interval {figure(low, error)} to {figure(high, error)})"


def _selection(answer: Answer) -> str:
    assessment, top = answer.assessment, answer.row.settings.top
    so_far = "" if answer.progress.stop_reason else " so far"
    if top > 1:
        chosen = assessment.order[:top]
        names = answer.names(chosen, chosen.size)
        return f"the best {chosen.size} designs{so_far} by {_mean_output(answer)} are {names}"
    best = assessment.order[0]
    mean = figure(answer.sign * assessment.estimate[best], assessment.std_error[best])
    if assessment.tied:
        tied = answer.names(assessment.tied, len(assessment.tied))
        return f"{tied} are tied for best so far, with {_mean_output(answer)} {mean}"
    return f"the best design{so_far} is {answer.name(best)!r}, with {_mean_output(answer)} {mean}"


def _lead(answer: Answer) -> str:
    """Describe the lead of the last selected design over the first that is not selected."""
    assessment, top = answer.assessment, answer.row.settings.top
    if assessment.order.size <= top or (assessment.tied and top == 1):
        return ""
    last, rival = assessment.order[top - 1 : top + 1]
    subject = "it" if top == 1 else "the last of them"
    gap = assessment.estimate[rival] - assessment.estimate[last]
    if not gap:
        return f"{subject} is level with {answer.name(rival)!r}"
    low, high = assessment.gap_low[rival], assessment.gap_high[rival]
    error = (high - low) / 4 if math.isfinite(high - low) else None
    verb = "leads" if gap > 0 else "trails"
    text = f"{subject} {verb} {answer.name(rival)!r} by {figure(abs(gap), error)}"
    if error is None or top > 1 or gap < 0:
        return text
    return f"{text} (95% interval {figure(low, error)} to {figure(high, error)})"


def _confidence(answer: Answer) -> str:
    assessment, indifference = answer.assessment, answer.question.objectives[0].indifference
    if assessment.confidence is None:
        return "the runs are too few to give a confidence"
    within = "" if indifference is None else f", to within {figure(indifference)},"
    if assessment.guaranteed:
        return f"the confidence{within} is {percent(assessment.confidence)}, guaranteed"
    return f"the estimated confidence{within} is {percent(assessment.confidence)}"


def _next_step(answer: Answer) -> str:
    assessment, row, stop_reason = answer.assessment, answer.row, answer.progress.stop_reason
    units = f"{_unit(answer)}s"
    if assessment.confidence is None:
        return f"Make more {units} before you choose"
    if stop_reason == "tie":
        return "Choose among the tied designs on other grounds"
    if stop_reason != "confidence" and row.settings.confidence is not None:
        if stop_reason is None:
            return "Keep running until the study finishes"
        if assessment.confidence >= 0.95:
            asked = percent(row.settings.confidence)
            return f"Extend the study to confirm the {asked} that you asked for"
    if stop_reason == "confidence" or assessment.confidence >= 0.95:
        if answer.listing.size < row.design_count:
            return f"More {units} would help only by trying other designs"
        return f"No more {units} are needed to choose"
    more = assessment.runs_to_95
    if more is None:
        advice = f"Make more {units} to be surer"
    else:
        advice = f"To reach 95%, make about {plural(more, f'more {_unit(answer)}')}"
    if more is None or more > _COSTLY_GROWTH * answer.progress.spent:
        advice += _way_out(answer)
    return advice


def _way_out(answer: Answer) -> str:
    """Say how little is at stake, by the most that any rival's gap interval lets it be better."""
    assessment = answer.assessment
    loss = -float(np.min(assessment.gap_low[assessment.order]))
    if answer.row.settings.top > 1 or not loss > 0:
        return ""
    return f", or accept it if a loss of up to {figure(loss, loss)} does not matter"
