"""`ask` and `tell`."""

import csv
import io
import json
import random

import pytest

import simselect


@pytest.fixture
def study():
    return simselect.create_study("s", simselect.grid(nurses=[3, 4], seed=["a, b"]), budget=50)


@pytest.fixture
def ask(cli):
    return lambda count: list(csv.DictReader(io.StringIO(cli("ask", "s", "-n", count).out)))


@pytest.fixture
def tell(cli, write):
    def tell(rows, *flags, name="s", status=0, delimiter=","):
        out = io.StringIO()
        writer = csv.DictWriter(out, list(rows[0]), delimiter=delimiter)
        writer.writeheader()
        writer.writerows(rows)
        return cli("tell", name, write("done.csv", out.getvalue()), *flags, status=status)

    return tell


def test_a_study_finishes_in_batches_told_in_any_order(study, ask, tell):
    shuffler, told = random.Random(1), {}
    while rows := ask(20):
        shuffler.shuffle(rows)
        for row in rows:
            assert row["nurses"] in ("3", "4")
            assert row["params.seed"] == "a, b"
            told[int(row["id"])] = int(row["nurses"]) + int(row["seed"]) % 16 / 16
            row["value"] = str(told[int(row["id"])]).replace(".", ",")
        tell(rows[:1], "--decimal", "comma", delimiter=";")
        tell(rows, delimiter=";")
    assert {record.id: record.value for record in study.history()} == told
    assert (study.result().spent, study.result().best) == (50, "nurses=3, seed=a, b")


def test_an_empty_result_waits_and_a_failed_one_is_handed_out_again(study, ask, tell):
    rows = ask(3)
    rows[0]["value"], rows[1]["value"] = "0", "NaN"
    assert "Told 1 result and 1 failure" in tell(rows).err
    assert study.info().runs_out == 1
    assert ask(1)[0]["id"] == rows[1]["id"]


def test_results_may_be_in_a_column_of_their_own(study, ask, tell):
    rows = [row | {"Cost": 1.5, "Wait": 2} for row in ask(2)]
    assert "--objective with one of 'Cost', 'Wait'" in tell(rows, status=1).err
    tell(rows, "--objective", "cost")
    assert [record.value for record in study.history()] == [1.5, 1.5]


def test_other_outputs_are_stored_beside_the_objective(ask, tell):
    study = simselect.create_study("s", simselect.grid(n=[1, 2]), budget=50, objective="cost")
    tell([row | {"value": 1.5, "wait": 2, "note": "fine"} for row in ask(1)])
    assert next(study.history()).outputs == {"cost": 1.5, "wait": 2}


def test_json_lines_and_bare_pairs(study, cli, write):
    first, second = map(json.loads, cli("ask", "s", "-n", 2, "--format", "jsonl").out.splitlines())
    files = write("a", json.dumps(first | {"value": 4})), write("b", f"{second['id']} 2.5\n")
    cli("tell", "s", *files)
    assert [record.value for record in study.history()] == [4, 2.5]


def test_a_faulty_batch_stores_nothing(study, ask, tell):
    good, other = (row | {"value": 1} for row in ask(2))
    assert "line 3: 'ten'" in tell([good, other | {"value": "ten"}], status=1).err
    assert "no run 999" in tell([good, other | {"id": 999}], status=1).err
    assert "second, different result" in tell([good, good | {"value": 2}], status=1).err
    assert "from the study 't'" in tell([good, other | {"study": "t"}], status=1).err
    assert "no column is named 'id'" in tell([{"design": "a", "value": 1}], status=1).err
    assert "no row has a result" in tell([good | {"value": ""}], status=1).err
    assert study.info().spent == 0


def test_a_changed_result_draws_a_warning(study, ask, tell):
    (row,) = ask(1)
    tell([row | {"value": 1}])
    assert "Warning" in tell([row | {"value": 2}]).err
    assert next(study.history()).value == 1


def test_ask_takes_no_runs_that_it_cannot_write(study, cli, write):
    assert "exists" in cli("ask", "s", "-o", write("batch.csv", "id,value\n1,5\n"), status=1).err
    assert "gone" in cli("ask", "s", "-o", "gone/batch.csv", status=1).err
    assert study.info().runs_out == 0


@pytest.mark.parametrize(("written", "status"), [("склад", 1), ("Цех", 0), ("???", 0), ("Öåõ", 0)])
def test_a_studys_name_is_checked_in_any_script(cli, tell, written, status):
    (run,) = simselect.create_study("Цех", ["a", "b"], budget=20).ask(1)
    tell([{"id": run.id, "study": written, "value": 1}], name="Цех", status=status)


def test_an_output_is_kept_whatever_its_name_or_its_numbers(ask, tell):
    study = simselect.create_study("s", simselect.grid(n=[1, 2]), budget=50, objective="cost")
    tell([row | {"value": 1.5, "length": 7, "fee": 1.5} for row in ask(1)])
    assert next(study.history()).outputs == {"cost": 1.5, "length": 7, "fee": 1.5}


@pytest.mark.parametrize(
    ("cell", "value", "delimiter", "run_id"),
    [("1.000", "2.5", ",", 1), ("1,000", "2,5", ";", 1), ("1.000", "2,5", ";", 1000)],
)
def test_an_id_has_the_decimal_mark_of_its_table(tell, cell, value, delimiter, run_id):
    study = simselect.create_study("s", simselect.grid(n=range(600)), budget=6000)
    study.ask(1000)
    tell([{"id": cell, "value": value}], delimiter=delimiter)
    assert [record.id for record in study.history()] == [run_id]
