"""Take the pictures of docs/dashboard.md: python -m tests.dashboard.pictures."""

import io
import shutil
import tempfile
from pathlib import Path

import matplotlib
from PIL import Image
from playwright.sync_api import sync_playwright

from tests.dashboard.clinic import clinic_study, simulate
from tests.dashboard.site import Site
from tests.support.server import Server

FIGURES = Path(__file__).parents[2] / "docs" / "figures"


def dashboard(folder):
    with Server(folder / "studies.db", "--http-port", 0) as server, sync_playwright() as playwright:
        study = clinic_study(
            "limits and baseline",
            storage=server.storage,
            name="clinic",
            constraints=["wait <= 8.5"],
            budget=400,
        )
        study.optimize(simulate)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1160, "height": 800}, device_scale_factor=1.5)
        page.goto(Site(server).address(study.name), timeout=120_000)
        card = page.locator("#chart-improvement").bounding_box()
        clip = {"x": 0, "y": 0, "width": 1160, "height": card["y"] + card["height"] + 12}
        page.screenshot(path=FIGURES / "dashboard.png", clip=clip, full_page=True)


def charts():
    matplotlib.use("agg")
    front = clinic_study("front", budget=600).optimize(simulate)
    limit = clinic_study("limit", budget=1500).optimize(simulate)
    search = clinic_study("search", 6, budget=600)
    found = search.optimize(simulate)
    figures = [
        front.plot(),
        limit.plot("spread", "wait"),
        found.plot("progress"),
        found.plot("map"),
    ]
    pictures = []
    for figure in figures:
        figure.savefig(file := io.BytesIO(), dpi=130)
        pictures.append(Image.open(file))
    width, height = (max(each.size[side] for each in pictures) for side in (0, 1))
    sheet = Image.new("RGB", (2 * width, 2 * height), "white")
    for place, picture in enumerate(pictures):
        sheet.paste(picture, (place % 2 * width, place // 2 * height))
    sheet.save(FIGURES / "charts.png", optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        dashboard(Path(temporary))
    charts()
