"""How long does a queue's 20th customer spend in the system? Three ways to spend one budget.

It starts a server of its own, and keeps nothing. docs/run-lengths.md compares the three ways over
thousands of studies: one study says little about which is best.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

from local_server import local_server
from mm1_queue import exact_means, times_in_system

import simselect

CUSTOMER = 20
BUDGET = 6000  # customers simulated, over all runs
PLANS = {"SDBA": "single", "regression": "regression", "sampling": "sampling"}


def predict(plan, storage):
    study = simselect.create_study(
        plan,
        ["M/M/1"],
        budget=BUDGET,
        procedure="sdba",
        options={"point": CUSTOMER, "features": "log", "noise": "linear", "plan": plan},
        seed=1,
        storage=storage,
    )
    return study.optimize(lambda run: times_in_system(run.length, run.seed))


with TemporaryDirectory() as folder, local_server(Path(folder, "studies.db")) as address:
    results = {method: predict(plan, address) for method, plan in PLANS.items()}

print(f"{'method':<10}   mean    95% interval  std_error  model_std_error  runs x length")
for method, result in results.items():
    found = result.best
    low, high = found.interval
    runs = ", ".join(f"{count} x {length}" for count, length in found.plan)
    errors = f"{found.std_error:9.3f}  {found.model_std_error:15.3f}"
    print(f"{method:<10}  {found.mean:.3f}  {low:.3f} to {high:.3f}  {errors}  {runs}")
print(f"{'exact':<10}  {exact_means(CUSTOMER)[-1]:.3f}")
print(f"\n{results['SDBA']}")
