"""The three-, five- and ten-design cases of Chen, He and Fu (2006)."""

import numpy as np

from benchmarks.papers.curves import Curve, Selections, sapi_pcs
from benchmarks.papers.lab import Lab
from benchmarks.papers.page import Page, share
from benchmarks.papers.problems import EXPERIMENT_1, Normal, Uniform

# P(CS) may lie this far below that of an independent implementation.
TOLERANCE = 0.01

CASES = {
    "A": Normal.of([0, 0.4, 0.4], np.array([0, 3, 3])),
    "B": Normal.of([0, 0.4, 0.4], np.array([0, 1.5, 3])),
    "C": Normal.of([0, 0.4, 1.5], np.array([3, 1.5, 3])),
}
# Name -> procedure, increment, studies. No increment: the whole budget, the two-stage form.
RULES = {
    "`dapi`": ("dapi", 1, 5000),
    "PTV-2": ("ptv", None, 40_000),
    "`ptv`": ("ptv", 5, 20_000),
    "OCBA-2": ("ocba", None, 40_000),
    "`ocba`": ("ocba", 5, 20_000),
    "SOCBA": ("ocba", 1, 12_000),
}
# Case -> rule -> published, independent
FIGURES = {
    "A": {
        "`sapi`": (0.720, 0.721),
        "`dapi`": (0.964, 0.968),
        "`equal`": (0.640, 0.641),
        "PTV-2": (0.691, 0.696),
        "`ptv`": (0.711, 0.698),
        "OCBA-2": (0.764, 0.779),
        "`ocba`": (0.826, 0.820),
        "SOCBA": (0.828, 0.823),
    },
    "B": {
        "`sapi`": (0.843, 0.844),
        "`dapi`": (0.982, 0.984),
        "`equal`": (0.764, 0.764),
        "PTV-2": (0.791, 0.789),
        "`ptv`": (0.799, 0.786),
        "OCBA-2": (0.852, 0.872),
        "`ocba`": (0.899, 0.899),
    },
    "C": {
        "`sapi`": (0.800, 0.801),
        "`dapi`": (0.962, 0.964),
        "`equal`": (0.772, 0.773),
        "PTV-2": (0.750, 0.749),
        "`ptv`": (0.787, 0.752),
        "OCBA-2": (0.778, 0.781),
        "`ocba`": (0.808, 0.808),
    },
}
# Name -> problem, budget, studies of SOCBA, independent figures for sapi, dapi, equal and SOCBA
TEN_DESIGNS = (0.921, 0.997, 0.777, 0.923)
LARGER = {
    "Five designs": (
        Normal.of([0, 0.4, 0.4, 1, 2], np.array([0, 1.5, 3, 3, 3])),
        *(150, 8000, (0.787, 0.987, 0.688, 0.90)),
    ),
    "Ten designs, normal": (EXPERIMENT_1, 500, 4000, TEN_DESIGNS),
    "Ten designs, uniform": (Uniform.of(range(10), 6), 500, 3000, TEN_DESIGNS),
}


def three_designs(lab: Lab, page: Page) -> None:
    rows = []
    with page.plots("three-designs", 1, 3) as panels:
        for panel, (case, problem) in zip(panels, CASES.items(), strict=True):
            panel.set_title(f"Case {case}")
            for rule, (published, independent) in FIGURES[case].items():
                cell = _measure(lab, page, panel, problem, 120, rule, RULES.get(rule), independent)
                rows.append([case, rule, f"{published:.3f}", f"{independent:.3f}", cell])
    page.table("three-designs", ["Case", "Rule", "Published", "Independent", "Ours"], rows)


def five_and_ten_designs(lab: Lab, page: Page) -> None:
    rows = []
    with page.plots("five-and-ten-designs", 1, 3) as panels:
        for panel, (name, case) in zip(panels, LARGER.items(), strict=True):
            problem, budget, studies, figures = case
            panel.set_title(name)
            rules = {"`sapi`": None, "`dapi`": ("dapi", 1, studies // 4), "`equal`": None}
            rules["SOCBA"] = ("ocba", 1, studies)
            for (rule, how), independent in zip(rules.items(), figures, strict=True):
                cell = _measure(lab, page, panel, problem, budget, rule, how, independent)
                rows.append([name, str(budget), rule, f"{independent:.3f}", cell])
    page.table("five-and-ten-designs", ["Case", "Budget", "Rule", "Independent", "Ours"], rows)


def _measure(lab, page, panel, problem, budget, rule, how, independent) -> str:
    """Plot the rule's curve, and return its P(CS) at `budget`."""
    first_stage = 10 * problem.size
    budgets = range(first_stage, budget + 1, 5 * problem.size)
    if how is None:
        if rule == "`sapi`":
            pcs = [sapi_pcs(problem, each) for each in budgets]
        else:
            pcs = [problem.exact_pcs(each // problem.size) for each in budgets]
        cell = f"{pcs[-1]:.3f}, exact"
    else:
        procedure, increment, studies = how
        budgets = budgets if increment else budgets[-1:]
        study = Selections(problem, procedure, budgets, increment or budget)
        curve = Curve(budgets, lab.repeat(study, studies))
        pcs, cell = curve.pcs, share(curve.at(budget))
    panel.plot(budgets, pcs, "-" if len(budgets) > 1 else "o", label=rule.strip("`"))
    return page.held(pcs[-1] >= independent - TOLERANCE, f"{panel.get_title()}, {rule}", cell)
