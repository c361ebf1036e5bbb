"""How busy one server keeps 1,000 workers whose runs take a second.

python -m benchmarks.busy_workers [--workers 1000] [--seconds 30] [--out DIR] [CASE ...]
"""

import argparse
import operator
import sqlite3
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

import simselect
from benchmarks.papers.page import DOCS, Page
from benchmarks.processes import Child, ForkedServer, children
from benchmarks.scale.common import new_study, simulate

RUN_SECONDS = 1.0
DESIGNS = 100
# The workers are threads, spread over this many processes.
PROCESSES = 4
# Hundreds of threads that start at once would only measure the contest for their GIL.
START_INTERVAL_SECONDS = 0.05


def sleep_and_simulate(run: simselect.Run) -> float:
    time.sleep(RUN_SECONDS)
    return simulate(run)


def with_optimize(study: simselect.Study) -> None:
    study.optimize(sleep_and_simulate, progress=False)


def with_runs(study: simselect.Study) -> None:
    for run in study.runs():
        study.tell(run, sleep_and_simulate(run))


# Each case's line in the table, and what a worker does.
CASES = {
    "optimize": ("`optimize`: one call a run", with_optimize),
    "runs": ("`runs()` and `tell`: two calls a run", with_runs),
}


def start_threads(work: Callable, name: str, storage: str, threads: int) -> None:
    """Each has a connection of its own. They work until the process is killed."""
    studies = [simselect.load_study(name, storage) for _ in range(threads)]
    team = [threading.Thread(target=work, args=(study,)) for study in studies]
    sys.stderr = None  # each would say that it resumes; a thread's own errors still show
    for thread in team:
        thread.start()
        time.sleep(START_INTERVAL_SECONDS)


def measure(label: str, work: Callable, workers: int, seconds: int) -> tuple[str, ...]:
    with TemporaryDirectory() as folder, children() as spawn:
        server = ForkedServer(spawn, f"{folder}/studies.db", Path(folder))
        study = new_study(server.storage, "auto", DESIGNS, budget=1000 * workers)
        shares = [len(range(first, workers, PROCESSES)) for first in range(PROCESSES)]
        team = [spawn(start_threads, work, study.name, server.storage, each) for each in shares]
        for child in team:
            child.result()
        time.sleep(3 * RUN_SECONDS)

        def counters() -> list[float]:
            with closing(sqlite3.connect(server.database)) as connection:
                (spent,) = connection.execute("SELECT spent FROM progress").fetchone()
            machine = psutil.cpu_times()
            all_cpu = machine.user + machine.system + getattr(machine, "nice", 0.0)
            return [time.monotonic(), spent, _cpu([server.child]), _cpu(team), all_cpu]

        before = counters()
        time.sleep(seconds)
        elapsed, runs, server_cpu, workers_cpu, all_cpu = map(operator.sub, counters(), before)
    return (
        label,
        f"{runs * RUN_SECONDS / workers / elapsed:.1%}",
        f"{1000 * server_cpu / runs:.2f} ms",
        f"{1000 * workers_cpu / runs:.2f} ms",
        f"{max(0.0, all_cpu - server_cpu - workers_cpu) / elapsed:.1f}",
    )


def _cpu(team: list[Child]) -> float:
    return sum(sum(psutil.Process(child.process.pid).cpu_times()[:2]) for child in team)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--workers", type=int, default=1000)
    parser.add_argument("--seconds", type=int, default=30, help="how long to measure")
    parser.add_argument("--out", type=Path, default=DOCS, help="a folder to use in place of docs/")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    is_full_size = (arguments.cases, arguments.workers, arguments.seconds) == ([], 1000, 30)
    if arguments.out == DOCS and not is_full_size:
        parser.error("the page is for the full size: send other figures elsewhere with --out")
    rows = [
        measure(*CASES[name], arguments.workers, arguments.seconds)
        for name in arguments.cases or CASES
    ]
    heads = (
        "Workers use",
        "Busy",
        "Server's CPU a run",
        "Workers' CPU a run",
        "Cores used by other programs",
    )
    (arguments.out / "measurements").mkdir(parents=True, exist_ok=True)
    Page(arguments.out, "measurements/busy-workers.md").table("busy", heads, rows)


if __name__ == "__main__":
    main()
