"""The answer among all the designs that were tried, from the model and from the final."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtr

from simselect_server.procedures.base import Assessment, Estimates
from simselect_server.procedures.data.arrays import Bools, Floats, Ints
from simselect_server.procedures.inference.intervals import t_quantile
from simselect_server.procedures.search.model import Model, barred_design

_DRAWS = 1000
# A design is ruled out once its chance of upsetting the answer is below this.
_RULED_OUT = 0.01
# Of the designs that are not fitted, only the most promising are drawn.
_MOST_UNFITTED_DRAWN = 300
# Outputs that repeat their values can be equal by chance for this many runs.
_RUNS_OF_A_TIE = 10
# The noise is estimated from neighbours too, which adds about this many degrees of freedom.
_BORROWED_DEGREES = 5
# The model is never quite right, and the design on which it errs most kindly tends to win.
_WIDENING = 1.15
# Designs are run for looking good, so the model errs most in favour of those with most runs. The
# errors of their gaps are drawn up to this many times as wide.
_WIDENING_OF_MOST_RUN = 1.7
# Contenders are not all level, so the best has this share of the luck of the best of many equals.
_SHARE_OF_WINNERS_LUCK = 0.7
# A design outside the final joins the front if no member beats it in this share of the draws.
_SURELY_UNBEATEN = 0.95
_LARGEST_FRONT = 100


class Beliefs:
    """The model's view of every tried design. Arrays follow `slots`, with the fitted ones first."""

    def __init__(self, model: Model) -> None:
        self._model, self._joint = model, model.joint()
        others, mean, std = model.unfitted()
        likely = model.preference.ranks(mean - 2 * std).argsort(kind="stable")
        self.slots = np.append(model.slots, others[likely])
        self._mean = np.vstack([self._joint.mean, mean[likely]])
        # The luck of common seeds moves every design's objective alike, so it is kept apart from
        # the warp, and `_std` is of the gaps to the leader.
        leader, covariance = model.leaders[0], self._joint.covariance
        self._has_luck = (np.arange(len(covariance)) < model.objectives) & model.goal.common_seeds
        shared = (covariance[:, leader, leader] - 2 * covariance[:, leader].T) * self._has_luck
        self._std = np.vstack([np.sqrt(np.maximum(self._joint.std**2 + shared, 0)), std[likely]])
        units = [
            each.unit * bool(noise.unit)
            for each, noise in zip(model.surfaces, model.noises, strict=True)
        ]
        self._luck = self._joint.std[leader] * units * self._has_luck
        # Until a design has been run twice, nothing shows how far off a mean may be.
        self._shows_noise = model.evidence.count[model.slots].max() > 1
        self.mean = model.unwarped(self._mean, self.slots)
        self._allowed = model.evidence.designs_of(self.slots) != barred_design(model.goal)

    def answer(
        self, among_finalists: Assessment, finalists: Ints, *, decides: bool, is_race: bool = False
    ) -> Assessment:
        """Widen the final's answer to every design. Unless the final `decides`, the model does.

        The confidence of a race covers only the finalists, so no other design joins its front.
        """
        model, goal = self._model, self._model.goal
        answer, draws = self._estimates(), self._draws()
        ran, joined = finalists[among_finalists.order], finalists[:0]
        if decides:
            if model.objectives == 1 and ran.size:
                _shift(answer, among_finalists.estimate[among_finalists.order[0]], ran[0])
            _overlay(answer, among_finalists, finalists)
        else:
            # The final also moves the estimates of the finalists' neighbours, which may now lead.
            ranked = model.eligible[self.mean[model.eligible, 0].argsort(kind="stable")]
            ran = np.append(ran, np.setdiff1d(model.slots[ranked[: goal.top]], ran))
            barred = model.evidence.designs_of(ran) == barred_design(goal)
            ran = ran[np.lexsort((self._by_slot(self.mean)[ran, 0], barred))]
            answer.selected = ran[: goal.top]
        if model.objectives > 1 and not is_race:
            joined = self._complete_front(answer, draws, finalists)
            ran = np.append(answer.selected, ran[~np.isin(ran, answer.selected)])
        if not decides or goal.question.parts <= {"baseline"}:
            ran = answer.selected
        answer.order = np.append(ran, answer.order[~np.isin(answer.order, ran)])
        # The final's own gaps are to its own first design.
        keeps_gaps = decides and answer.order[0] in finalists[among_finalists.order[:1]]
        self._add_gaps(answer, draws[..., 0], finalists if keeps_gaps else finalists[:0])
        if goal.question.baseline is not None:
            self._add_improvement(answer, among_finalists, finalists, draws[..., 0])
        judged = np.append(finalists, joined) if decides else answer.selected
        upsets = self._upsets(draws, answer.selected, judged)
        unrefuted = self.slots[: upsets.shape[1]][upsets.mean(axis=0) > _RULED_OUT]
        kept = finalists[among_finalists.contenders] if decides else answer.selected
        answer.contenders = answer.order[np.isin(answer.order, np.r_[kept, joined, unrefuted])]
        if model.objectives == 1 and answer.selected.size and not is_race:
            _allow_for_winners_luck(answer)
        answer.notes = [
            replace(note, slots=tuple(finalists[list(note.slots)].tolist()))
            for note in among_finalists.notes
        ]
        if answer.selected.size and answer.selected[0] in finalists[list(among_finalists.tied)]:
            answer.tied = tuple(finalists[list(among_finalists.tied)].tolist())
        if among_finalists.confidence is not None:
            is_wrong = upsets.any(axis=1) | self._misplaced(draws, answer.selected, joined)
            holds = 1 - (is_wrong.sum() + 0.5) / (_DRAWS + 1)
            # The model takes outputs that never varied as exact, but a rare event may split a tie.
            counts_final = decides or (answer.tied and not model.noises[0].unit)
            answer.confidence = float(holds * (among_finalists.confidence if counts_final else 1))
        return answer

    def _complete_front(self, answer: Assessment, draws: Floats, finalists: Ints) -> Ints:
        """Select the designs outside the final that belong on the front, and return them."""
        model, members = self._model, answer.selected
        unbeaten = self._upsets(draws, members, finalists).mean(axis=0) >= _SURELY_UNBEATEN
        others = self.slots[: unbeaten.size][unbeaten]
        others = others if answer.feasible is None else others[answer.feasible[others]]
        later = [answer.columns[column].mean for column in range(1, model.objectives)]
        means, pool = np.column_stack([answer.estimate, *later]), np.append(members, others)
        no_worse = (means[pool, None] <= means[pool]).all(axis=-1)
        beats = np.asarray(no_worse & ~no_worse.T)
        # The model's word is not enough to put out a member that the final has chosen.
        fits = beats.sum(axis=0) + beats[:, : members.size].sum(axis=1) == 0
        joined: Ints = others[fits[members.size :]][: max(_LARGEST_FRONT - members.size, 0)]
        front = np.append(members, joined)
        answer.selected = front[np.lexsort(means[front].T[::-1])]
        return joined

    def _misplaced(self, draws: Floats, front: Ints, joined: Ints) -> Bools:
        """Return for each draw whether a design that `joined` the front is infeasible or beaten."""
        slots, objectives = self.slots[: draws.shape[1]], self._model.objectives
        margins, tolerances = self._margins()
        members = draws[:, np.isin(slots, front), :objectives] + margins
        misplaced = np.zeros(len(draws), dtype=bool)
        for each in draws[:, np.isin(slots, joined)].swapaxes(0, 1):
            own = each[:, None, :objectives]
            misplaced |= ((members <= own).all(axis=-1) & (members < own).any(axis=-1)).any(axis=1)
            misplaced |= (each[:, objectives:] > tolerances).any(axis=1)
        return misplaced

    def _margins(self) -> tuple[list[float], list[float]]:
        """Return each objective's indifference, and each constraint's tolerance."""
        goal = self._model.goal
        margins = [each.indifference or 0.0 for each in goal.question.objectives]
        margins[0] = goal.indifference or margins[0]
        return margins, [each.tolerance or 0.0 for each in goal.question.constraints]

    def _by_slot(self, values: Floats) -> Floats:
        spread = np.full((self._model.evidence.size, *values.shape[1:]), np.nan)
        spread[self.slots] = values
        return spread

    def _estimates(self) -> Assessment:
        model, evidence = self._model, self._model.evidence
        degrees = (evidence.count[self.slots] + _BORROWED_DEGREES).astype(np.float64)
        quantile = t_quantile(degrees)[:, None]

        def end(sign: int) -> Floats:
            errors = sign * quantile * _WIDENING
            reach = model.unwarped(self._mean + errors * self._std, self.slots) - self.mean
            ends: Floats = self.mean + sign * np.hypot(reach, errors * self._luck)
            return ends

        low, high = np.where(self._shows_noise, [end(-1), end(1)], np.nan)
        error = self._by_slot((high - low) / (2 * quantile))
        mean = self._within_range()
        mean, low, high = map(self._by_slot, (mean, np.minimum(low, mean), np.maximum(high, mean)))
        meets = (self.mean[:, model.objectives :] <= 0).all(axis=1) & self._allowed
        order = self.slots[np.lexsort((self.mean[:, 0], ~meets))]
        answer = Assessment(
            order=order,
            estimate=mean[:, 0],
            std_error=error[:, 0],
            low=low[:, 0],
            high=high[:, 0],
            gap_low=np.full(evidence.size, np.nan),
            gap_high=np.full(evidence.size, np.nan),
            contenders=order,
            confidence=None,
            selected=order[:0],
        )
        for column in range(1, mean.shape[1]):
            answer.columns[column] = Estimates(mean[:, column], low[:, column], high[:, column])
        if model.goal.question.constraints or not self._allowed.all():
            # Read from the end that faces the limit, so that chance and interval agree.
            reach = np.where(mean <= 0, high - mean, mean - low)
            t = -mean * self._by_slot(quantile) / (reach + np.finfo(float).tiny * 1e150)
            chances = stdtr(self._by_slot(degrees)[:, None], t)
            chances = np.where((reach == 0) & (mean <= 0), 1, chances)[:, model.objectives :]
            answer.feasibility = chances.prod(axis=1) * self._by_slot(1.0 * self._allowed)
            answer.feasible = self._by_slot(1.0 * meets) == 1
        return answer

    def _within_range(self) -> Floats:
        """Return the means, kept within the range of all runs unless that would turn a verdict."""
        model = self._model
        ranges = [model.evidence.column(each).extremes() for each in range(self.mean.shape[1])]
        kept = np.clip(self.mean, *np.transpose(ranges))
        turns = (kept <= 0) != (self.mean <= 0)
        turns[:, : model.objectives] = False
        return np.where(turns, self.mean, kept)

    def _draws(self) -> Floats:
        """Return draws by designs by columns, for the leading part of `slots`."""
        model, fitted = self._model, self._model.slots.size
        drawn = slice(fitted, fitted + _MOST_UNFITTED_DRAWN)
        joint = self._joint.draws(model.generator, _DRAWS)
        errors = model.generator.standard_normal((_DRAWS, *self._mean[drawn].shape))
        joint -= (joint - self._joint.mean)[:, model.leaders[:1]] * self._has_luck
        count = model.evidence.count[model.slots, None]
        share = np.sqrt(np.minimum(count / count[model.leaders[0]], 1))
        joint += (joint - self._joint.mean) * (_WIDENING_OF_MOST_RUN - 1) * share
        draws = np.hstack([joint, self._mean[drawn] + self._std[drawn] * errors])
        return model.unwarped(draws, self.slots[: draws.shape[1]])

    def _upsets(self, draws: Floats, selected: Ints, judged: Ints) -> Bools:
        """Return for each draw which designs, apart from those `judged`, prove the answer wrong."""
        model, slots = self._model, self.slots[: draws.shape[1]]
        margins, tolerances = self._margins()
        outputs, excesses = draws[..., : model.objectives], draws[..., model.objectives :]
        upsets: Bools = (excesses + tolerances <= 0).all(axis=-1) & self._allowed[: slots.size]
        upsets &= ~np.isin(slots, judged) & ~self._twins(slots, selected)
        chosen = outputs[:, np.isin(slots, selected)]
        if model.objectives == 1 and selected.size >= model.goal.top:
            chosen = chosen.max(axis=1, keepdims=True, initial=-np.inf)
        if selected.size >= model.goal.top:
            for each in chosen.swapaxes(0, 1):
                upsets &= (outputs + margins < each[:, None]).any(axis=-1)
        return upsets

    def _twins(self, slots: Ints, selected: Ints) -> Bools:
        """Say which designs have equalled the best on every seed, too exactly for chance."""
        evidence = self._model.evidence
        if not (selected.size and self._model.goal.common_seeds):
            return np.zeros(slots.size, dtype=bool)
        table = evidence.table(np.append(selected[0], slots), 1, 10 * _RUNS_OF_A_TIE)
        best = table[0][~np.isnan(table[0])]
        needed = 1 if np.unique(best).size == best.size else _RUNS_OF_A_TIE
        equal, differs = table[1:] == table[0], np.abs(table[1:] - table[0]) > 0
        twins: Bools = (equal.sum(axis=1) >= needed) & ~differs.any(axis=1)
        return twins & bool(evidence.variance[selected[0]])

    def _add_gaps(self, answer: Assessment, draws: Floats, judged: Ints) -> None:
        if not (anchor := self.slots[: draws.shape[1]] == answer.order[0]).any():
            return
        gap = answer.estimate - answer.estimate[answer.order[0]]
        reach = self._reach(draws - draws[:, anchor], 1.96)
        rest = ~np.isin(np.arange(gap.size), judged)
        answer.gap_low[rest], answer.gap_high[rest] = (gap - reach)[rest], (gap + reach)[rest]

    def _add_improvement(
        self, answer: Assessment, final: Assessment, finalists: Ints, draws: Floats
    ) -> None:
        """Add improvements on the baseline, with Bonferroni intervals that hold all at once."""
        model = self._model
        baseline = model.evidence.slots_of([model.goal.question.baseline or 0])[0]
        if not (anchor := self.slots[: draws.shape[1]] == baseline).any():
            return
        shown = answer.estimate[baseline] - answer.estimate
        reach = self._reach(draws - draws[:, anchor], -ndtri(0.025 / self.slots.size))
        answer.improvement = Estimates(shown, shown - reach, shown + reach)
        if final.improvement:
            # The final's own intervals are paired run by run. They must also hold the estimate.
            mean, (_, low, high) = shown[finalists], final.improvement
            known = ~np.isnan(low)
            answer.improvement.low[finalists[known]] = np.minimum(low, mean)[known]
            answer.improvement.high[finalists[known]] = np.maximum(high, mean)[known]

    def _reach(self, gaps: Floats, errors: float) -> Floats:
        std = np.full(self.slots.size, np.nan)
        std[: gaps.shape[1]] = gaps.std(axis=0) if self._shows_noise else np.nan
        return errors * self._by_slot(std)


def _allow_for_winners_luck(answer: Assessment) -> None:
    """Stretch the worse end of the best design's interval, as it was picked for looking best."""
    best, rivals = answer.order[0], answer.contenders[answer.contenders != answer.order[0]]
    widths = (answer.gap_high - answer.gap_low)[rivals]
    if not (widths := widths[widths > 0]).size:
        return
    # Luck that the best shares with its nearest rival, as on common seeds, did not pick it.
    own_error = min(widths.min() / (2 * 1.96 * np.sqrt(2)), answer.std_error[best])
    # Blom's (1958) approximation to the expected largest of so many standard normals.
    largest = ndtri((widths.size + 0.625) / (widths.size + 1.25))
    answer.high[best] += _SHARE_OF_WINNERS_LUCK * largest * own_error


def _shift(answer: Assessment, estimate: float, slot: int) -> None:
    """Move all estimates alike so that `slot` has `estimate`, and stretch the intervals to match.

    The final's seeds have luck of their own, which would otherwise show in every gap to the best.
    """
    shift = estimate - answer.estimate[slot]
    answer.estimate = answer.estimate + shift
    answer.low, answer.high = answer.low + min(shift, 0), answer.high + max(shift, 0)


def _overlay(answer: Assessment, final: Assessment, finalists: Ints) -> None:
    """Put the final's own figures in place of the model's."""
    ran = final.order
    for name in ("estimate", "std_error", "low", "high", "gap_low", "gap_high"):
        getattr(answer, name)[finalists[ran]] = getattr(final, name)[ran]
    for name in ("feasible", "feasibility"):
        if getattr(final, name) is not None and getattr(answer, name) is not None:
            getattr(answer, name)[finalists[ran]] = getattr(final, name)[ran]
    for column, estimates in final.columns.items():
        _overlay_estimates(answer.columns[column], estimates, finalists)
    answer.selected = finalists[final.selected]
    answer.closest = None if final.closest is None else int(finalists[final.closest])
    answer.design_details = {int(finalists[at]): each for at, each in final.design_details.items()}


def _overlay_estimates(whole: Estimates, part: Estimates, slots: Ints) -> None:
    known = ~np.isnan(part.mean)
    for into, values in zip(whole, part, strict=True):
        into[slots[known]] = values[known]
