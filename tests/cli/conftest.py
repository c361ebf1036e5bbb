import json
import sys
from types import SimpleNamespace

import pytest

from simselect.cli import main


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SIMSELECT_STORAGE", raising=False)


@pytest.fixture
def cli(capsys):
    """Run a command in this process. It must end with `status`, and an error must be one line."""

    def cli(*arguments, status=0):
        capsys.readouterr()
        ended = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert ended == status, err
        if status:
            assert not out
            assert err.splitlines()[-1].startswith("Error: ")
        data = json.loads(out) if "--json" in arguments and not status else None
        return SimpleNamespace(out=out, err=err, json=data)

    return cli


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return write


@pytest.fixture
def python():
    """The start of a command that runs a line of Python, as quickly as Python starts."""
    return [sys.executable, "-S", "-E", "-c"]
