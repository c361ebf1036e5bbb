"""A call at a million stored results beside one at a thousand, and reopening the study."""

import sqlite3
import time
from contextlib import closing
from statistics import median

import simselect
from benchmarks.scale.common import PROCEDURES, new_study, separate_calls

LONG, SHORT = 1_000_000, 1000
ROUNDS, CALLS = 15, 400


def filled(path, procedure, results):
    study = new_study(path, procedure)
    while (left := results - study.info().spent) > 0:
        separate_calls(study, min(left, 5000, max(100, (results - left) // 10)))()
    return study


def seconds(action, times=1):
    started = time.perf_counter()
    for _ in range(times):
        action()
    return (time.perf_counter() - started) / times


def plain_read(path):
    with closing(sqlite3.connect(path)) as database:
        for _ in database.execute("SELECT * FROM runs"):
            pass


def measure_one(folder, procedure):
    path = folder / f"{procedure}.db"
    long = filled(path, procedure, LONG)
    calls, reopenings = [], []
    for _ in range(ROUNDS):
        short = filled(folder / "short.db", procedure, SHORT)
        calls.append([seconds(separate_calls(study, 1), CALLS) for study in (short, long)])

    def reopen():
        separate_calls(simselect.load_study(long.name, path), 1)()

    for _ in range(3):
        reopenings.append([seconds(lambda: plain_read(path)), seconds(reopen)])
    return (
        f"`{procedure}`",
        *(f"{1e6 * median(each):,.0f} µs" for each in zip(*calls, strict=True)),
        f"{median(late / early for early, late in calls):.2f}",
        *(f"{median(each):.2f} s" for each in zip(*reopenings, strict=True)),
        f"{median(ours / plain for plain, ours in reopenings):.2f}",
        f"{path.stat().st_size / 1e6:.0f} MB",
    )


def measure(folder):
    headings = ("Procedure", "Ask and tell at 1,000", "At 1,000,000", "Ratio")
    headings += ("Plain read", "Reopen, ask and tell", "Ratio", "File")
    return headings, [measure_one(folder, procedure) for procedure in PROCEDURES]
