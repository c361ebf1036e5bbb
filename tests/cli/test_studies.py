"""Study files, and the commands that manage studies."""

import os
import sys

import pytest
import typer

import simselect
from simselect.cli import app, main

GRID = "budget = 40\n[grid]\nnurses = [3, 4]\nrate = [0.5]\n"


def test_a_studys_life(cli, write):
    assert "no study" in cli("status").err
    cli("create", write("ward.toml", GRID))
    assert (
        "already exists. Resume it with `simselect run`" in cli("create", "ward.toml", status=1).err
    )
    cli("extend", "ward", "--budget", 60, "--designs", write("more.csv", "nurses,rate\n5,0.5\n"))
    assert cli("status").out.splitlines()[1].split() == ["ward", "3", "0", "of", "60", "open"]
    assert cli("stop", "ward", "--json").json["stop_reason"] == "stopped"
    assert cli("status", "--json").json[0]["finished"]
    cli("extend", "ward")
    assert not cli("status", "ward", "--json").json["finished"]
    cli("backup", "copy.db")
    cli("delete", "ward")
    assert simselect.list_studies() == []
    assert simselect.list_studies(storage="copy.db") == ["ward"]


def test_delete_asks_first_on_a_terminal(cli, write, monkeypatch):
    cli("create", write("ward.toml", GRID))
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    monkeypatch.setattr(typer, "confirm", lambda *_, **__: False)
    cli("delete", "ward", status=1)
    assert simselect.list_studies() == ["ward"]
    cli("delete", "ward", "--yes")
    assert simselect.list_studies() == []


@pytest.mark.parametrize(
    ("designs", "expected"),
    [
        ('designs = ["a", "b"]', {"a": {}, "b": {}}),
        ("[[designs]]\nn = 1\n[[designs]]\nn = 1.5", {"n=1": {"n": 1}, "n=1.5": {"n": 1.5}}),
        ('[[designs]]\nname = "a"\nn = 1\n[[designs]]\nname = "b"', {"a": {"n": 1}, "b": {}}),
        ("[designs.a]\nn = true\n[designs.b]\nn = [1]", {"a": {"n": True}, "b": {"n": [1]}}),
        ('designs = "list.csv"', {"a": {"n": 3}, "b": {"n": 0.5}}),
    ],
)
def test_ways_to_give_designs(cli, write, designs, expected):
    write("plans/list.csv", "name;n\na;3\nb;0,5\n")
    cli("create", write("plans/s.toml", f'storage = "s.db"\nbudget = 40\n{designs}\n'))
    assert repr(simselect.load_study("s", storage="plans/s.db").designs()) == repr(expected)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_file_from_notepad(cli, write, encoding):
    content = f'Name\xa0= "équipe"\ndirection = "Maximise"\n{GRID}'.replace("\n", "\r\n")
    cli("create", write("s.toml", content.encode(encoding)))
    assert simselect.load_study("équipe").info().direction == "maximize"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GRID.replace("budget", "budgte"), "Did you mean 'budget'?"),
        (GRID.replace("40", '"40"'), "budget must be a whole number"),
        (GRID + "top = 2\n", "top stands under [grid]"),
        (GRID + "beds = 10\n", "needs a list for 'beds'"),
        ("[[designs]]\nn = 1\n[[designs]]\nn = 2\nbudget = 40\n", "budget stands under"),
        (
            'budget = 40\n[[designs]]\nname = "a"\n[[designs]]\nname = "a"\n',
            "design 2 needs a name",
        ),
        ("budget = 40\n", "exactly one way"),
        ('budget = 40\ndesigns = "gone.csv"\n', "gone.csv: cannot be opened"),
        ("name = \u201cward\u201d\n" + GRID, "straight quotes"),
        ('designs = "C:\\Users\\list.csv"\n', "Windows path"),
        (('name = "é"\n' + GRID).encode("cp1252"), "line 1: the encoding is not UTF-8"),
        ('procedure = "obca"\n' + GRID, "ocba"),
        (GRID.replace("40", "2_000_000_000"), "1,000,000,000"),
        (GRID + "day = [2024-01-01]\n", "cannot be a date"),
        (GRID + "deep = [" + "[" * 9 + "]" * 10 + "\n", "8 deep"),
    ],
)
def test_a_faulty_study_file_is_refused_with_its_cause(cli, write, content, message):
    assert message in cli("create", write("s.toml", content), status=1).err
    assert simselect.list_studies() == []


def test_every_command_has_help_and_takes_storage(cli):
    listing = cli("--help").out
    assert "STUDY -- COMMAND" in cli("run", "--help").out
    for name, command in typer.main.get_command(app).commands.items():
        assert name in listing
        assert command.help
        takes_storage = any("--storage" in parameter.opts for parameter in command.params)
        assert takes_storage == (name != "proto")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["status", "gone"], 1, "gone"),
        (["statos"], 2, "See `simselect --help`"),
        (["ask", "s", "-n", "0"], 2, "See `simselect ask --help`"),
        (["run", "s", "--timeout", "nan", "--", "x"], 2, "above 0"),
        (["run", "s", "./model", "--nurses", "3"], 2, "put `--` before"),
        (["extend", "s", "--budget", "1000000001"], 1, "limit of 1,000,000,000"),
        (["ask", "s", "-o", "batch.xlsx"], 1, "Give a .csv"),
        (["analyze", "."], 1, "cannot be opened"),
    ],
)
def test_an_error_is_one_line(cli, arguments, status, message):
    (line,) = cli(*arguments, status=status).err.splitlines()
    assert message in line


def test_the_shell_is_offered_commands_and_studies(cli, write, monkeypatch, capsys):
    def offered(line):
        with monkeypatch.context() as shell:
            shell.setenv("_SIMSELECT_COMPLETE", "complete_bash")
            shell.setenv("COMP_WORDS", line)
            shell.setenv("COMP_CWORD", str(line.count(" ")))
            with pytest.raises(SystemExit):
                main([])
        return sorted(capsys.readouterr().out.split())

    assert offered("simselect ex") == ["export", "extend"]
    assert offered("simselect stop w") == []
    assert not os.listdir()
    cli("create", write("ward.toml", GRID), "--storage", "other.db")
    assert offered("simselect stop --storage other.db w") == ["ward"]
