"""The measuring tools behind the page of published figures."""

import numpy as np
import pytest

from benchmarks.papers.curves import Curve, Selections
from benchmarks.papers.experiments import FIRST, FLAT, HUNDRED, NOISIER, STEEP
from benchmarks.papers.page import PAGE, Page


@pytest.mark.parametrize(
    ("experiment", "runs"),
    [(FIRST, 3897), (NOISIER, 7793), (FLAT, 14_708), (STEEP, 1092), (HUNDRED, 108_240)],
)
def test_the_runs_that_equal_allocation_needs(experiment, runs):
    assert experiment.problem.equal_needs(0.99) == pytest.approx(runs, abs=1)


@pytest.mark.parametrize("name", ["ocba", "ccy", "greedy", "ptv", "ocba-m"])
def test_one_long_study_stands_for_shorter_ones(name):
    def outcomes(budgets):
        study = Selections(FLAT.problem, name, budgets, 20)
        return [study(np.random.default_rng(seed))[0] for seed in range(10)]

    assert outcomes(range(140, 201, 60)) == outcomes(range(140, 141))


def test_the_runs_needed_are_read_off_the_curve():
    budgets = range(0, 1001, 100)
    right = np.random.default_rng(0).random((2500, 1)) < np.array(budgets) / 1000
    needed, error = Curve(budgets, right).runs_needed(0.5)
    assert needed == pytest.approx(500, abs=30)
    assert error == pytest.approx(10, rel=0.3)
    assert Curve(budgets[:4], right[:, :4]).runs_needed(0.5)[0] == np.inf


def test_a_table_replaces_its_own_place_and_a_miss_is_marked(tmp_path):
    other = "Text\n<!-- table: b -->\nold\n<!-- end -->\n"
    (tmp_path / PAGE).parent.mkdir()
    (tmp_path / PAGE).write_text(f"<!-- table: a -->\n<!-- end -->\n{other}")
    page = Page(tmp_path)
    page.table("a", ["x"], [[page.held(False, "A figure", "1")]])
    table = "| x |\n| --- |\n| **1** |"
    assert (tmp_path / PAGE).read_text() == f"<!-- table: a -->\n\n{table}\n\n<!-- end -->\n{other}"
    assert page.misses == ["A figure: 1"]
