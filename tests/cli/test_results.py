"""`analyze`, `import` and `export`."""

import csv
import io
import random
import re
import statistics
from itertools import chain

import pytest
from scipy import stats

import simselect

MEANS = {3: 12.0, 4: 10.0, 5: 10.3, 6: 20.0}


def table(replications=range(1, 11), shared_noise=0):
    """Runs of four designs. The noise of replication r is the same in every file."""
    lines = ["nurses,rep,cost,wait"]
    for nurses, mean in MEANS.items():
        for number in replications:
            shared, own = random.Random(number), random.Random(f"{nurses} {number}")
            cost = mean + shared.gauss(0, shared_noise) + own.gauss(0, 0.5)
            lines.append(f"{nurses},{number},{cost:.4f},{own.random():.4f}")
    return "\n".join(lines) + "\n"


def names(designs):
    return [design["name"] for design in designs]


def runs_of(name):
    history = simselect.load_study(name).history()
    return sorted(repr((r.design, r.params, r.seed, r.value, r.outputs)) for r in history)


def test_analyze_answers_without_storing(cli, write, tmp_path):
    done = cli("analyze", write("r.csv", table()), "--objective", "cost", "--json")
    rows = list(csv.DictReader(io.StringIO(table())))
    for design in done.json["designs"]:
        costs = [float(row["cost"]) for row in rows if f"nurses={row['nurses']}" == design["name"]]
        assert (design["n"], design["sample_mean"]) == (10, pytest.approx(statistics.mean(costs)))
    assert done.json["best"]["name"] in ("nurses=4", "nurses=5")
    assert not done.json["guaranteed"]
    assert "4 designs of 10 runs" in done.err
    assert [path.name for path in tmp_path.iterdir()] == ["r.csv"]


def test_analyze_takes_a_goal(cli, write):
    arguments = ["analyze", write("r.csv", table()), "--objective", "cost", "--json"]
    selected = cli(*arguments, "--maximize", "--top", 2).json["selected"]
    assert names(selected) == ["nurses=6", "nurses=3"]
    assert (
        cli(*arguments, "--indifference", 1).json["confidence"] > cli(*arguments).json["confidence"]
    )


def test_pairing_is_used_only_when_stated(cli, write):
    arguments = ["analyze", write("r.csv", table(shared_noise=20)), "--objective", "cost", "--json"]
    assert "nurses=6" in names(cli(*arguments).json["contenders"])
    assert "nurses=6" not in names(cli(*arguments, "--paired").json["contenders"])


def test_a_few_shared_seeds_rule_out_a_design_and_the_table_shows_why(cli, write):
    slow, fast = [20.4, 31.0, 14.9, 25.2], [20.0, 30.5, 14.5, 24.9]
    rows = [
        f"{name},{seed},{cost}\n"
        for name, costs in {"slow": slow, "fast": fast}.items()
        for seed, cost in enumerate(costs, 1)
    ]
    said = cli("analyze", write("r.csv", "scenario,seed,cost\n" + "".join(rows)))
    assert "paired by their seeds" in said.err
    (row,) = [line for line in said.out.splitlines() if line.startswith("slow")]
    ends = map(float, re.findall(r"(\S+) to (\S+)", row)[-1])
    assert list(ends) == pytest.approx(stats.ttest_rel(slow, fast).confidence_interval(), abs=0.005)
    assert "contender" not in row


def test_paired_runs_added_to_an_unpaired_study_are_said_to_be_independent(cli, write):
    arguments = "--objective", "cost"
    cli("import", "a", write("r.csv", table()), *arguments)
    said = cli("import", "a", write("s.csv", table(range(11, 15))), *arguments, "--paired")
    assert "compares these runs as independent" in said.err


def test_designs_with_the_same_results_hint_at_pairing(cli, write):
    rows = "".join(f"{x / 7},{x / 7},{x / 3}\n" for x in (9, 2, 8, 1, 5, 3, 4))
    assert "'a', 'b' have the same results" in cli("analyze", write("r.csv", "a,b,c\n" + rows)).err
    assert "same results" not in cli("analyze", "r.csv", "--paired").err


def test_next_runs_go_to_the_contenders(cli, write):
    arguments = ["analyze", write("r.csv", table()), "--objective", "cost", "--next", 60]
    runs = {each["design"]: each["runs"] for each in cli(*arguments, "--json").json["next"]}
    assert sum(runs.values()) == 60
    assert runs["nurses=4"] + runs["nurses=5"] > 45
    assert "The next 60 runs" in cli(*arguments).out


@pytest.mark.parametrize(
    ("content", "message"),
    [("design,x\nA,1\nA,2\n", "only one design"), ("design,rep,x\nA,1,1\nB,1,2\n", "one run")],
)
def test_analyze_needs_something_to_compare(cli, write, content, message):
    assert message in cli("analyze", write("r.csv", content), status=1).err


def test_the_same_rows_twice_add_nothing(cli, write):
    assert "Imported 40" in cli("import", "s", write("a.csv", table()), "--objective", "cost").err
    assert "Imported 0" in cli("import", "s", write("b.csv", table().replace(",", ";"))).err
    assert "Imported 8" in cli("import", "s", write("a.csv", table(range(1, 13)))).err
    info = simselect.load_study("s").info()
    assert (info.spent, info.budget, info.objective) == (48, 48, "cost")


def test_equal_results_of_later_replications_are_new(cli, write):
    cli("import", "s", write("a.csv", "design,rep,x\nA,1,0\nA,2,1\nB,1,1\nB,2,1\n"))
    cli("import", "s", write("b.csv", "design,rep,x\nA,3,0\nB,3,1\n"))
    assert simselect.load_study("s").info().spent == 6


def test_an_imported_study_goes_on(cli, write):
    cli("import", "s", write("a.csv", table()), "--objective", "cost", "--budget", 60)
    result = simselect.load_study("s").optimize(lambda run: MEANS[run.params["nurses"]])
    assert result.spent == 60


def test_rows_find_an_existing_studys_designs(cli, write):
    designs = {"low": {"nurses": 3}, "usual": {"nurses": 4}, "high": {"nurses": 5}}
    study = simselect.create_study("s", designs, budget=50, objective="cost")
    assert "Added 1 design" in cli("import", "s", write("a.csv", table())).err
    assert {each.name for each in study.result().designs} == {*designs, "nurses=6"}
    assert "budget" in cli("import", "s", write("b.csv", table(range(11, 21))), status=1).err
    stranger = write("c.csv", "design,cost\nlo,1\nlo,2\n")
    assert "no design 'lo'" in cli("import", "s", stranger, status=1).err
    assert "minimizes" in cli("import", "s", "a.csv", "--maximize", status=1).err
    assert study.info().spent == 40


@pytest.mark.parametrize("file", ["runs.csv", "runs.tsv", "runs.jsonl"])
def test_an_export_reads_back(cli, file):
    designs = {
        "=1+1": {"n": 3, "code": "007", "seed": 1.0, "flag": "-O2"},
        "Total": {"n": 2**53 + 1, "code": "true", "seed": [1, "a"], "flag": None},
    }
    study = simselect.create_study("a", designs, budget=24, objective="cost")
    study.optimize(lambda run: {"cost": run.seed / 7, "name": 1e-300, "wait": run.replication})
    cli("export", "a", "-o", file)
    assert "paired by their seeds" in cli("import", "b", file).err
    assert runs_of("b") == runs_of("a")
    assert "Imported 0" in cli("import", "a", file).err
    cli("export", "b", "-o", file)
    assert "Imported 0" in cli("import", "b", file).err


def test_no_exported_cell_is_a_formula(cli):
    designs = {"=cmd()": {"@p": "+1+1"}, "-2+3": {"@p": -4}}
    study = simselect.create_study("a", designs, budget=20, objective="=o")
    study.optimize(lambda run: {"=o": -run.seed})
    cells = {cell for row in csv.reader(io.StringIO(cli("export", "a").out)) for cell in row}
    assert {"'=cmd()", "'+1+1", "'-2+3", "-4"} <= cells
    assert all(float(cell) < 0 for cell in cells if cell[:1] in "=+-@" and cell)


def test_a_result_that_was_not_counted_is_not_imported(cli):
    study = simselect.create_study("a", ["x", "y"], budget=40)
    runs = study.ask(20)
    study.tell_many([(run, run.seed) for run in runs[1:]])
    study.stop()
    study.tell(runs[0], 1.0)
    assert "Exported 20" in cli("export", "a", "-o", "runs.csv").err
    assert "Imported 19" in cli("import", "b", "runs.csv").err


def test_what_was_left_out_is_a_warning_in_the_result_and_the_report(cli, write, tmp_path):
    arguments = ["analyze", write("r.csv", table() + "6,11,inf,1\n"), "--objective", "cost"]
    warning = "Skipped 1 row with no result (line 42)"
    assert f"Warning: r.csv: {warning}" in cli(*arguments, "--report", "r.html").out
    assert warning in cli(*arguments, "--json").json["warnings"][0]
    assert warning in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_files_that_each_call_their_design_1(cli, write):
    files = [
        write(f"{name}.dat", f"Scenario\tRep\tx\n1\t1\t{x}\n1\t2\t5.5\n")
        for name, x in ("a7", "b3")
    ]
    assert "give --layout files" in cli("analyze", *files, status=1).err
    assert cli("analyze", *files, "--layout", "files", "--json").json["best"]["name"] == "b"


def test_long_names_are_shown_by_what_varies(cli, write):
    rows = "".join(f"{'x' * 40},{n},{'y' * 40},{n + r / 3}\n" for n in (3, 4) for r in (1, 2))
    flags = ["--design", "a", "--design", "nurses", "--design", "b"]
    assert "\nnurses=4 " in cli("analyze", write("r.csv", "a,nurses,b,x\n" + rows), *flags).out


def day(number, digits, size=100):
    """Rows with no seeds. With no digits the results are 0 or 1."""
    draw = random.Random(number)
    return [f"{name},{round(draw.random(), digits)}\n" for _ in range(size) for name in "AB"]


@pytest.mark.parametrize("digits", [None, 2, 12])
def test_unseeded_results_are_repeats_only_where_chance_cannot_explain_them(cli, write, digits):
    def imported(*days):
        said = cli("import", "s", write("r.csv", "".join(["design,x\n", *chain(*days)]))).err
        return int(re.search(r"Imported (\d+)", said)[1])

    first, second, third = (day(number, digits) for number in (1, 2, 3))
    assert imported(first[:6]) == 6
    assert imported(first) == 194
    assert imported(second) == 200
    assert imported(first) == imported(second) == imported(first, second) == 0
    assert imported(second, third) == 200
    assert simselect.load_study("s").info().budget == 600
    assert "Imported 400" in cli("import", "s", "r.csv", "--all-new").err


def test_the_same_results_in_another_order_add_nothing(cli, write):
    rows = day(1, 2)
    cli("import", "s", write("a.csv", "".join(["design,x\n", *rows])))
    assert (
        "Imported 0"
        in cli("import", "s", write("b.csv", "".join(["design,x\n", *sorted(rows)]))).err
    )
