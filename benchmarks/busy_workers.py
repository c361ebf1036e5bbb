"""How busy one server keeps 1,000 workers whose runs take a second.

python -m benchmarks.busy_workers [--workers 1000] [--seconds 30] [--out DIR] [CASE ...]
"""

import argparse
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

import simselect
from benchmarks.papers.page import DOCS, Page
from benchmarks.processes import ForkedServer, children, context
from benchmarks.scale.common import new_study, simulate

RUN_SECONDS = 1.0
DESIGNS = 100
# The workers are threads, spread over this many processes.
PROCESSES = 4


def sleep_and_simulate(run: simselect.Run) -> float:
    time.sleep(RUN_SECONDS)
    return simulate(run)


def with_optimize(study: simselect.Study, time_limit: float) -> None:
    study.optimize(sleep_and_simulate, progress=False, time_limit=time_limit)


def with_runs(study: simselect.Study, time_limit: float) -> None:
    deadline = time.monotonic() + time_limit
    for run in study.runs():
        study.tell(run, sleep_and_simulate(run))
        if time.monotonic() > deadline:
            return


# Each case's line in the table, and what a worker does.
CASES = {
    "optimize": ("`optimize`: one call a run", with_optimize),
    "runs": ("`runs()` and `tell`: two calls a run", with_runs),
}


def work_in_threads(work: Callable, name: str, storage: str, threads: int, start) -> float:
    """Return the CPU time taken. Each thread has a connection of its own."""
    studies = [simselect.load_study(name, storage) for _ in range(threads)]
    start.wait()
    before = time.process_time()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, studies))
    return time.process_time() - before


def measure(label: str, work: Callable, workers: int, seconds: int) -> tuple[str, ...]:
    budget, start = round(workers * seconds / RUN_SECONDS), context.Barrier(PROCESSES + 1)
    with TemporaryDirectory() as folder, children() as spawn:
        server = ForkedServer(spawn, f"{folder}/studies.db", Path(folder))
        study = new_study(server.storage, "auto", DESIGNS, budget)
        shares = [len(range(first, workers, PROCESSES)) for first in range(PROCESSES)]
        limited = partial(work, time_limit=2 * seconds)  # for a server that cannot keep up
        team = [
            spawn(work_in_threads, limited, study.name, server.storage, threads, start)
            for threads in shares
        ]
        start.wait(120)
        server_process = psutil.Process(server.child.process.pid)
        server_before, started = sum(server_process.cpu_times()[:2]), time.time()
        machine_before = _machine_cpu()
        workers_cpu = sum(each.result() for each in team)
        server_cpu = sum(server_process.cpu_times()[:2]) - server_before
        others_cpu = max(0.0, _machine_cpu() - machine_before - server_cpu - workers_cpu)
        spent, elapsed = study.info().spent, _last_result_at(server.database) - started
    return (
        label,
        f"{spent * RUN_SECONDS / workers / elapsed:.1%}",
        f"{1000 * server_cpu / spent:.2f} ms",
        f"{1000 * workers_cpu / spent:.2f} ms",
        f"{others_cpu / elapsed:.1f}",
    )


def _machine_cpu() -> float:
    times = psutil.cpu_times()
    return times.user + times.system + getattr(times, "nice", 0.0)


def _last_result_at(database: str) -> float:
    with closing(sqlite3.connect(database)) as connection:
        return connection.execute("SELECT max(updated_at) FROM runs").fetchone()[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--workers", type=int, default=1000)
    parser.add_argument("--seconds", type=int, default=30, help="of work for each worker")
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
