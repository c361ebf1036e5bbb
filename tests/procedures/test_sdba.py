"""The `sdba` procedure: its options, its shares of the budget and what it reports."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.path_driver import spend, study
from simselect_server.procedures import build
from simselect_server.procedures.base import Finished, Goal
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.options import RefusalError
from simselect_server.procedures.sdba.features import parse_terms


def curve_and_noise(curve, noise=1.0, seed=0):
    rng = np.random.default_rng(seed)

    def simulate(design, runs, length):
        return curve(design, np.arange(1.0, length + 1)) + noise * rng.normal(size=(runs, length))

    return simulate


def parabola(design, x):
    return design + 0.2 * x - 0.002 * x**2


def costs(evidence):
    paths = (evidence.paths.get(slot, {}) for slot in range(evidence.size))
    return [sum(path.size for path in each.values()) for each in paths]


def warnings(answer):
    return " ".join(note.text for note in answer.notes)


@pytest.mark.parametrize(
    ("goal", "options", "message"),
    [
        (Goal(1), {}, "needs a budget"),
        (Goal(1, 100, confidence=0.9), {}, "no confidence"),
        (Goal(1, 100, indifference=1), {}, "no confidence or indifference"),
        (Goal(1, 100), {"point": None}, "needs the option 'point'"),
        (Goal(1, 100), {"point": 2.5}, "whole number"),
        (Goal(1, 100), {"features": "quadratik"}, "Did you mean 'quadratic'"),
        (Goal(1, 100), {"features": []}, "list of terms"),
        (Goal(1, 100), {"features": [2]}, "unknown term 2"),
        (Goal(1, 100), {"features": ["print(x)"]}, "unknown term"),
        (Goal(1, 100), {"features": ["x^99"]}, "unknown term"),
        (Goal(1, 100), {"features": ["sin(x/0)"]}, "unknown term"),
        (Goal(1, 100), {"features": ["x"] * 8}, "at most 7"),
        (Goal(1, 100), {"features": ["x", "x^1"]}, "cannot identify"),
        (Goal(1, 100), {"features": ["sin(pi*x)"]}, "cannot identify"),
        (Goal(1, 100), {"features": "cubic", "max_length": 3}, "up to 3 .* cannot identify"),
        (Goal(1, 100), {"point": 2, "plan": "regression"}, "up to 2 .* cannot identify"),
        (Goal(1, 100), {"plan": "sampling", "max_length": 9}, "no run may be longer than 9"),
        (Goal(1, 100), {"max_length": 10**6 + 1}, "1,000,000"),
        (Goal(1, 100), {"noise": "loud"}, "constant, linear"),
        (Goal(3, 11), {}, "at least 12"),
        (Goal(2, 19), {"plan": "sampling"}, "at least 20"),
    ],
)
def test_what_cannot_work_is_refused(goal, options, message):
    with pytest.raises(RefusalError, match=message):
        build("sdba", goal, {"point": 10} | options)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("X ** 2", 9),
        ("1/x", 1 / 3),
        ("x^-0.5", 3**-0.5),
        ("sqrt(x)", 3**0.5),
        ("log", np.log(3)),
        ("exp(-x/10)", np.exp(-0.3)),
        ("sin(2*pi*x/7)", np.sin(6 * np.pi / 7)),
        ("cos(.5*x)", np.cos(1.5)),
    ],
)
def test_terms_mean_what_they_say(text, expected):
    values = [term.at(np.array([3.0]))[0] for term in parse_terms([text, "1"])]
    assert values == pytest.approx([1, expected])


def test_the_fit_is_weighted_least_squares_in_the_users_sign():
    options = {"point": 30, "noise": "linear"}
    procedure, evidence = build("sdba", Goal(1, 3000, sign=-1.0), options), Evidence(1)
    answer = spend(procedure, evidence, curve_and_noise(parabola))
    paths = list(evidence.paths[0].values())
    x = np.concatenate([np.arange(1.0, path.size + 1) for path in paths])
    told, target = -np.concatenate(paths), np.array([900, 30, 1])
    coefficients, covariance = np.polyfit(x, told, 2, w=x**-0.5, cov=True)
    details = json.loads(json.dumps(answer.design_details[0], allow_nan=False))
    assert -answer.estimate[0] == pytest.approx(target @ coefficients)
    assert details["coefficients"] == pytest.approx(coefficients[::-1])
    assert details["model_std_error"] ** 2 == pytest.approx(target @ covariance @ target)
    assert sum(runs * length for runs, length in details["plan"]) == 3000
    curve = details["curve"]
    assert 30 in curve["x"]
    assert len(curve["x"]) <= 200 < x.max()
    assert curve["fitted"] == pytest.approx(np.polyval(coefficients, curve["x"]))
    assert curve["observed"] == pytest.approx([told[x == at].mean() for at in curve["x"]])
    assert answer.details == {"point": 30, "features": ["1", "x", "x^2"]}


def test_sampling_is_the_plain_mean_and_says_what_it_left_unspent():
    procedure = build("sdba", Goal(1, 1000), {"point": 30, "plan": "sampling"})
    evidence = Evidence(1)
    answer = spend(procedure, evidence, curve_and_noise(parabola))
    assert answer.estimate[0] == pytest.approx(evidence.mean[0])
    assert answer.std_error[0] ** 2 == pytest.approx(evidence.variance[0] / 33)
    assert "10 of the budget is unspent" in warnings(answer)


@pytest.mark.parametrize(("scale", "shift"), [(1e-18, 0), (1e18, 0), (1, 1e9)])
def test_units_do_not_matter(scale, shift):
    def close(design, x):
        return parabola(design / 20, x)

    plain = study(curve_and_noise(close), 3000, designs=3, point=30)
    simulate = curve_and_noise(close)
    moved = study(lambda *run: simulate(*run) * scale + shift, 3000, designs=3, point=30)
    assert (moved.estimate - shift) / scale == pytest.approx(plain.estimate, abs=1e-5)
    assert moved.std_error / scale == pytest.approx(plain.std_error, rel=1e-4)
    assert moved.confidence == pytest.approx(plain.confidence, abs=1e-3)


def test_designs_share_the_budget_and_are_ranked_by_prediction():
    def crossing(design, x):
        return [0.1 * x, 4 - 0.1 * x, 3 + 0 * x][design]

    procedure, evidence = build("sdba", Goal(3, 3002), {"point": 10}), Evidence(3)
    answer = spend(procedure, evidence, curve_and_noise(crossing))
    assert sorted(costs(evidence)) == [1000, 1001, 1001]
    assert answer.contenders.tolist() == [0]
    assert answer.confidence > 0.999
    assert answer.gap_low[1] < 2 < answer.gap_high[1]


def test_only_the_best_twenty_designs_have_curves():
    answer = study(curve_and_noise(parabola, noise=0.01), 25 * 30, designs=25, point=4)
    assert [slot for slot in range(25) if "curve" in answer.design_details[slot]] == [*range(20)]


def test_runs_out_count_as_made():
    procedure, evidence = build("sdba", Goal(1, 1000), {"point": 30}), Evidence(1)
    evidence.set_out(np.array([0]), np.array([1]), np.array([400]))
    stage = procedure.plan(evidence, {})
    assert stage.counts @ stage.lengths == 600
    assert stage.lengths.max() < 70


def test_the_budget_of_a_design_set_aside_goes_to_the_others():
    procedure, evidence = build("sdba", Goal(3, 900), {"point": 5}), Evidence(3)
    evidence.record_path(1, 1, np.full(10, -99.0))
    evidence.active[1] = False
    answer = spend(procedure, evidence, curve_and_noise(parabola))
    assert costs(evidence) == [445, 10, 445]
    assert answer.order.tolist() == [0, 2]


@pytest.mark.parametrize(("more", "expected"), [(400, [300, 300]), (50, [200, 50]), (2, [202, 0])])
def test_an_added_design_catches_up_if_it_can(more, expected):
    goal, evidence, simulate = Goal(1, 200), Evidence(2), curve_and_noise(parabola)
    evidence.active[1] = False
    spend(build("sdba", goal, {"point": 5}), evidence, simulate)
    evidence.active[1] = True
    extended = replace(goal, designs=2, added=1, budget=200 + more)
    answer = spend(build("sdba", extended, {"point": 5}), evidence, simulate)
    assert costs(evidence) == expected
    assert ("too few observations" in warnings(answer)) == (expected[1] == 0)
    assert (answer.confidence is None) == (expected[1] == 0)


def test_there_is_an_answer_after_every_run():
    procedure, evidence = build("sdba", Goal(1, 100), {"point": 2}), Evidence(1)
    for replication, path in enumerate([[1.0], [2.0, 5.0]], 1):
        assert not procedure.assess(evidence, {}, None).order.size
        evidence.record_path(0, replication, np.array(path))
    evidence.record_path(0, 3, np.array([3.0, 7.0, 1.0]))
    assert procedure.assess(evidence, {}, None).estimate[0] == pytest.approx(6)


def test_a_fit_with_nothing_to_spare_has_no_error():
    procedure, evidence = build("sdba", Goal(1, 100), {"point": 2}), Evidence(1)
    evidence.record_path(0, 1, np.array([3.0, 7.0, 1.0]))
    answer = procedure.assess(evidence, {}, "stopped")
    assert np.isnan(answer.std_error[0])
    assert answer.design_details[0]["model_std_error"] is None
    assert "how far off" in warnings(answer)


@pytest.mark.parametrize("plan", ["optimal", "sampling"])
def test_outputs_without_noise_tie_and_are_warned_of(plan):
    simulate = curve_and_noise(lambda design, x: parabola(design // 2, x), noise=0)
    answer = study(simulate, 900, designs=3, point=10, plan=plan)
    assert answer.estimate == pytest.approx([1.8, 1.8, 2.8])
    assert answer.tied == (0, 1)
    assert answer.contenders.tolist() == [0, 1]
    assert 0.9 < answer.confidence < 1
    assert "no noise" in warnings(answer)


def test_a_point_beyond_the_longest_run_is_warned_of():
    answer = study(curve_and_noise(parabola), 1000, point=30, max_length=20)
    assert max(length for _, length in answer.design_details[0]["plan"]) == 20
    assert "has reached the point" in warnings(answer)


def test_a_spent_budget_finishes():
    procedure, evidence = build("sdba", Goal(1, 10), {"point": 2}), Evidence(1)
    evidence.record_path(0, 1, np.arange(10.0))
    assert procedure.plan(evidence, {}) == Finished("budget")
