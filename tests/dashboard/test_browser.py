"""The dashboard and the report in Chromium. `page` checks the console and every request."""

import csv
import os
import re

import pytest
from playwright.sync_api import expect

import simselect
from simselect.cli import main
from tests.dashboard.clinic import clinic_study, simulate
from tests.dashboard.site import Site, advance, line_study, noisy
from tests.support.server import Server

NAMES = "#rows tbody th"


def report_of(study, storage, folder):
    assert main(["report", study.name, "--storage", storage, "-o", str(folder / "r.html")]) == 0
    return (folder / "r.html").as_uri()


def test_a_running_study_advances_and_keeps_its_sorting_and_focus(site, page):
    page.goto(site.url)
    expect(page.get_by_text("No study yet")).to_be_visible()
    study = line_study(site.storage, budget=200, procedure="ocba")
    advance(study, 60)
    held = study.ask(3)
    page.get_by_role("link", name="line").click()
    expect(page.locator("#summary")).to_contain_text("After 60 runs, the best design so far")
    expect(page.locator("#workers")).to_contain_text("3 runs")
    expect(page.locator("#progress")).to_contain_text(re.compile(r"Time left, about\s*\d+ second"))
    page.evaluate("window.sameDocument = true")

    heading = page.get_by_role("link", name="Mean", exact=True)
    heading.press("Enter")
    expect(page.locator("[aria-sort=ascending]")).to_have_text("Mean")
    page.keyboard.press("Enter")
    worst_first = [f"x={x}" for x in (4, 3, 2, 1, 0)]
    expect(page.locator(NAMES)).to_have_text(worst_first)

    study.tell_many((run, noisy(run)) for run in held)
    expect(page.locator("#summary")).to_contain_text("After 63 runs")
    result = study.optimize(noisy)
    expect(page.locator("#summary")).to_have_text(result.summary)
    expect(page.locator(".badge")).to_have_text("Finished: budget spent")
    expect(page.locator("#chart-runs svg")).to_contain_text(str(result.best.n))
    expect(page.locator(NAMES)).to_have_text(worst_first)
    expect(heading).to_be_focused()
    assert page.evaluate("window.sameDocument")


@pytest.mark.parametrize("view", ["dashboard", "report"])
def test_markup_shows_as_text(site, page, tmp_path, view):
    name = "../<b id=x>\"a'&amp;/?#%2F é</title>"
    designs = ["<img src=x id=x>", "</svg><i id=x>$a^$", "]]>&lt;{{ 7*7 }}"]
    parameter, reason = "</text><u id=x>", "</pre><script id=x>console.log(1)</script>"
    study = simselect.create_study(
        name,
        {each: {parameter: f"<s id=x>{x}", "x": x} for x, each in enumerate(designs)},
        budget=30,
        objective="<a id=x>",
        storage=site.storage,
    )
    study.fail(study.ask()[0], f"{reason}\n{reason}")
    study.optimize(lambda run: {"<a id=x>": 10 * run.params["x"] + noisy(run)})
    if view == "report":
        page.goto(report_of(study, site.storage, tmp_path))
    else:
        page.goto(site.url)
        assert page.locator("#x").count() == 0
        page.get_by_role("link", name=name, exact=True).click()

    expect(page).to_have_title(f"{name} · simselect")
    expect(page.locator("h1")).to_have_text(name)
    expect(page.locator(".winners")).to_have_text(designs[0])
    expect(page.locator(NAMES)).to_have_text(designs)
    expect(page.locator("#rows thead")).to_contain_text(parameter)
    expect(page.locator("summary code")).to_have_text(reason)
    expect(page.locator("details pre")).to_have_text(f"{reason}\n{reason}")
    for chart in ("estimates", "gaps", "runs"):
        labels = " ".join(page.locator(f"#chart-{chart} svg text").all_text_contents())
        assert all(design in labels for design in designs)
    expect(page.locator("#chart-estimates svg")).to_contain_text("Mean <a id=x>")
    expect(page.locator("#chart-parameter0 h3")).to_have_text(parameter)
    expect(page.locator("#chart-parameter0 svg")).to_contain_text("<s id=x>2")
    assert page.locator("#x").count() == 0


@pytest.mark.parametrize("view", ["dashboard", "report"])
def test_the_table_pages_sorts_and_downloads_on_a_dark_phone(site, page, tmp_path, view):
    study = line_study(site.storage, designs=60, budget=120)
    ranked = [each.name for each in study.optimize(noisy).designs]
    page.set_viewport_size({"width": 360, "height": 700})
    page.emulate_media(color_scheme="dark")
    is_report = view == "report"
    page.goto(report_of(study, site.storage, tmp_path) if is_report else site.address("line"))

    def press(name):
        page.get_by_role("button" if is_report else "link", name=name, exact=True).press("Enter")

    expect(page.locator(NAMES)).to_have_text(ranked[:25])
    press("Next")
    expect(page.locator(NAMES)).to_have_text(ranked[25:50])
    press("Last")
    expect(page.locator(".pager")).to_contain_text("51 to 60 of 60")
    press("x")  # as numbers: 2 comes before 10
    expect(page.locator(NAMES)).to_have_text([f"x={x}" for x in range(25)])
    press("x")
    expect(page.locator(NAMES)).to_have_text([f"x={x}" for x in range(59, 34, -1)])
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    with open(download.value.path(), encoding="utf-8-sig", newline="") as file:
        assert [row["name"] for row in csv.DictReader(file)] == ranked

    assert page.evaluate("document.documentElement.scrollWidth") == 360
    label = page.locator("#chart-estimates svg text", has_text=ranked[0]).first

    def lightness():
        return int(re.search(r"\d+", label.evaluate("text => getComputedStyle(text).fill"))[0])

    assert lightness() > 200
    page.emulate_media(media="print")
    assert lightness() < 50
    if is_report:
        assert len(page.requested) == 1


def test_a_page_behind_a_token_says_when_it_is_out_of_date(page):
    token = "a-token-that-is-long-enough-0123456789"
    with Server(
        ":memory:", "--http-port", 0, env=os.environ | {"SIMSELECT_TOKEN": token}
    ) as server:
        site = Site(server)
        assert site.get(site.address("line")).status == 401
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("SIMSELECT_TOKEN", token)
            advance(line_study(site.storage), 30)
            page.goto(site.address("line").replace("//", f"//me:{token}@"))
            expect(page.locator("#summary")).to_contain_text("After 30 runs")
            simselect.delete_study("line", site.storage)
        expect(page.get_by_role("alert")).to_contain_text("Unknown study 'line'")
    expect(page.get_by_role("alert")).to_contain_text("the server cannot be reached")
    page.requested[:] = [url.replace(f"me:{token}@", "") for url in page.requested]
    page.complaints[:] = [text for text in page.complaints if "Failed to load resource" not in text]


@pytest.mark.parametrize("view", ["dashboard", "report"])
def test_a_dozen_parameters_fit_the_page_and_any_output_can_be_chosen(site, page, tmp_path, view):
    study = clinic_study("limits and baseline", 12, site.storage, budget=100)
    result = study.optimize(simulate)
    page.set_viewport_size({"width": 1280, "height": 720})
    is_report = view == "report"
    page.goto(report_of(study, site.storage, tmp_path) if is_report else site.address(study.name))

    assert page.evaluate("document.querySelector('.answer').getBoundingClientRect().bottom") < 720
    overflows = (
        "[...document.querySelectorAll('html, .scrolls')].map(e => e.scrollWidth - e.clientWidth)"
    )
    assert set(page.evaluate(overflows)) == {0}
    values = page.locator("#rows tbody tr").nth(1).locator(".value").all_inner_texts()
    assert list(map(int, values)) == list(result.designs[1].params.values())[:12]
    labels = page.locator("#chart-estimates svg text", has_text="#").all_text_contents()
    assert len(set(labels)) == len(labels) >= 10

    shown = page.locator("#outputs figure:visible h3")
    expect(shown).to_have_text("Single runs: waiting time")
    page.get_by_role("button" if is_report else "link", name="patients served", exact=True).click()
    expect(shown).to_have_text("Single runs: patients served")
