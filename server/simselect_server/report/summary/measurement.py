"""Sentences for a study that is there to measure its designs, not to choose among them."""

from simselect_protos.display.terms import listed
from simselect_server.report.summary.advice import confidence, next_step
from simselect_server.report.summary.case import Case, clauses
from simselect_server.report.summary.choice import margin_clause
from simselect_server.report.summary.widths import widths_of


def measurement(case: Case) -> list[str]:
    terms, best, count = case.terms, case.at(0), case.answer.row.design_count
    output = next(iter(terms.precisions), terms.objective)
    output = output if terms.reading(best, output).mean is not None else terms.objective
    value = case.difference(terms.reading(best, output), output)
    if case.answer.counts_observations:
        return [f"the predicted mean of {best.name!r} is {value}"]
    mean = f"the {terms.mean_of(output)} of {best.name!r} is {value}"
    if not terms.precisions:
        alone = "there is no other design to compare with"
        return [mean, clauses(margin_clause(case), confidence(case)) if terms.limits else alone]
    wanted = listed([terms.precision_wanted(each) for each in terms.precisions])
    means = listed([terms.mean_of(each) for each in terms.precisions])
    if len({terms.precision_wanted(each) for each in terms.precisions}) == 1:
        wanted = terms.precision_wanted(next(iter(terms.precisions)))
    known = f"{means} {'is' if len(terms.precisions) == 1 else 'are'} known to within {wanted}"
    widths = widths_of(case)
    if count == 1:
        missed = f"that is short of the precision asked for: {widths.widest}"
        state = f"{known}, as asked" if widths.precise_designs else missed
        return [mean, state, next_step(case)]
    extreme = "highest" if terms.better(terms.objective) == "higher" else "lowest"
    lead = case.difference(terms.reading(best, terms.objective), terms.objective)
    precise = "all" if widths.precise_designs == count else f"{widths.precise_designs:,} of"
    return [
        f"{known} for {precise} {count:,} designs",
        f"the {extreme} {terms.mean_of(terms.objective)} is {lead}, for {best.name!r}",
        next_step(case),
    ]
