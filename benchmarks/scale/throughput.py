"""Results per second on ten designs, beside Optuna and beside the floor."""

import random
from contextlib import ExitStack
from statistics import median

import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage

from benchmarks.scale.common import (
    PROCEDURES,
    combined_calls,
    interleaved_rates,
    new_study,
    ratio,
    separate_calls,
)
from benchmarks.scale.floor import floor_step
from tests.support import postgres
from tests.support.server import Server

# Optuna slows as a study grows, so it gets a new study this often.
OPTUNA_TRIALS = 200
RIVALS = ("Optuna, SQLite", "Optuna, journal file", "Floor")


def optuna_step(storage):
    study, trials = None, 0

    def step():
        nonlocal study, trials
        if trials % OPTUNA_TRIALS == 0:
            study = optuna.create_study(storage=storage, sampler=optuna.samplers.RandomSampler())
        trials += 1
        trial = study.ask()
        study.tell(trial, random.gauss(trial.suggest_categorical("i", range(10)), 6))
        return 1

    return step


def measure(folder):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with ExitStack() as stack:
        served = stack.enter_context(Server(folder / "served.db")).storage
        embedded = folder / "embedded.db"
        cases = {
            "Served, one run, separate calls": (served, separate_calls, 1),
            "Served, one run, combined call": (served, combined_calls, 1),
            "Served, 100 runs, separate calls": (served, separate_calls, 100),
            "Served, 100 runs, combined call": (served, combined_calls, 100),
            "Embedded, one run, separate calls": (embedded, separate_calls, 1),
            "Embedded, one run, combined call": (embedded, combined_calls, 1),
        }
        if postgres.URL:
            database = stack.enter_context(postgres.scratch_database())
            address = stack.enter_context(Server(database)).storage
            cases["Served on PostgreSQL, one run, combined call"] = (address, combined_calls, 1)
            cases["Served on PostgreSQL, 100 runs, combined call"] = (address, combined_calls, 100)
        rivals = (
            optuna_step(optuna.storages.RDBStorage(f"sqlite:///{folder / 'optuna.db'}")),
            optuna_step(JournalStorage(JournalFileBackend(str(folder / "optuna.log")))),
            stack.enter_context(floor_step(folder / "floor.db")),
        )
        steps = dict(zip(RIVALS, rivals, strict=True))
        for case, (storage, calls, batch) in cases.items():
            for procedure in PROCEDURES:
                steps[case, procedure] = calls(new_study(storage, procedure), batch)
        rates = interleaved_rates(steps, rounds=9, seconds=0.4)

    def row(case):
        ours = [rates[case, procedure] for procedure in PROCEDURES]
        times = [" / ".join(f"{ratio(each, rates[r]):.3g}" for each in ours) for r in RIVALS]
        return case, " / ".join(f"{median(each):,.0f}" for each in ours), *times

    rows = [(rival, f"{median(rates[rival]):,.0f}", "", "", "") for rival in RIVALS]
    headings = ("Case", "Results a second", *(f"Times: {rival}" for rival in RIVALS))
    return headings, rows + [row(case) for case in cases]
