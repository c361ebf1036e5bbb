"""Under `sdba`: each leading design's fitted curve over its observed means."""

from collections.abc import Iterator
from typing import Any

from simselect_protos import simselect_pb2 as pb
from simselect_protos.figures import figure, plural
from simselect_protos.values import read_named
from simselect_server.report import words
from simselect_server.report.charts import style
from simselect_server.report.charts.style import COLOURS
from simselect_server.report.charts.svg import Chart, chart
from simselect_server.report.reading import Findings

_DESIGNS = 4
_LENGTHS_NAMED = 2


def charts(findings: Findings) -> Iterator[Chart]:
    point = read_named(findings.result.details).get("point")
    for rank, design in enumerate(findings.designs[:_DESIGNS]):
        details = read_named(design.details)
        if point and "curve" in details and design.HasField("mean"):
            yield _chart(f"curve{rank}", design, details, point, findings.study)


def _chart(
    key: str, design: pb.DesignResult, details: dict[str, Any], point: int, study: pb.Study
) -> Chart:
    curve, kind = details["curve"], words.standing(design, study.settings.top)[0]
    bar = [design.interval.low, design.interval.high] if design.HasField("interval") else []
    values = [design.mean, *bar, *curve["observed"], *curve["fitted"]]
    values = [value for value in values if value is not None]
    axes = style.axes_over(min(values), max(values), height=270)
    axes.axvline(point, color=COLOURS["muted"], linewidth=1, linestyle=(0, (3, 3)))
    axes.plot(curve["x"], curve["observed"], ".", color=COLOURS["other"], markersize=6)
    axes.plot(curve["x"], curve["fitted"], color=COLOURS["ink"], linewidth=1.8)
    axes.plot([point] * len(bar), bar, color=COLOURS[kind], linewidth=2.5)
    axes.plot(point, design.mean, **style.mark(kind))
    style.scale_x(axes, (0, 1.04 * max(point, *curve["x"])), whole=True)
    style.title_x(axes, "Position in the run")
    prediction = f"The prediction at {point:,} is {figure(design.mean, design.std_error)}"
    return chart(
        key,
        design.name,
        f"{prediction}, from {_runs(details['plan'])}.",
        axes,
        f"The fitted curve of {design.name} over its observed means. {prediction}.",
    )


def _runs(plan: list[list[int]]) -> str:
    if len(plan) > _LENGTHS_NAMED:
        total = sum(runs for runs, _ in plan)
        return f"{plural(total, 'run')} of length {plan[0][1]:,} to {plan[-1][1]:,}"
    return " and ".join(f"{plural(runs, 'run')} of length {length:,}" for runs, length in plan)
