"""Which designs meet the constraints: a verdict, a chance and a doubt for each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtri

from simselect_server.procedures.base import MOST_RUNS, Assessment, Goal, Note
from simselect_server.procedures.data.arrays import Bools, Floats, Ints
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.data.question import Constraint
from simselect_server.procedures.questions.chances import DRAWS, Chances
from simselect_server.procedures.questions.excess import CERTAIN_Z, Excess

# A mean is too close to call if it is within the first z-score of its limit after this many runs,
# and has taken this share of the budget. Those within the second z-score count their runs together.
_CLOSE_Z = 2.0
_CLOSEST_Z = 1.0
_CLOSE_RUNS = 200
_CLOSE_SHARE = 0.6
_CLOSE_RUNS_WITHOUT_BUDGET = 20_000
# Constraints are often broken together, so each but the worst adds only this share of its evidence.
_FURTHER_BREACH = 0.5
# The verdicts most in doubt are judged together, up to this many. The rest count as independent.
_JOINT_DESIGNS = 200


def is_constrained(goal: Goal) -> bool:
    """Say whether some design that is run may not be selected."""
    return bool(goal.question.constraints) or not goal.question.baseline_is_allowed


@dataclass
class Feasibility:
    """Arrays have an entry a slot. With no constraint, every design is certainly feasible.

    Within a constraint's tolerance either verdict is right. So a design is *acceptable* if it
    misses no limit by more than that, and *desirable* if it clears every limit by as much
    (Andradóttir and Kim, 2010). A right answer holds only acceptable designs, and overlooks no
    desirable one.
    """

    evidence: Evidence
    goal: Goal
    excesses: list[Excess]
    # False for a baseline that breaks a constraint on parameters.
    allowed: Bools
    # The verdict: the design has a result, and each of its estimated means meets its limit.
    # A selection may still pass it over, and then clears this.
    meets: Bools

    @classmethod
    def of(cls, evidence: Evidence, goal: Goal) -> "Feasibility":
        question = goal.question
        columns = (evidence.column(each.column) for each in question.constraints)
        excesses = [Excess.of(column, goal.common_seeds) for column in columns]
        allowed = np.ones(evidence.size, dtype=bool)
        if question.baseline is not None and not question.baseline_is_allowed:
            slot = evidence.slots_of([question.baseline])
            allowed[slot[slot >= 0]] = False
        meets = allowed & (evidence.count > 0)
        for excess in excesses:
            meets &= excess.mean <= 0
        return cls(evidence, goal, excesses, allowed, meets)

    @cached_property
    def chance(self) -> Floats:
        """The probability that a design meets every limit."""
        return _chance(self._calibrated_to_limits)

    @cached_property
    def acceptable(self) -> Floats:
        """The probability that a design may be selected."""
        return _chance(self._calibrated_acceptable)

    @cached_property
    def desirable(self) -> Floats:
        """The probability that a design may not be overlooked."""
        return _chance(self._calibrated_desirable)

    @cached_property
    def z_squared(self) -> Floats:
        """How sure each verdict is, tolerances allowed for. The lowest are the most in doubt.

        A design that seems feasible is as sure as its closest constraint. One that does not has the
        evidence of every constraint that it breaks (Pasupathy et al., 2014).
        """
        closest = np.maximum(self._z_acceptable.min(axis=0), 0)
        breaches = np.minimum(self._z_desirable, 0) ** 2
        return np.where(self.meets, closest**2, _joined(breaches))

    @cached_property
    def stated_z_squared(self) -> Floats:
        """As `z_squared`, but from the stated chances, which also draw on the other designs."""
        right = np.where(self.meets, self.acceptable, 1 - self.desirable)
        z: Floats = np.clip(ndtri(right), 0, CERTAIN_Z)
        return z**2

    @cached_property
    def too_close(self) -> Bools:
        """The designs that lie so near to a limit that they deserve no more of the budget."""
        evidence, budget = self.evidence, self.goal.budget or MOST_RUNS
        enough = _CLOSE_SHARE * budget if budget < MOST_RUNS else _CLOSE_RUNS_WITHOUT_BUDGET
        runs = (evidence.count + evidence.pending) * evidence.active
        runs *= (evidence.count >= _CLOSE_RUNS) & (self.z_squared < _CLOSE_Z**2)
        nearest = (runs > 0) & (self.z_squared < _CLOSEST_Z**2)
        too_close: Bools = (runs >= enough) | (nearest & (runs[nearest].sum() >= enough))
        return too_close

    @cached_property
    def is_corrected(self) -> Bools:
        """The designs that seem feasible only once the luck of their seeds is allowed for."""
        plainly = (excess.column.mean <= 0 for excess in self.excesses)
        corrected: Bools = self.meets & ~np.all([self.meets, *plainly], axis=0)
        return corrected

    @cached_property
    def miss(self) -> Floats:
        """How far a design is from feasible: the sum of its excesses, each over a typical one."""
        miss = np.where(self.allowed, 0.0, np.inf)
        for excess in self.excesses:
            sizes = np.abs(excess.mean[self.evidence.count > 0])
            if sizes.any():
                miss += np.maximum(excess.mean, 0) / np.median(sizes[sizes > 0])
        return miss

    def probability_only(self, selected: Ints, others: Ints) -> float:
        """Return the chance that all of `selected` are acceptable, and no `others` desirable.

        The verdicts err together, so this averages over the trend and the luck that they share.
        """
        doubts = np.append(1 - self.acceptable[selected], self.desirable[others])
        if not doubts.size:
            return 1.0
        joint, apart = np.split((-doubts).argsort(kind="stable"), [_JOINT_DESIGNS])
        slots, is_selected = np.append(selected, others)[joint], joint < selected.size
        z = np.where(
            is_selected, self._calibrated_acceptable[:, slots], self._calibrated_desirable[:, slots]
        )
        # The last row is for the constraints on parameters, which know no luck.
        luck = np.array(
            [*(each.shared_error(slots) for each in self._chances), np.zeros((DRAWS, slots.size))]
        )
        left = np.sqrt(np.maximum(1 - luck.var(axis=1, keepdims=True), 1e-12))
        chance = _chance((z[:, None] - luck) / left, z[:, None] >= 0)
        together = np.where(is_selected, chance, 1 - chance).prod(axis=1).mean()
        return float(min(together * (1 - doubts[apart]).prod(), 1 - doubts.max()))

    def add_to(self, answer: Assessment) -> None:
        """Fill in each design's standing and, if the selection is empty, the nearest miss."""
        count, is_measured = self.evidence.count, bool(self.goal.question.precisions)
        for constraint, chances in zip(self.goal.question.constraints, self._chances, strict=True):
            answer.columns[constraint.column] = chances.estimates(is_measured=is_measured)
        answer.feasible = self.meets
        answer.feasibility = np.where((count > 0) & (count > 1).any(), self.chance, np.nan)
        candidates = answer.order[self.allowed[answer.order]]
        if candidates.size and not answer.selected.size:
            answer.closest = int(candidates[self.miss[candidates].argmin()])
        answer.notes += self._too_close_notes(answer.contenders)
        answer.notes += self._rare_event_notes(answer.selected)

    def _too_close_notes(self, contenders: Ints) -> list[Note]:
        is_doubted, notes = self.too_close.copy(), []
        # A study may end before it gives a design up.
        runs = self.evidence.count[contenders]
        is_doubted[contenders] |= (runs >= _CLOSE_RUNS) & (
            self.z_squared[contenders] < _CLOSEST_Z**2
        )
        doubted = self.evidence.by_number(is_doubted)
        for (constraint, _), z in zip(self._by_constraint(), self._z_to_limits, strict=False):
            if (close := doubted[np.abs(z[doubted]) < _CLOSE_Z]).size:
                text = (
                    f"It is too close to call whether {constraint.text!r} holds for {{designs}}: "
                    "the mean is on the limit, or nearly. Give that output "
                    f"{'a larger' if constraint.tolerance else 'an'} indifference, to say how near "
                    "to the limit is near enough."
                )
                notes.append(Note(text, tuple(close.tolist())))
        return notes

    def _rare_event_notes(self, selected: Ints) -> list[Note]:
        repeated, notes = selected[self.evidence.count[selected] > 1], []
        for (constraint, excess), z in zip(self._by_constraint(), self._z_acceptable, strict=False):
            unsure = (excess.column.variance[repeated] == 0) & (z[repeated] < _CLOSE_Z)
            if unsure.any():
                text = (
                    f"Every run of {{designs}} has met {constraint.text!r} by the same margin, but "
                    "there are too few runs to rule out a rare event that would break it."
                )
                notes.append(Note(text, tuple(repeated[unsure].tolist())))
        return notes

    def _by_constraint(self) -> list[tuple[Constraint, Excess]]:
        return list(zip(self.goal.question.constraints, self.excesses, strict=True))

    @cached_property
    def _z_to_limits(self) -> Floats:
        return self._z_below(0, self.excesses)

    @cached_property
    def _z_acceptable(self) -> Floats:
        return self._z_below(1, self.excesses) if self._has_tolerance else self._z_to_limits

    @cached_property
    def _z_desirable(self) -> Floats:
        return self._z_below(-1, self.excesses) if self._has_tolerance else self._z_to_limits

    @cached_property
    def _calibrated_acceptable(self) -> Floats:
        # A tolerance can only make a verdict easier.
        z = self._calibrated_to_limits
        return np.maximum(self._z_below(1, self._chances), z) if self._has_tolerance else z

    @cached_property
    def _calibrated_desirable(self) -> Floats:
        z = self._calibrated_to_limits
        return np.minimum(self._z_below(-1, self._chances), z) if self._has_tolerance else z

    @cached_property
    def _calibrated_to_limits(self) -> Floats:
        return self._z_below(0, self._chances)

    @cached_property
    def _chances(self) -> list[Chances]:
        return [Chances(each, self.evidence.mean, row) for row, each in enumerate(self.excesses)]

    @property
    def _has_tolerance(self) -> bool:
        return any(each.tolerance for each in self.goal.question.constraints)

    def _z_below(self, tolerances: int, judges: Sequence[Excess | Chances]) -> Floats:
        """Return a row of z-scores for each constraint, and a last one for those on parameters."""
        rows = [
            judge.z_below(tolerances * (constraint.tolerance or 0.0))
            for constraint, judge in zip(self.goal.question.constraints, judges, strict=True)
        ]
        return np.array([*rows, np.where(self.allowed, CERTAIN_Z, -CERTAIN_Z)])


def _chance(z: Floats, met: Bools | None = None) -> Floats:
    """Return the probability that all rows hold at once. `met` marks those that seem to."""
    surprise, met = -log_ndtr(z), z >= 0 if met is None else met
    chance: Floats = np.exp(-(surprise * met).sum(axis=0) - _joined(surprise * ~met))
    return chance


def _joined(breaches: Floats) -> Floats:
    worst = breaches.max(axis=0)
    joined: Floats = worst + _FURTHER_BREACH * (breaches.sum(axis=0) - worst)
    return joined
