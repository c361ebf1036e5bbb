"""Three questions about one model: the cheapest roster, the trade-off, and a precise figure."""

from clinic import clinic_day

import simselect

ROSTERS = simselect.grid(nurses=range(2, 7), doctors=range(3, 8))
TODAY = {"nurses": 3, "doctors": 6}


def ask(name, designs, **question):
    units = {"cost": "€", "wait": "min"}
    with simselect.create_study(
        name, designs, units=units, seed=1, load_if_exists=True, **question
    ) as study:
        result = study.optimize(lambda run: clinic_day(**run.params, seed=run.seed))
    print(result, end="\n\n")
    return result


if __name__ == "__main__":
    cheapest = ask(
        "cheapest",
        ROSTERS,
        objective="cost",
        constraints=["wait <= 8"],
        baseline=TODAY,
        budget=300,
    )
    ask(
        "trade-off",
        ROSTERS,
        objectives={"cost": "minimize", "wait": "minimize"},
        indifference={"cost": 50, "wait": 0.5},
        budget=400,
    )
    ask("precise", [cheapest.best.params], precision={"wait": "10%"})
