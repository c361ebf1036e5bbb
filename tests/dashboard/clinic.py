"""A clinic with 2 to 12 kinds of staff, and a study of it for each kind of question."""

import math
import random

import simselect

STAFF = {
    "nurses": 310,
    "doctors": 720,
    "triage_nurses": 340,
    "receptionists": 180,
    "trauma_rooms": 450,
    "exam_rooms": 260,
    "radiographers": 400,
    "porters": 150,
    "pharmacists": 420,
    "lab_technicians": 330,
    "cleaners": 140,
    "discharge_planners": 290,
}
DESCRIPTIONS = {
    "labels": {"wait": "waiting time", "served": "patients served", "cost": "daily cost"},
    "units": {"cost": "$", "wait": "minutes", "busy": "%"},
}


def simulate(run):
    """Wages are fixed by the design. A day's demand is shared by all designs under one seed."""
    demand = random.Random(run.seed).lognormvariate(0, 0.12)
    luck = random.Random(f"{run.seed} {run.design}")
    staff = {name: count for name, count in run.params.items() if name in STAFF}
    queues = [(4 + place % 3) * 22 / count**2 for place, count in enumerate(staff.values())]
    wait = 2 * demand * sum(queues) / len(staff) * luck.lognormvariate(0, 0.12)
    cost = sum(STAFF[name] * count for name, count in staff.items())
    return {
        "cost": cost,
        "wait": wait,
        "total": cost + 85 * len(staff) * wait,
        "served": round(120 * demand * math.exp(-wait / 150)),
        "busy": min(260 * demand * len(staff) / sum(staff.values()), 100),
    }


def designs(parameters):
    """Two dozen or so, which all have the same opening hours."""
    names = list(STAFF)[:parameters]
    if parameters == 2:
        return simselect.grid(nurses=range(3, 8), doctors=range(3, 8), hours=[12])
    rng, found = random.Random(parameters), {}
    while len(found) < 24:
        counts = tuple(rng.choice([4, 5, 5, 5, 6]) for _ in names)
        found[counts] = dict(zip(names, counts, strict=True)) | {"hours": 12}
    return list(found.values())


def today(parameters, count=6):
    return dict.fromkeys(list(STAFF)[:parameters], count) | {"hours": 12}


def questions(parameters):
    grid = simselect.grid(**dict.fromkeys(list(STAFF)[:parameters], range(2, 10)), hours=[12])
    limit = {"objective": "cost", "constraints": ["wait <= 8.5"]}
    return {
        "best": {"objective": "total"},
        "top": {"objective": "total", "top": 3},
        "limit": limit,
        "limits and baseline": limit
        | {"constraints": ["wait <= 8.5", "served >= 100"], "baseline": today(parameters)},
        "infeasible baseline": limit | {"baseline": today(parameters, 4)},
        "nothing feasible": limit | {"constraints": ["wait <= 2"]},
        "gain": {"objective": "total", "baseline": today(parameters, 7)},
        "no gain": {"objective": "hours_lost", "baseline": today(parameters)},
        "front": {"objectives": {"cost": "minimize", "wait": "minimize"}},
        "precision": {"objective": "wait", "precision": "8%", "budget": None},
        "one precision": {
            "designs": [today(parameters)],
            "objective": "wait",
            "precision": {"wait": "5%", "served": 3},
            "budget": None,
        },
        "search": {"designs": grid, "objective": "total", "procedure": "search"},
    }


def clinic_study(question, parameters=2, storage=":memory:", **changes):
    settings = {"designs": designs(parameters), "budget": 250, "seed": 3} | DESCRIPTIONS
    settings |= questions(parameters)[question] | changes
    name = settings.pop("name", f"{question} {parameters}")
    return simselect.create_study(name, storage=storage, **settings)


def with_noise(run):
    """Adds an output on which all designs are equal."""
    return simulate(run) | {"hours_lost": random.Random(f"{run.design} {run.seed}").gauss(20, 3)}
