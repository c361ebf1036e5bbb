from types import SimpleNamespace

import openpyxl
import pytest

from simselect._files.tables.results import read_results
from simselect._files.tables.runs import Choices
from simselect._files.tables.source import Format


@pytest.fixture
def save(tmp_path):
    """Write text, bytes, or a dict of sheet name to rows, and return the path."""

    def save(content, name="results.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        if isinstance(content, dict):
            workbook = openpyxl.Workbook()
            workbook.remove(workbook.active)
            for title, rows in content.items():
                sheet = workbook.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            workbook.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(save):
    """Read contents or paths as results: each design's values, and what the user was told."""

    def read(*files, file_format=None, **question):
        paths = [file if hasattr(file, "exists") else save(file) for file in files]
        said = []
        results = read_results(paths, file_format or Format(), Choices(**question), said.append)
        values = {name: [] for name in results.designs}
        for run in results.runs:
            values[run.design].append(run.value)
        return SimpleNamespace(values=values, said="\n".join(said), results=results)

    return read
