"""A SimPy model: how should a walk-in clinic be staffed for a session of 40 patients?"""

import random
from itertools import product

import numpy as np
import simpy

from benchmarks.buffer_table import CACHE

PATIENTS = 40
SEEDS = range(1, 2001)
# Wages, in minutes of a patient's stay that the clinic would trade for one more member of staff.
NURSE, DOCTOR = 2.0, 4.5
DESIGNS = list(product((1, 2, 3), (2, 3, 4, 5)))


def simulate(nurses: int, doctors: int, seed: int) -> float:
    """The mean stay in minutes, plus wages."""
    rng = random.Random(seed)
    env = simpy.Environment()
    triage, surgery = simpy.Resource(env, nurses), simpy.Resource(env, doctors)
    stays = []

    def patient(arrival: float, triage_time: float, surgery_time: float):
        yield env.timeout(arrival)
        for staff, minutes in ((triage, triage_time), (surgery, surgery_time)):
            with staff.request() as turn:
                yield turn
                yield env.timeout(minutes)
        stays.append(env.now - arrival)

    # All of a patient's luck is drawn here, so one seed means the same patients for every design.
    arrival = 0.0
    for _ in range(PATIENTS):
        arrival += rng.expovariate(1 / 5)
        env.process(patient(arrival, rng.expovariate(1 / 6), rng.lognormvariate(2.4, 0.6)))
    env.run()
    return sum(stays) / PATIENTS + NURSE * nurses + DOCTOR * doctors


def load() -> np.ndarray:
    """A row for each of `DESIGNS`, a column for each of `SEEDS`."""
    path = CACHE / f"clinic-{len(SEEDS)}-{simulate(*DESIGNS[0], seed=1):.6f}.npy"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        np.save(path, [[simulate(*design, seed) for seed in SEEDS] for design in DESIGNS])
    return np.load(path)
