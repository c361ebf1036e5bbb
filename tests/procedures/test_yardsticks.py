from itertools import product

import numpy as np
import pytest

from benchmarks.papers.curves import Selections, sapi_pcs
from benchmarks.papers.few_designs import CASES, LARGER
from benchmarks.papers.problems import EXPERIMENT_1, Normal
from simselect_server.procedures.options import RefusalError
from tests.procedures.trials import YARDSTICKS, at_least, notes, repeatable, trial_of


def finished(name, problem, budget):
    options = {"means": problem.means, "stds": problem.stds}
    simulate = repeatable(problem.means, problem.stds)
    return trial_of(name, simulate, problem.size, options, budget=budget).run()


def test_sapi_gives_a_constant_design_one_run():
    assert finished("sapi", CASES["A"], 121).evidence.count.tolist() == [1, 60, 60]


@pytest.mark.parametrize(
    ("problem", "budget", "pcs"),
    [
        (CASES["A"], 120, 0.720),
        (CASES["B"], 120, 0.843),
        (CASES["C"], 120, 0.800),
        (LARGER["Five designs"][0], 150, 0.787),
        (EXPERIMENT_1, 500, 0.921),
    ],
)
def test_sapi_reaches_the_known_optimum(problem, budget, pcs):
    assert sapi_pcs(problem, budget) == pytest.approx(pcs, abs=0.002)


@pytest.mark.parametrize("seed", range(4))
def test_no_allocation_beats_sapi(seed):
    rng = np.random.default_rng(seed)
    problem = Normal.of(rng.normal(size=3), rng.uniform(0.5, 4, 3))
    splits = [(a, b, 20 - a - b) for a, b in product(range(1, 19), repeat=2) if a + b < 20]
    assert sapi_pcs(problem, 20) == pytest.approx(max(map(problem.exact_pcs, splits)), abs=1e-6)


def test_sapi_beats_equal_allocation_among_many_close_designs_on_a_small_budget():
    problem = Normal.of(np.arange(150) / 100, 1)
    assert sapi_pcs(problem, 300) > 2 * problem.exact_pcs(2)


@pytest.mark.parametrize(("name", "designs"), [("sapi", 1001), ("kn", 20_001)])
def test_more_designs_than_can_be_planned_in_seconds_are_refused(name, designs):
    with pytest.raises(RefusalError, match=f"at most {designs - 1:,}"):
        trial_of(name, None, designs, confidence=0.95, indifference=1)


def test_dapi_is_as_good_as_published():
    study, rng = Selections(CASES["C"], "dapi", range(120, 121), 1), np.random.default_rng(0)
    assert at_least([study(rng) for _ in range(120)], 0.962)


@pytest.mark.parametrize("name", YARDSTICKS)
def test_the_result_says_that_it_is_a_yardstick(name):
    assert "yardstick" in notes(finished(name, CASES["C"], 60).assess())
