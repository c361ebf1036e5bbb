"""The manual's code runs, and its links lead somewhere."""

import os
import re
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

import simselect
from simselect_protos.calls import CALLS
from tests.support.models import ROOT, noisy

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    fenced = rf"(<!-- not run -->\s*)?^```{language}\n(.*?)^```"
    found = re.findall(fenced, page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return [code for skipped, code in found if not skipped]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_a_page_s_python_runs(page, tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join(blocks(page, "python")), "utf-8")
    ran = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", script],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_s_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.M | re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_every_public_name_and_call_is_documented():
    python, protocol = (
        (ROOT / "docs" / f"{name}.md").read_text() for name in ("python", "protocol")
    )
    assert [name for name in simselect.__all__ if name not in python] == []
    assert [name for name in CALLS if f"`{name}`" not in protocol] == []


def test_the_query_on_the_storage_page_agrees_with_the_result(embedded):
    study = simselect.create_study(
        "staffing", simselect.grid(i=[0, 1]), budget=40, storage=embedded
    )
    designs = study.optimize(noisy).designs
    with closing(sqlite3.connect(embedded)) as database:
        rows = database.execute(*blocks(ROOT / "docs/storage.md", "sql")).fetchall()
    assert sorted(rows) == sorted((d.name, d.n, pytest.approx(d.sample_mean)) for d in designs)
