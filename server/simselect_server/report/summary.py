"""The answer in plain words."""

import math

import numpy as np

from simselect_protos.figures import figure, percent, plural
from simselect_server.studies.results.answer import Answer

_CONTENDERS_NAMED = 2


def summary(answer: Answer) -> str:
    assessment = answer.assessment
    if not assessment.order.size:
        failed = answer.progress.stop_reason == "failed"
        return "There is no answer: every design failed." if failed else "There is no result yet."
    spent = plural(answer.progress.spent, "observation" if answer.counts_observations else "run")
    if answer.counts_observations:
        spent += f", at position {assessment.details['point']:,}"
        if answer.row.design_count == 1:
            return f"After {spent}, {_prediction(answer)}."
    text = f"After {spent}, {_selection(answer)}{_contenders(answer)}; {_sureness(answer)}"
    if assessment.runs_to_95 and not assessment.guaranteed:
        text += f", and about {plural(assessment.runs_to_95, 'more run')} would reach 95%"
        text += " if the lead holds"
    return text + "."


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
    assessment, top = answer.assessment, answer.row.top
    order = assessment.order
    so_far = "" if answer.progress.stop_reason else " so far"
    if top > 1:
        chosen = order[:top]
        text = f"the best {chosen.size} designs{so_far} are {answer.names(chosen, chosen.size)}"
        return text + _margin(answer) if order.size > top else text
    best = order[0]
    mean = figure(answer.sign * assessment.estimate[best], assessment.std_error[best])
    if assessment.tied:
        tied = answer.names(assessment.tied, len(assessment.tied))
        return f"{tied} are tied for best so far, with mean {mean}"
    text = f"the best design{so_far} is {answer.name(best)!r}, with mean {mean}"
    return text + _lead(answer) if order.size > 1 else text


def _lead(answer: Answer) -> str:
    assessment = answer.assessment
    best, runner_up = assessment.order[:2]
    gap = assessment.estimate[runner_up] - assessment.estimate[best]
    low, high = assessment.gap_low[runner_up], assessment.gap_high[runner_up]
    error = (high - low) / 4 if math.isfinite(high - low) else None
    if not gap:
        return f", level with {answer.name(runner_up)!r}"
    text = f", ahead of {answer.name(runner_up)!r} by {figure(gap, error)}"
    if error is None:
        return text
    return f"{text} (95% interval {figure(low, error)} to {figure(high, error)})"


def _margin(answer: Answer) -> str:
    """Of the last design selected over the first that is not."""
    assessment, top = answer.assessment, answer.row.top
    last, next_best = assessment.order[top - 1 : top + 1]
    gap = assessment.estimate[next_best] - assessment.estimate[last]
    lead = f"ahead of it by {figure(gap, assessment.std_error[last])}" if gap else "level with it"
    return f"; next is {answer.name(next_best)!r}, and {answer.name(last)!r} is {lead}"


def _contenders(answer: Answer) -> str:
    assessment = answer.assessment
    if assessment.confidence is None or assessment.guaranteed:
        return ""
    rivals = assessment.contenders[answer.row.top :]
    rivals = rivals[~np.isin(rivals, assessment.tied)]
    if not rivals.size:
        return ""
    named = rivals.size <= _CONTENDERS_NAMED
    who = answer.names(rivals, rivals.size) if named else plural(rivals.size, "other design")
    return f"; {who} {'is' if rivals.size == 1 else 'are'} not ruled out"


def _sureness(answer: Answer) -> str:
    assessment, row = answer.assessment, answer.row
    if row.design_count <= row.top:
        return "there is no other to compare with"
    if assessment.confidence is None:
        return "the runs are too few to say how sure that is"
    claim = "this is right"
    if row.indifference is not None:
        claim += f" to within {figure(row.indifference)}"
    if assessment.guaranteed:
        return f"the confidence that {claim} is {percent(assessment.confidence)}, guaranteed"
    return f"the estimated confidence that {claim} is {percent(assessment.confidence)}"
