"""Which of 210 ways to share a network's waiting places gets 100 jobs through soonest?

Run it again after Ctrl-C and it goes on where it was. Raise the budget to be surer.
"""

from buffer_network import designs, simulate

import simselect

study = simselect.create_study(
    "buffers",
    designs(),
    direction="minimize",
    budget=3000,
    seed=1,
    load_if_exists=True,
)
print(study.optimize(lambda run: simulate(**run.params, seed=run.seed), workers=2))
