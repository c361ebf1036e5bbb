"""Runs a procedure whose runs have lengths on a made-up simulator, with no storage between."""

from collections.abc import Callable

import numpy as np

from simselect_server.procedures import build
from simselect_server.procedures.base import Assessment, Goal, Procedure, Stage
from simselect_server.procedures.data.arrays import Floats
from simselect_server.procedures.data.evidence import Evidence

# (design number, runs, length) -> a path to minimise in each row
PathSimulator = Callable[[int, int, int], Floats]


def spend(procedure: Procedure, evidence: Evidence, simulate: PathSimulator) -> Assessment:
    """Run all that the procedure plans."""
    while isinstance(stage := procedure.plan(evidence, {}), Stage):
        firsts = evidence.issue(stage.designs, stage.counts, repeats=True)
        entries = np.column_stack([stage.designs, firsts, stage.counts, stage.lengths])
        for slot, first, runs, length in entries.tolist():
            for replication, path in enumerate(simulate(slot, runs, length), first):
                evidence.record_path(slot, replication, path)
    return procedure.assess(evidence, {}, stage.reason)


def study(simulate: PathSimulator, budget: int, designs: int = 1, **options) -> Assessment:
    procedure = build("sdba", Goal(designs, budget), options)
    return spend(procedure, Evidence(designs), simulate)


def queue(rng: np.random.Generator, arrival_rate: float) -> PathSimulator:
    """The M/M/1 example with service rate 1, many runs at once."""

    def simulate(design: int, runs: int, length: int) -> Floats:
        service = rng.exponential(size=(runs, length))
        gaps = rng.exponential(1 / arrival_rate, size=(runs, length))
        # Lindley's recursion, solved: a wait is the walk's height above its lowest point so far.
        walk = (np.roll(service, 1, axis=1) - gaps).cumsum(axis=1)
        return walk - np.minimum.accumulate(walk, axis=1) + service

    return simulate
