"""12,000 runs of each design of the buffer network, for benchmarks to resample.

Numba compiles the example's own event loop. `python -m benchmarks.buffer_table` builds the table
and prints its best and worst designs.
"""

import hashlib
import os
from itertools import takewhile
from pathlib import Path

import numpy as np

from examples import buffer_network
from examples.buffer_network import NODES, Job

SEEDS = range(1, 12_001)
CACHE = Path(__file__).parent / ".cache"
HORIZON = 520  # later than any run ends; the event loop raises if it is not


def load() -> np.ndarray:
    """A row for each of `buffer_network.designs()`, a column for each of `SEEDS`."""
    path = _cache_path()
    if not path.exists():
        table = build(SEEDS)
        CACHE.mkdir(exist_ok=True)
        # Renamed when whole, so that a benchmark running beside this one never reads half of it.
        partial = path.with_suffix(f".{os.getpid()}.npy")
        np.save(partial, table)
        partial.replace(path)
    return np.load(path)


def build(seeds: range) -> np.ndarray:
    run_designs = _compile()
    buffers = np.array([design["buffers"] for design in buffer_network.designs().values()])
    table = np.column_stack([run_designs(buffers, _arrivals(seed)) for seed in seeds])
    for row in range(len(buffers)):
        column = row % len(seeds)
        if table[row, column] != buffer_network.simulate(buffers[row].tolist(), seeds[column]):
            raise RuntimeError(f"Compiled and plain runs differ for buffers {buffers[row]}.")
    return table


def _cache_path() -> Path:
    """Named after what the simulator gives, so that a changed model gets a new table."""
    designs = buffer_network.designs().values()
    sample = [round(buffer_network.simulate(**design, seed=1), 6) for design in designs]
    digest = hashlib.sha256(repr((sample, SEEDS)).encode()).hexdigest()
    return CACHE / f"buffer-network-{digest[:12]}.npy"


def _arrivals(seed: int) -> np.ndarray:
    jobs = takewhile(lambda job: job.arrival < HORIZON, buffer_network.arrivals(seed))
    return np.array([(job.arrival, *job.route, *job.service) for job in jobs])


def _compile():
    from numba import njit  # only building needs the `benchmarks` extra

    finishing_time = njit(buffer_network.finishing_time)

    @njit
    def run_designs(buffers, rows):
        jobs = [Job(r[0], (int(r[1]), int(r[2]), int(r[3])), (r[4], r[5], r[6])) for r in rows]
        times = np.empty(len(buffers))
        # Numba needs an entry to learn a list's type from.
        queues = [[jobs[0]] for _ in range(NODES)]
        blocked = [[0] for _ in range(NODES)]
        for design in range(len(buffers)):
            for node in range(NODES):
                queues[node].clear()
                blocked[node].clear()
            times[design] = finishing_time(buffers[design], jobs, queues, blocked)
        return times

    return run_designs


def main() -> None:
    table = load()
    names = list(buffer_network.designs())
    order = table.mean(axis=1).argsort()
    print(f"{'Buffers':22}{'Mean':>8}{'Std':>7}{'Gap':>8}  Standard error of the gap")
    for row in [*order[:5], order[-1]]:
        runs, gaps = table[row], table[row] - table[order[0]]
        error = gaps.std(ddof=1) / np.sqrt(gaps.size)
        print(f"{names[row]:22}{runs.mean():8.2f}{runs.std():7.1f}{gaps.mean():8.2f}  {error:.2f}")


if __name__ == "__main__":
    main()
