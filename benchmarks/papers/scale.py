"""What the procedures cost in time and memory as the number of designs grows."""

import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.driver import Trial
from benchmarks.papers.lab import Lab
from benchmarks.papers.page import Page
from simselect_server.procedures import build
from simselect_server.procedures.base import Goal

MOST_MEGABYTES = 300
_PROGRAM = "benchmarks.papers.grid_search"


def planning(lab: Lab, page: Page) -> None:
    rows, smallest = [], None
    for designs in (10, 1000, 100_000, 1_000_000):
        stage, seconds = _stage_and_time(designs)
        smallest = smallest or seconds / stage
        ratio = seconds / stage / smallest
        cells = (
            f"{designs:,}",
            f"{stage:,}",
            f"{seconds * 1e6:,.0f}",
            f"{seconds / stage * 1e6:.1f}",
        )
        rows.append([*cells, page.held(ratio < 2, f"Planning {designs:,} designs", f"{ratio:.2f}")])
    heads = ["Designs", "Runs a stage", "µs a stage", "µs a run", "Against 10 designs"]
    page.table("planning", heads, rows)


def _stage_and_time(designs: int) -> tuple[int, float]:
    """The size of `ocba`'s stages, and the median processor time that it takes to plan one."""
    rng = np.random.default_rng(0)
    procedure = build("ocba", Goal(designs, 10**9), {"initial": 2})
    trial = Trial(procedure, lambda slots, _: slots / 10 + rng.standard_normal(slots.size))
    seconds = []
    for _ in range(max(5, 5000 // designs)):
        trial.advance()
        began = time.process_time()
        stage = procedure.plan(trial.evidence, {})
        seconds.append(time.process_time() - began)
    return int(stage.counts.sum()), float(np.median(seconds))


def grid_memory(lab: Lab, page: Page) -> None:
    rows = []
    for axes, budget in ((3, 2500), (3, 100_000), (4, 2500)):
        budget = max(round(budget * lab.share), 250)
        peak = _peak_megabytes(axes, budget)
        cell = page.held(peak < MOST_MEGABYTES, "Memory on a grid", f"{peak} MB")
        rows.append([f"10^{3 * axes}", f"{budget:,}", cell])
    page.table("grid", ["Designs", "Runs", "Peak memory of the process"], rows)


def _peak_megabytes(axes: int, budget: int) -> int:
    with tempfile.TemporaryDirectory() as folder:
        arguments = map(str, (Path(folder) / "studies.db", axes, budget))
        process, peak = psutil.Popen([sys.executable, "-m", _PROGRAM, *arguments]), 0
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss // 10**6)
            time.sleep(0.01)
    if process.poll():
        raise RuntimeError("The search of the grid failed.")
    return peak
