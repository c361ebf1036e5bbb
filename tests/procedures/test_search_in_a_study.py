"""`search` as a user meets it, through the client and a SQLite file."""

import random

import simselect

GRID = {"a": range(30), "b": range(30), "c": range(10)}


def bowl(params, seed):
    luck = random.Random(seed).gauss(0, 5)
    own = random.Random(f"{seed} {sorted(params.items())}").gauss(0, 0.2)
    return (params["a"] - 11) ** 2 + (params["b"] - 20) ** 2 + params["c"] + luck + own


def create(tmp_path, designs=None, **settings):
    designs = simselect.grid(**GRID) if designs is None else designs
    return simselect.create_study("s", designs, storage=tmp_path / "s.db", seed=1, **settings)


def finish(study, simulator=bowl):
    study.optimize(lambda run: simulator(run.params, run.seed))
    return study.result()


def test_auto_searches_a_grid_that_it_cannot_run_twice(tmp_path):
    with create(tmp_path, budget=150) as study:
        result = finish(study)
    details = result.details
    assert result.best.params == {"a": 11, "b": 20, "c": 0}
    assert details["search_runs"] + details["final_runs"] == 150
    assert details["final_runs"] >= 15
    assert details["finalists"] < details["designs_tried"] < details["designs_in_all"] == 9000
    assert details["on_edge"] == ["c"]
    assert any("among those tried" in text for text in result.warnings)
    assert any("edge of the range of 'c'" in text for text in result.warnings)
