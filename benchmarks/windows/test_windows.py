"""These tests need Windows or Wine, so `make test` leaves them out.

Each test's docstring is its line in docs/measurements/windows.md.
"""

import json
import os
import re
import shutil
import socket
import struct
import subprocess
import sys
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import pytest

import simselect
from simselect.cli import main
from tests.support.server import Server

STUDY = 'budget = 4\nprocedure = "equal"\n[options]\ninitial = 2\n[grid]\na = [1, 2]\nb = ["x y"]\n'
# A simulator that writes its arguments down.
MODEL = "import json, sys; print(json.dumps(sys.argv[1:]), file=open('calls', 'a')); print(1)"
TOKEN = "0123456789abcdef"


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SIMSELECT_RETRY_SECONDS", "0")
    Path("study.toml").write_text(STUDY)
    Path("model.py").write_text(MODEL)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server") / "studies.db", "--http-port", 0) as server:
        yield server


@pytest.fixture
def command(monkeypatch):
    """Run a command with its arguments in `sys.argv`, the only place where Typer expands them."""

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["simselect", *arguments])
        return main()

    return command


def calls():
    return [json.loads(line) for line in Path("calls").read_text().splitlines()]


def is_healthy(server):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"{server.http}/health", timeout=60) as reply:
        return reply.status == 200


def connect(server):
    return socket.create_connection(("127.0.0.1", int(server.http.rpartition(":")[2])), 60)


def simulate(run):
    return run.params["a"] + run.seed % 5


def create(storage):
    return simselect.create_study("study", simselect.grid(a=[0, 9]), budget=30, storage=storage)


def test_many_connections(server):
    """The HTTP port answers while 600 connections are open"""
    with ExitStack() as stack:
        for _ in range(600):
            stack.enter_context(connect(server))
        assert is_healthy(server)


def test_reset_connections():
    """The HTTP port outlives 200 connections that are reset, and logs none of them"""
    with Server("studies.db", "--http-port", 0) as server:
        for number in range(200):
            with connect(server) as connection:
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("hh", 1, 0))
                if number % 2:
                    connection.sendall(b"GET /health HTTP/1.1\r\n")
        assert is_healthy(server)
        assert "Traceback" not in server.log


def test_host_name(server):
    """A worker finds the server by a name that only the system's resolver knows"""
    name = socket.gethostname()
    if socket.gethostbyname(name) != "127.0.0.1":
        pytest.skip("This machine's name does not stand for loopback")
    assert create(f"grpc://{name}:{server.port}").optimize(simulate).best.name == "a=0"


def test_token_file(monkeypatch):
    """Server and worker read a token file in UTF-16, as PowerShell writes it"""
    Path("token").write_text(f"{TOKEN}\n", "utf-16")
    with Server("studies.db", "--token-file", "token") as server:
        monkeypatch.setenv("SIMSELECT_TOKEN_FILE", "token")
        assert simselect.list_studies(server.storage) == []


def test_arguments(command, monkeypatch):
    """`run` passes on `*.toml`, `${HOME}`, `%HOME%`, `%%`, `~` and quotes as they were given"""
    monkeypatch.setenv("HOME", "elsewhere")
    given = ["*.toml", "${HOME}", "%HOME%", "100%%", "~", "~\\x", 'say "a"', "", "end\\"]
    assert command("run", "study.toml", "--", sys.executable, "model.py", *given) == 0
    assert calls() == [given] * 4


def test_own_wildcards(command, monkeypatch, tmp_path, capsys):
    """simselect's own file arguments may hold `*` and `~`"""
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    for day in (1, 2):
        rows = (f"{name},{day + n / 7 + len(name)}\n" for name in ("A", "BB") for n in range(3))
        Path(f"day{day}.csv").write_text("design,cost\n" + "".join(rows))
    assert command("analyze", "~\\day*.csv", "--objective", "cost", "--json") == 0
    assert json.loads(capsys.readouterr().out)["spent"] == 12


@pytest.mark.parametrize("program", ["my models (2)/model.bat", "./my models (2)/model"])
def test_batch_file(program, command):
    """A batch file gets `{design}` as one argument, and may be named without `.bat`"""
    Path("my models (2)").mkdir()
    Path("my models (2)/model.bat").write_text(f'@"{sys.executable}" model.py "%~1" "%~2" %3\n')
    assert command("run", "study.toml", "--", program, "{design}", "--b={b}", "{seed}") == 0
    records = simselect.load_study("study").history()
    assert sorted(calls()) == sorted([each.design, "--b=x y", str(each.seed)] for each in records)


def test_batch_file_splitting(command):
    """A batch file's `%2` is the seed when `{design}` comes first"""
    Path("model.bat").write_text("@echo %2\n")
    Path("study.toml").write_text(STUDY.replace("x y", "x").replace('b = ["x"]\n', ""))
    assert command("run", "study.toml", "--", "model.bat", "{design}", "{seed}") == 0
    records = list(simselect.load_study("study").history())
    assert [each.value for each in records] == [each.seed for each in records] != []


def test_exe_suffix(command):
    """`./model` starts `model.exe`"""
    shutil.copy(os.environ["COMSPEC"], "model.exe")
    assert command("run", "study.toml", "--", "./model", "/c", "echo", "{a}") == 0
    assert simselect.load_study("study").result().best.sample_mean == 1


def test_script_advice(command, capsys):
    """The advice for `model.py` gives a command that works"""
    assert command("run", "study.toml", "--", "model.py", "{a}") == 1
    advised = re.search("`(.*)`", capsys.readouterr().err)[1]
    simselect_run = f'"{sys.executable}" -m simselect run study.toml --'
    subprocess.run(f"{simselect_run} {advised} {{a}}", check=True, capture_output=True)
    assert len(calls()) == 4


def test_edited_program(command, capsys):
    """`run` resumes with the same batch file, and stops when the file has been edited"""
    for budget, printed, status in (4, 1, 0), (5, 1, 0), (6, 2, 1):
        Path("model.bat").write_text(f"@echo {printed}.0625\n")
        Path("study.toml").write_text(STUDY.replace("4", str(budget)))
        assert command("run", "study.toml", "--", "model.bat", "{a}") == status
    assert "has changed" in capsys.readouterr().err
    assert simselect.load_study("study").info().spent == 5


def test_close():
    """After `with study:`, the study's file can be moved, and is whole"""
    with create("studies.db") as study:
        study.optimize(simulate)
        with pytest.raises(PermissionError):
            os.rename("studies.db", "moved.db")
    os.rename("studies.db", "moved.db")
    assert simselect.load_study("study", "moved.db").info().spent == 30


def test_workers():
    """`optimize(workers=2)` spends the budget on a SQLite file, and `backup` copies it"""
    create("studies.db").optimize(lambda run: run.params["a"] + run.seed % 5, workers=2)
    assert main(["backup", "copy.db", "--storage", "studies.db"]) == 0
    assert simselect.load_study("study", "copy.db").info().spent == 30
