"""Under `sdba`: each leading design's fitted curve over its observed means."""

from matplotlib.figure import Figure

from simselect_protos.figures import plural
from simselect_protos.values import read_named
from simselect_server.report import words
from simselect_server.report.charts import style
from simselect_server.report.charts.kind import Caption, Kind, Subject
from simselect_server.report.charts.style import COLOURS
from simselect_server.report.reading import Findings

_DESIGNS_ON_PAGE = 4
_LENGTHS_NAMED = 2


def _fitted(findings: Findings) -> list[Subject]:
    if not read_named(findings.result.details).get("point"):
        return []
    return [
        (design.name,)
        for design in findings.designs
        if design.HasField("mean") and any(each.name == "curve" for each in design.details)
    ]


def _curve(figure: Figure, findings: Findings, name: str) -> Caption:
    terms, point = findings.terms, read_named(findings.result.details)["point"]
    design = next(each for each in findings.designs if each.name == name)
    details = read_named(design.details)
    curve, kind = details["curve"], findings.standing(design).kind
    bar = [design.interval.low, design.interval.high] if design.HasField("interval") else []
    values = [design.mean, *bar, *curve["observed"], *curve["fitted"]]
    values = [value for value in values if value is not None]
    axes = style.axes_over(
        figure, (min(values), max(values)), words.capital(terms.heading(terms.objective)), 285
    )
    axes.axvline(point, color=COLOURS["muted"], **style.DASHES)
    axes.plot(curve["x"], curve["observed"], ".", color=COLOURS["other"], markersize=6)
    axes.plot(curve["x"], curve["fitted"], color=COLOURS["ink"], linewidth=1.8)
    axes.plot([point] * len(bar), bar, color=COLOURS[kind], linewidth=2.5)
    axes.plot(point, design.mean, **style.mark(kind))
    style.scale_x(axes, (0, 1.04 * max(point, *curve["x"])), whole=True)
    style.title_x(axes, "Position in the run")
    value = terms.stated(terms.reading(design, terms.objective), terms.objective)
    prediction = f"The prediction at {point:,} is {value}"
    return Caption(
        findings.title(design),
        f"{prediction}, from {_runs(details['plan'])}.",
        f"The fitted curve of {design.name} over its observed means. {prediction}.",
    )


def _runs(plan: list[list[int]]) -> str:
    if len(plan) > _LENGTHS_NAMED:
        total = sum(runs for runs, _ in plan)
        return f"{plural(total, 'run')} of length {plan[0][1]:,} to {plan[-1][1]:,}"
    return " and ".join(f"{plural(runs, 'run')} of length {length:,}" for runs, length in plan)


CURVE = Kind(_curve, _fitted, lambda findings: _fitted(findings)[:_DESIGNS_ON_PAGE])
