"""The forms in which a simulator may give its outputs."""

import math
from collections import namedtuple
from dataclasses import dataclass

import pandas as pd
import pytest

import simselect
from tests.support.models import noisy

Row = namedtuple("Row", ["cost", "wait", "note"])


@dataclass
class Fields:
    cost: float
    wait: float | None
    note: str


FORMS = [
    dict,
    Row,
    Fields,
    lambda **named: pd.Series(named),
    lambda **named: pd.DataFrame([named], index=[7]),
]


@pytest.mark.parametrize("form", FORMS)
def test_named_outputs_may_be_missing_where_the_question_does_not_ask(create, form):
    def simulate(run):
        missing = (None, math.nan, pd.NA)[run.id % 3]
        return form(cost=noisy(run), wait=missing if run.id % 2 else 2.0, note="fine")

    study = create(budget=20, objective="cost")
    (first,) = study.ask()
    study.tell(first.id, simulate(first))
    assert study.optimize(simulate).spent == 20
    assert study.info().failures == 0
    for record in study.history():
        assert record.outputs == {"cost": noisy(record)} | ({} if record.id % 2 else {"wait": 2})


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (Fields(None, 1, ""), "None for output 'cost', which is not a number"),
        ({"cost": "high", "wait": 1}, "'high' for output 'cost', which is not a number"),
        (pd.Series({"cost": math.nan, "wait": 1}), "'cost', gave NaN"),
        (pd.DataFrame({"cost": [1, 2]}), "table of 2 rows"),
        (pd.Series([1, 2], index=["cost", "cost"]), "two outputs of one name"),
    ],
)
def test_an_output_that_the_question_names_must_be_one_number(create, value, message):
    study = create(objective="cost")
    with pytest.raises(simselect.InvalidArgumentError, match=message):
        study.tell(study.ask()[0], value)
    with pytest.raises(simselect.SimulatorError, match=message):
        study.optimize(lambda run: value)


@pytest.mark.parametrize(
    "question",
    [{"objective": "wait"}, {"objective": "cost", "constraints": ["wait <= 10"]}],
)
def test_a_missing_output_is_named_with_the_nearest_that_was_given(create, question):
    study, outputs = create(**question), {"cost": 1.0, "waits": 2.0}
    message = r"no output 'wait'.*Did you mean 'waits'"
    with pytest.raises(simselect.InvalidArgumentError, match=message):
        study.tell(study.ask()[0], outputs)
    with pytest.raises(simselect.SimulatorError, match=message):
        study.optimize(lambda run: outputs)


def test_a_named_tuple_or_a_series_is_a_path_under_sdba(create):
    study = create(budget=2000, procedure="sdba", options={"point": 40})
    runs = study.ask(3)
    paths = [[float(step) for step in range(run.length)] for run in runs]
    steps = [[f"step{step}" for step in range(run.length)] for run in runs]
    study.tell(runs[0], namedtuple("Path", steps[0])(*paths[0]))
    study.tell(runs[1].id, namedtuple("Path", steps[1])(*paths[1]))
    study.tell(runs[2], pd.Series(paths[2], index=steps[2]))
    assert [record.path for record in study.history()] == paths
