"""What holds for every published procedure, whatever the outputs."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simselect_server.procedures.base import Stage
from simselect_server.procedures.data.evidence import Evidence
from tests.procedures.trials import GUARANTEES, RULES, YARDSTICKS, repeatable, trial_of

FIXED = (*RULES, *YARDSTICKS, "ordinal none")
every_procedure = pytest.mark.parametrize(
    "name", [*FIXED, *GUARANTEES, "ordinal rinott", "ordinal kn"]
)
quick = settings(max_examples=12, derandomize=True, deadline=None, database=None)


@dataclass(frozen=True)
class Case:
    means: tuple[float, ...]
    stds: tuple[float, ...]
    seed: int = 0
    spare: int = 37
    initial: int = 4
    increment: int = 7
    whole_numbers: bool = False
    scale: float = 1.0
    shift: float = 0.0

    @property
    def budget(self):
        return self.initial * len(self.means) + self.spare

    def trial(self, name):
        procedure, _, final = name.partition(" ")
        plain = repeatable(self.means, self.stds, self.seed)

        def simulate(designs, runs):
            values = plain(designs, runs)
            return (values.round() if self.whole_numbers else values) * self.scale + self.shift

        options = {"initial": self.initial}
        goal = {"confidence": 0.8, "indifference": 2 * self.scale}
        if name in FIXED:
            goal = {"budget": self.budget}
        if procedure in YARDSTICKS:
            options["means"] = [mean * self.scale + self.shift for mean in self.means]
            options["stds"] = [std * self.scale for std in self.stds]
        elif procedure not in GUARANTEES:
            options["increment"] = self.increment
        if final:
            options |= {"final": final, "pool": 4, "keep": 2, "search_budget": self.budget}
        return trial_of(procedure, simulate, len(self.means), options, seed=self.seed, **goal)


@st.composite
def cases(draw):
    """Few distinct means and deviations, so that ties and constants are common."""
    design = st.tuples(st.sampled_from([0, 0.5, 1, -3]), st.sampled_from([0, 0.25, 1, 2]))
    means, stds = zip(*draw(st.lists(design, min_size=1, max_size=7)), strict=True)
    sizes = (st.integers(0, 99), st.integers(0, 40), st.integers(3, 6), st.integers(1, 50))
    return Case(means, stds, *map(draw, sizes), whole_numbers=draw(st.booleans()))


def outcome(trial):
    evidence = trial.evidence
    counts = {evidence.number(slot): int(count) for slot, count in enumerate(evidence.count)}
    return counts, evidence.number(trial.assess().order[0]), trial.stop_reason


@every_procedure
@quick
@given(case=cases(), workers=st.sampled_from([1, 3, 16]))
def test_stages_are_positive_and_a_budget_is_spent_exactly(name, case, workers):
    trial = case.trial(name)
    plan = trial.procedure.plan

    def checked(evidence, memory, wanted=1):
        decision = plan(evidence, memory, wanted)
        if isinstance(decision, Stage):
            assert decision.counts.min() >= 1
            assert np.unique(decision.designs).size == decision.designs.size
            if name in RULES and evidence.committed >= case.budget - case.spare:
                left = case.budget - evidence.committed
                assert decision.counts.sum() == min(max(case.increment, wanted), left)
        return decision

    trial.procedure.plan = checked
    answer = trial.run_with_workers(workers).assess()
    if name in FIXED:
        assert (trial.stop_reason, trial.evidence.spent) == ("budget", case.budget)
    else:
        assert trial.stop_reason in ("confidence", "tie")
    assert 0 <= answer.confidence <= 1
    json.dumps([trial.memory, answer.details], allow_nan=False)


@every_procedure
@quick
@given(case=cases(), power=st.sampled_from([-60, -1, 7, 60]))
def test_scaling_by_a_power_of_two_changes_nothing(name, case, power):
    scaled = replace(case, scale=2.0**power)
    assert outcome(scaled.trial(name).run()) == outcome(case.trial(name).run())


@every_procedure
@pytest.mark.parametrize("unit", [{"scale": 1e-18}, {"scale": 1e18}, {"shift": 1e9}])
def test_units_do_not_change_the_selection(name, unit):
    case = Case((2, 0.5, 0, 1, 3), (1, 2, 1, 0.5, 1))
    plain, other = case.trial(name).run(), replace(case, **unit).trial(name).run()
    assert outcome(other)[1:] == outcome(plain)[1:]
    assert other.evidence.spent == plain.evidence.spent


@every_procedure
@pytest.mark.parametrize("designs", [1, 2, 43])
def test_constant_ties_end_and_are_reported(name, designs):
    trial = Case((5,) * designs, (0,) * designs).trial(name).run()
    answer = trial.assess()
    assert not answer.guaranteed
    assert answer.notes
    if designs > 1:
        assert trial.stop_reason == ("budget" if name in FIXED else "tie")
        assert len(answer.tied) == np.count_nonzero(trial.evidence.count)


@every_procedure
@pytest.mark.parametrize("means", [(1,), (1, 0), (3, 1, 0, 2)])
@pytest.mark.parametrize("std", [0, 0.01])
def test_a_plain_winner_is_selected(name, means, std):
    trial = Case(means, (std,) * len(means)).trial(name).run()
    assert outcome(trial)[1] == np.argmin(means)


@every_procedure
def test_the_answer_can_be_read_at_any_moment_without_changing_the_study(name):
    case = Case((2, 0.5, 0, 1, 3), (1, 2, 1, 0.5, 1), spare=15)
    watched = case.trial(name)
    assert watched.assess().confidence is None
    while watched.advance():
        assert not watched.assess().guaranteed
    assert outcome(watched) == outcome(case.trial(name).run())


@every_procedure
def test_rebuilding_before_every_stage_changes_nothing(name):
    case = Case((2, 0.5, 0, 1, 3, 0.2), (1, 2, 1, 0.5, 1, 1))
    trial = case.trial(name)
    while trial.advance():
        old, trial = trial, case.trial(name)
        trial.memory = json.loads(json.dumps(old.memory))
        trial.evidence = reopened(old.evidence, len(case.means))
    assert outcome(trial) == outcome(case.trial(name).run())


def reopened(old, designs):
    """The same results, with sampled designs in other slots."""
    evidence = Evidence(designs, sampled=old.sampled)
    for slot in old.count.nonzero()[0][::-1]:
        slots = evidence.admit([old.number(slot)]).repeat(old.count[slot])
        evidence.record(slots, np.arange(slots.size) + 1, old.values(slot))
    evidence.issued[:] = evidence.latest
    return evidence


@every_procedure
@pytest.mark.parametrize("after_stages", [1, 2, 4])
def test_a_leader_that_is_set_aside_gets_no_more_runs_and_is_not_selected(name, after_stages):
    trial = Case((0, 0.3, 0.6, 0.9), (2, 2, 2, 2)).trial(name)
    for _ in range(after_stages):
        trial.advance()
    evidence, leader = trial.evidence, trial.assess().order[0]
    evidence.active[leader], evidence.caveats = False, ["a design was set aside"]
    runs = evidence.count[leader]
    answer = trial.run().assess()
    assert evidence.count[leader] == runs
    assert leader not in answer.order
    assert not answer.guaranteed
