"""`ordinal` on a huge grid as a user runs it: the client, the service and a SQLite file.

It is a program of its own, so that its memory can be measured alone.
"""

import random
import sys

import simselect


def simulate(run: simselect.Run) -> float:
    return random.Random(run.seed).gauss(sum(run.params.values()), 30)


def main(storage: str, axes: int, budget: int) -> None:
    grid = simselect.grid(**{f"x{axis}": range(1000) for axis in range(axes)})
    study = simselect.create_study(
        "grid", grid, procedure="ordinal", budget=budget, seed=1, storage=storage
    )
    if (spent := study.optimize(simulate, progress=False).spent) != budget:
        sys.exit(f"The study made {spent} runs of {budget}.")


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
