"""Kill a busy server again and again, and see whether anything acknowledged is lost.

python -m benchmarks.kill_server [--kills 200] [--workers 8]

Each worker writes down every result that the server has acknowledged. Outputs ignore the seed, so
a result that was lost cannot be hidden by running it again.
"""

import argparse
import os
import random
import sqlite3
import sys
import time
import warnings
from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import simselect
from benchmarks.processes import ForkedServer, children, wait_until

# The budget is kept this far ahead of what is spent, so that every kill meets a busy server.
_AHEAD = 401


@dataclass(frozen=True)
class Audit:
    server_kills: int
    worker_kills: int
    budget: int
    spent: int
    stored: int
    acknowledged: int
    lost: int
    doubled: int
    integrity: str

    @property
    def passed(self) -> bool:
        exact = self.budget == self.spent == self.stored
        return exact and not (self.lost or self.doubled) and self.integrity == "ok"


def work(storage: str, receipts: Path, batch: int, last_call: Path) -> None:
    study, rng = simselect.load_study("kills", storage), random.Random()
    file = os.open(receipts, os.O_WRONLY | os.O_APPEND)
    while True:
        may_leave = last_call.exists()
        if not (runs := study.ask(batch)):
            if may_leave and study.finished:
                return
            time.sleep(0.02)
            continue
        time.sleep(0.02 * len(runs) * rng.random())
        results = [(run.id, rng.gauss(run.params["mean"])) for run in runs]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            study.tell_many(results)
        # A killed worker's last tell can arrive after its runs have gone to another.
        if not any("already told" in str(warning.message) for warning in caught):
            os.write(file, "".join(f"{run} {value!r}\n" for run, value in results).encode())


def trial(folder: Path, kills: int, workers: int, seed: int = 0) -> Audit:
    rng, last_call, worker_kills = random.Random(seed), folder / "last call", 0
    receipts = [folder / f"{number}.receipts" for number in range(workers)]
    with children() as spawn:

        def start_worker(number: int):
            receipts[number].touch()
            return spawn(work, server.storage, receipts[number], 1 + number % 3, last_call)

        server = ForkedServer(spawn, str(folder / "studies.db"), folder)
        designs, budget = simselect.grid(mean=[step / 10 for step in range(10)]), _AHEAD
        study = simselect.create_study(
            "kills", designs, budget=budget, procedure="ocba", storage=server.storage
        )
        team = [start_worker(number) for number in range(workers)]
        for kill in range(kills):
            budget = _keep_busy(study, receipts, budget)
            time.sleep(rng.uniform(0, 0.05))
            if kill % 4 == 0:
                victim, worker_kills = rng.randrange(workers), worker_kills + 1
                team[victim].kill()
                team[victim] = start_worker(victim)
            server.kill()
            if kill % 5 == 0:  # once more, while it recovers the file
                server.launch()
                time.sleep(rng.uniform(0, 0.1))
                server.kill()
            server.start()
        last_call.touch()
        for worker in team:
            worker.result()
        server.kill()
    return _audit(server.database, receipts, kills, worker_kills, budget)


def _keep_busy(study: simselect.Study, receipts: list[Path], budget: int) -> int:
    """Wait until every worker has told this server a result. Returns the budget."""
    sizes = {path: path.stat().st_size for path in receipts}

    def all_have_told() -> bool:
        nonlocal budget
        if budget - study.info().spent < _AHEAD // 2:
            budget += _AHEAD
            study.extend(budget=budget)
        return all(path.stat().st_size > size for path, size in sizes.items())

    wait_until(all_have_told, "every worker to tell a result")
    return budget


def _audit(
    database: str, receipts: list[Path], kills: int, worker_kills: int, budget: int
) -> Audit:
    lines = [line.split() for path in receipts for line in path.read_text().splitlines()]
    acknowledged = [(int(run), float(value)) for run, value in lines]
    with closing(sqlite3.connect(database)) as connection:
        (integrity,) = connection.execute("PRAGMA integrity_check").fetchone()
    study = simselect.load_study("kills", database)
    records = list(study.history())
    tallies = (
        Counter(run for run, _ in acknowledged),
        Counter((record.design, record.replication) for record in records),
        Counter(record.value for record in records),
    )
    return Audit(
        server_kills=kills,
        worker_kills=worker_kills,
        budget=budget,
        spent=study.result().spent,
        stored=len(records),
        acknowledged=len(acknowledged),
        lost=len(set(acknowledged) - {(record.id, record.value) for record in records}),
        doubled=sum(builder.total() - len(builder) for builder in tallies),
        integrity=integrity,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--workers", type=int, default=8)
    arguments = parser.parse_args()
    with TemporaryDirectory() as folder:
        audit = trial(Path(folder), arguments.kills, arguments.workers)
    for name, value in vars(audit).items():
        print(f"{name.replace('_', ' '):<13} {value}")
    sys.exit(0 if audit.passed else "FAILED")


if __name__ == "__main__":
    main()
