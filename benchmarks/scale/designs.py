"""Time per run and memory as the designs grow, and whether other studies are answered meanwhile."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil

from benchmarks.scale.common import PROCEDURES, new_study, separate_calls, simulate
from tests.support.server import Server

SIZES = (10_000, 100_000, 1_000_000)


def watch(server, done):
    """Works slowly on a small study. Returns its longest wait, and the peak memory of each side."""
    step = separate_calls(new_study(server.storage, "ocba"), 1)
    sides = psutil.Process(server.process.pid), psutil.Process()
    longest, peaks = 0.0, [0, 0]
    while not done.wait(0.1):
        started = time.perf_counter()
        step()
        longest = max(longest, time.perf_counter() - started)
        peaks = [max(peak, side.memory_info().rss) for peak, side in zip(peaks, sides, strict=True)]
    return longest, peaks


def measure_one(folder, procedure, designs):
    budget, done = designs * 22 // 10, threading.Event()
    with Server(folder / f"{procedure}-{designs}.db") as server, ThreadPoolExecutor(1) as pool:
        new_study(server.storage, procedure, budget=200).optimize(simulate)  # loads its code
        watching = pool.submit(watch, server, done)
        started = time.perf_counter()
        try:
            study = new_study(server.storage, procedure, designs, budget, options={"initial": 2})
            spent = study.optimize(simulate, progress=False).spent
        finally:
            done.set()
        elapsed = time.perf_counter() - started
        longest, peaks = watching.result()
    return (
        f"`{procedure}`",
        f"{designs:,}",
        f"{spent:,}",
        f"{1e6 * elapsed / spent:.0f} µs",
        *(f"{peak / 1e6:,.0f} MB" for peak in peaks),
        f"{longest:.2f} s",
    )


def measure(folder):
    headings = ("Procedure", "Designs", "Runs", "Time a run", "Server's memory", "Worker's memory")
    rows = [measure_one(folder, procedure, size) for size in SIZES for procedure in PROCEDURES]
    return (*headings, "Another study's longest wait"), rows
