"""The R package and the MATLAB functions (in Octave), against a real server."""

import json
import os
import shutil
import subprocess
import time

import pytest

import simselect
from tests.examples.test_clients import ended, started, wait_until
from tests.support.models import ROOT
from tests.support.server import Server
from tests.support.tools import need

SCRIPTS = ROOT / "tests/examples/scripts"


@pytest.fixture(params=["r", "matlab"])
def command(request, tmp_path, monkeypatch):
    if request.param == "matlab":
        need(shutil.which("octave-cli") and shutil.which("curl"), "Octave and curl")
        monkeypatch.setenv("OCTAVE_PATH", str(ROOT / "clients/matlab"))
        return ["octave-cli", "--quiet", "--norc", "--no-history", SCRIPTS / "analyst.m"]
    need(shutil.which("R"), "R with the packages curl and jsonlite")
    install = ["R", "CMD", "INSTALL", "--no-byte-compile", "--no-test-load", "-l", tmp_path]
    subprocess.run([*install, ROOT / "clients/r"], check=True)
    monkeypatch.setenv("R_LIBS", str(tmp_path))
    return ["Rscript", "--vanilla", SCRIPTS / "analyst.R"]


@pytest.fixture
def server(embedded, monkeypatch):
    monkeypatch.setenv("SIMSELECT_TOKEN", "a-token-for-the-analyst")
    with Server(embedded, "--http-port", 0, env=os.environ) as server:
        monkeypatch.setenv("SIMSELECT_SERVER", server.http)
        monkeypatch.setenv("SIMSELECT_STORAGE", server.storage)
        yield server


# One test for each language, so that each is installed and served once.
@pytest.mark.timeout(400)
def test_an_analyst_s_work(command, server, tmp_path):
    def part(name):
        return started(*command, name, tmp_path)

    with part("types") as client:
        ended(client, 0)
    run = next(simselect.load_study("types").history())
    kept = {name: run.params[name] for name in ("whole", "third", "text", "yes", "one", "odd")}
    expected = {"whole": 1, "third": 1 / 3, "text": "007", "yes": True, "one": [5], "odd": 'é"\\\n'}
    assert json.dumps(kept) == json.dumps(expected)
    assert run.value == 0.1 + 0.2

    with part("mistakes") as client:
        ended(client, 0)

    with part("staffing") as client:
        wait_until((tmp_path / "simulating").exists, client)
        study = simselect.load_study("staffing")
        time.sleep(4)  # longer than the lease
        assert [run.id for run in study.ask()] == [2]
        study.close()
        server.kill()
        (tmp_path / "go").touch()
        assert "trying again" in client.stderr.readline()
        server.start()
        out, errors = ended(client, 0)
    study = simselect.load_study("staffing")
    result, info = study.result(), study.info()
    assert (result.best, info.spent, info.failures) == ("nurses=4", 60, 2)
    assert result.summary in " ".join(out.split())
    assert "infeasible" in out
    assert "margin to wait <= 10" in out
    assert "the model jammed" in errors
    assert errors.count("Resuming study 'staffing' with 60") == 1
