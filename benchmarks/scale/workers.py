"""How busy 256 workers stay, when each run takes a second."""

import time
from concurrent.futures import ThreadPoolExecutor

import simselect
from benchmarks.scale.common import PROCEDURES, new_study, simulate
from tests.support.server import Server

WORKERS, BUDGET, RUN_SECONDS = 256, 25_600, 1.0


def sleepy(run):
    time.sleep(RUN_SECONDS)
    return simulate(run)


def each_its_own_client(study, storage, pool):
    def work(_):
        own = simselect.load_study(study.name, storage)
        for run in own.runs():
            own.tell(run, sleepy(run))

    list(pool.map(work, range(WORKERS)))


def one_executor(study, storage, pool):
    study.optimize(sleepy, executor=pool, progress=False)


def measure(folder):
    def busy(storage, procedure, work):
        study = new_study(storage, procedure, budget=BUDGET)
        started = time.perf_counter()
        with ThreadPoolExecutor(WORKERS) as pool:
            work(study, storage, pool)
        elapsed = time.perf_counter() - started
        return f"{study.info().spent * RUN_SECONDS / WORKERS / elapsed:.1%}"

    ways = {"Each a client, with `runs()`": each_its_own_client, "One executor": one_executor}
    with Server(folder / "studies.db") as server:
        rows = [
            (way, *(busy(server.storage, procedure, work) for procedure in PROCEDURES))
            for way, work in ways.items()
        ]
    return ("Workers", *(f"Busy under `{procedure}`" for procedure in PROCEDURES)), rows
