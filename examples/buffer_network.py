"""A network of ten servers that share twelve waiting places. Where should the places go?

The layout is that of Chen, Lin, Yücesan and Chick (2000). Their paper gives no rates, so this is
a reconstruction.

    nodes 0, 1 --> node 4 (class 1), node 5 (class 2) --+--> node 8 (class 1) --> out
    nodes 2, 3 --> node 6 (class 1), node 7 (class 2) --+--> node 9 (class 2) --> out

A job that finds its entry node full is lost. One that finds a later node full stays where it is,
and blocks that server.
"""

import math
import random
from itertools import product
from typing import NamedTuple

NODES = 10
PLACES = 12
JOBS_TO_FINISH = 100
STEP_AT = (0, 0, 0, 0, 1, 1, 1, 1, 2, 2)  # for each node, how far along a route it lies
LAST_STEP = 2


class Job(NamedTuple):
    arrival: float
    route: tuple[int, int, int]
    service: tuple[float, float, float]


def designs():
    """All 210 symmetric ways to share the places, as name -> parameters."""
    found = {}
    for entry, middle_1, middle_2, exit_1 in product(range(PLACES + 1), repeat=4):
        buffers = [entry] * 4 + [middle_1, middle_2] * 2 + [exit_1]
        if sum(buffers) <= PLACES:
            buffers.append(PLACES - sum(buffers))
            found[" ".join(map(str, buffers))] = {"buffers": buffers}
    return found


def simulate(buffers, seed):
    """The time at which the 100th job leaves, if node i has `buffers[i]` waiting places."""
    if len(buffers) != NODES or min(buffers) < 0:
        raise ValueError(f"buffers must be {NODES} counts, none negative, not {buffers!r}")
    queues = [[] for _ in range(NODES)]
    blocked = [[] for _ in range(NODES)]
    return finishing_time(buffers, arrivals(seed), queues, blocked)


def arrivals(seed):
    """Jobs without end. All of a job's luck is drawn here, so every design meets the same jobs."""
    rng = random.Random(seed)
    draw_gap = (lambda: rng.uniform(1, 9), lambda: rng.expovariate(0.24))
    due = [draw() for draw in draw_gap]
    while True:
        kind = 0 if due[0] <= due[1] else 1
        entry = int(4 * rng.random())
        route = (entry, (4 if entry < 2 else 6) + kind, 8 + kind)
        yield Job(due[kind], route, (rng.uniform(1, 7), rng.uniform(1, 7), rng.uniform(1, 7)))
        due[kind] += draw_gap[kind]()


def finishing_time(buffers, jobs, queues, blocked):
    """The event loop.

    `queues[i]` holds node i's jobs, the one in service first. `blocked[i]` holds the nodes that
    wait for a place at node i, the longest blocked first. Both start empty.
    """
    service_ends = [math.inf] * NODES

    def is_full(node):
        return len(queues[node]) > buffers[node]

    def join(node, job, now):
        queues[node].append(job)
        if len(queues[node]) == 1:
            service_ends[node] = now + job.service[STEP_AT[node]]

    def leave(node, now):
        job = queues[node].pop(0)
        if queues[node]:
            service_ends[node] = now + queues[node][0].service[STEP_AT[node]]
        return job

    finished = 0
    for job in jobs:
        while min(service_ends) <= job.arrival:
            now = min(service_ends)
            node = service_ends.index(now)
            service_ends[node] = math.inf
            if STEP_AT[node] == LAST_STEP:
                leave(node, now)
                finished += 1
                if finished == JOBS_TO_FINISH:
                    return now
            else:
                target = queues[node][0].route[STEP_AT[node] + 1]
                blocked[target].append(node)
                node = target
            # Each job that moves on frees a place, which may unblock a node further upstream.
            while blocked[node] and not is_full(node):
                source = blocked[node].pop(0)
                join(node, leave(source, now), now)
                node = source
        if not is_full(job.route[0]):
            join(job.route[0], job, job.arrival)
    raise ValueError("the arrivals ended before enough jobs had finished")
