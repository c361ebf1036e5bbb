"""What planning costs, on a bowl whose simulator takes next to no time."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.driver import Trial
from benchmarks.papers.lab import Lab
from benchmarks.papers.page import Page
from simselect_server.procedures import build
from simselect_server.procedures.base import Goal
from simselect_server.procedures.data.space import Space

# Parameters, levels of each, and runs.
_CASES = ((5, 8, 1000), (12, 10, 1000), (20, 3, 1000), (12, 10, 100_000))


def planning(lab: Lab, page: Page) -> None:
    rows = []
    for case in _CASES:
        # A process of its own shows each case's peak memory.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows.append(pool.submit(_measure, *case).result())
    heads = ["Parameters", "Designs", "Runs", "ms a run", "Longest stage, s", "Peak memory, MB"]
    page.table("costs", heads, rows)


def _measure(axes: int, levels: int, budget: int) -> list[str]:
    space = Space.of_grid({f"x{axis}": range(levels) for axis in range(axes)})
    rng = np.random.default_rng(0)
    luck, centre = rng.standard_normal(budget + 1), rng.random(axes)

    def simulate(designs: np.ndarray, replications: np.ndarray) -> np.ndarray:
        means = ((space.coordinates(designs) / (levels - 1) - centre) ** 2).sum(axis=1)
        return means + 0.3 * luck[replications] + 0.1 * rng.standard_normal(designs.size)

    goal = Goal(space.size, budget, common_seeds=True, space=space)
    trial, times = Trial(build("search", goal), simulate), [time.process_time()]
    while trial.advance():
        times.append(time.process_time())
    cost, longest = 1000 * (times[-1] - times[0]) / budget, np.diff(times).max()
    sizes = [str(axes), f"{space.size:,}", f"{budget:,}"]
    return [*sizes, f"{cost:.1f}", f"{longest:.2f}", f"{_peak_megabytes():.0f}"]


def _peak_megabytes() -> float:
    """Linux only."""
    lines = Path("/proc/self/status").read_text(encoding="ascii").splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024
