"""The design space: coordinates, neighbours, samples, and grids cut by constraints."""

import itertools

import numpy as np
import pytest

from simselect_server.procedures.data import lattice
from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.data.lattice import Lattice, Restriction
from simselect_server.procedures.data.space import Space

VALUES = {"x": [3, 1, 2.5], "pair": [[1, 1], [1, 2], [2, 1]], "on": [True, False], "fixed": [7]}
DESIGNS = [dict(zip(VALUES, each, strict=True)) for each in itertools.product(*VALUES.values())]


@pytest.mark.parametrize("space", [Space.of_grid(VALUES), Space.of_list(DESIGNS)])
def test_a_grid_and_its_list_are_the_same_space(space):
    assert [axis.name for axis in space.axes] == ["x", "pair[0]", "pair[1]", "on"]
    assert (space.axes[0].positions.tolist(), space.axes[3].positions) == ([1, 2.5, 3], None)
    numbers = np.arange(space.size)
    assert space.find(space.coordinates(numbers)).tolist() == numbers.tolist()
    assert space.find(np.array([[0, 1, 1, 0], [3, 0, 0, 0], [-1, 0, 0, 0]])).tolist() == [-1] * 3
    changes = [{"x": 2.5}, {"pair": [2, 1]}, {"pair": [1, 2]}, {"on": False}]
    assert [DESIGNS[at] for at in space.neighbours(0)] == [DESIGNS[0] | each for each in changes]


def test_a_design_beside_the_grid_has_coordinates_and_neighbours():
    grid = Lattice({"x": [10, 20], "y": [1, 2]})
    space = Space(6, grid, lambda: [{"x": 15, "y": 1}, {"x": 10, "y": 1, "extra": 1}])
    assert space.find(space.coordinates(np.arange(6))).tolist() == list(range(6))
    assert space.neighbours(4).tolist() == [0, 2]
    assert space.neighbours(1).tolist() == [3, 0]


@pytest.mark.parametrize("relation", ["<=", "<", "==", "!="])
@pytest.mark.parametrize("listed", [True, False])
def test_a_restricted_grid_holds_exactly_the_allowed_points(relation, listed, monkeypatch):
    if not listed:
        monkeypatch.setattr(lattice, "_MOST_POINTS", 0)
    values = {"a": [0.1, 0.2, 0.3], "b": [5, 6], "c": [0.2, 0.1, -0.1], "d": [0, 1]}
    grid = Lattice(values, [Restriction({"a": 1, "c": 1, "d": -0.1}, -0.3, relation)])
    points = np.array(list(itertools.product(*values.values())))
    tenths = np.round(10 * (points @ [1, 0, 1, -0.1])) - 3
    wanted = {"<=": tenths <= 0, "<": tenths < 0, "==": tenths == 0, "!=": tenths != 0}[relation]
    space = Space(grid.size, grid)
    numbers = np.flatnonzero(space.allows(np.arange(space.size)))
    assert [grid.place(each) for each in numbers] == np.flatnonzero(wanted).tolist()
    assert sorted(space.sample(np.random.default_rng(1), 100)) == numbers.tolist()


def test_a_thin_slice_of_a_huge_grid_is_sampled():
    values = {name: list(range(100)) for name in "abcdef"}
    grid = Lattice(values, [Restriction(dict.fromkeys(values, 1), -80, "==")])
    space = Space(grid.size, grid)
    drawn = space.sample(np.random.default_rng(1), 50)
    assert (space.is_dense, np.unique(drawn).size) == (False, 50)
    assert (space.coordinates(drawn).sum(axis=1) == 80).all()


def test_each_column_has_its_own_moments_and_a_view_adds_no_slot():
    rows = np.random.default_rng(1).normal(size=(600, 3))
    evidence = Evidence(10**9, sampled=True, columns=3)
    slots, replications = evidence.admit([7, 3] * 300), np.arange(600) // 2 + 1
    for part in np.array_split(np.random.default_rng(2).permutation(600), 5):
        evidence.record(slots[part], replications[part], rows[part])
    view = evidence.including([3, 99])
    assert (evidence.size, view.size, evidence.slots_of([3, 99]).tolist()) == (2, 3, [1, -1])
    for index in range(3):
        assert view.column(index).values(1).tolist() == rows[1::2, index].tolist()
        assert view.column(index).variance[0] == pytest.approx(rows[::2, index].var(ddof=1))
