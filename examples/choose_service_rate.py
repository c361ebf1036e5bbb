"""How fast should a queue's server be, when both waiting and speed cost money?

This script has its own loop. `study.optimize`, as in choose_buffers.py, is the shorter way.
"""

from mm1_queue import cost

import simselect

study = simselect.create_study(
    "service-rate",
    simselect.grid(service_rate=[1.0, 1.2, 1.4, 1.6, 1.8, 2.0, 2.2, 2.4]),
    direction="minimize",
    budget=1000,
    seed=1,
    load_if_exists=True,
)
for run in study.runs():
    study.tell(run, cost(**run.params, seed=run.seed))
print(study.result())
