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
from simselect_protos.kinds import kinds_of
from simselect_protos.settings import Settings
from simselect_server.procedures import PROCEDURES, procedure_class
from tests.support.models import ROOT, noisy

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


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
    folders = [*os.environ.get("PYTHONPATH", "").split(os.pathsep), ROOT, ROOT / "examples"]
    ran = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", script],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders)), "MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stderr
    if page.name == "tutorial.md":
        # Long lines are wrapped on the page.
        assert ran.stdout.split() == "".join(blocks(page, "text")).split(), ran.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_s_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.M | re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    top_level = [page for page in PAGES if page.parent.name == "docs"]
    assert [page.name for page in top_level if f"docs/{page.name}" not in readme] == []


def test_every_public_name_and_call_is_documented():
    python, protocol = (
        (ROOT / "docs" / f"{name}.md").read_text() for name in ("python", "protocol")
    )
    assert [name for name in simselect.__all__ if name not in python] == []
    assert [name for name in CALLS if f"`{name}`" not in protocol] == []


def table_rows(text, heading):
    """Name -> default, from every table whose columns start with `heading` and "Default"."""
    tables = re.findall(rf"^\| {heading} \| Default \|.*\n.*\n((?:\|.*\n)+)", text, re.MULTILINE)
    rows = [line.split("|")[1:3] for table in tables for line in table.splitlines()]
    return [(name, default) for names, default in rows for name in re.findall(r"`(\w+)`", names)]


def test_the_table_of_arguments_holds_every_setting():
    listed = dict(table_rows((ROOT / "docs/python.md").read_text("utf-8"), "Argument"))
    assert listed.keys() >= kinds_of(Settings).keys()


def test_the_tables_of_options_agree_with_the_procedures():
    rows = [row for page in PAGES for row in table_rows(page.read_text("utf-8"), "Option")]
    declared = [
        (name, getattr(options, name))
        for options in {procedure_class(each).options_class for each in PROCEDURES}
        for name in kinds_of(options)
    ]
    assert {name for name, _ in rows} == {name for name, _ in declared}
    for name, default in declared:
        if default is not None:
            written = f"{default:,}" if isinstance(default, int) else default
            assert any(re.search(rf"\b{written}\b", cell) for key, cell in rows if key == name), (
                name
            )


def test_the_query_on_the_storage_page_agrees_with_the_result(embedded):
    study = simselect.create_study(
        "staffing", simselect.grid(i=[0, 1]), budget=40, storage=embedded
    )
    designs = study.optimize(noisy).designs
    with closing(sqlite3.connect(embedded)) as database:
        rows = database.execute(*blocks(ROOT / "docs/storage.md", "sql")).fetchall()
    assert sorted(rows) == sorted((d.name, d.n, pytest.approx(d.sample_mean)) for d in designs)
