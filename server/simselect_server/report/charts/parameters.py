"""The objective against each parameter."""

import math
import statistics
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from matplotlib.axes import Axes

from simselect_protos.values import read_named
from simselect_server.report import words
from simselect_server.report.charts import style
from simselect_server.report.charts.style import COLOURS
from simselect_server.report.charts.svg import Chart, chart
from simselect_server.report.reading import Findings

Item = TypeVar("Item")

_MOST_CHARTS = 12
_DESIGNS_READ = 5000
# Each mark is an element of the page.
_MOST_MARKS = 400
_MOST_CATEGORIES = 10
_MOST_VALUES_JOINED = 50


class Point(NamedTuple):
    value: Any
    mean: float
    kind: str


def charts(findings: Findings) -> Iterator[Chart]:
    ranked = [design for design in findings.designs if design.HasField("gap")]
    by_name: dict[str, list[Point]] = {}
    for design in _thinned(ranked, _DESIGNS_READ):
        kind = words.standing(design, findings.study.settings.top)[0]
        for name, value in read_named(design.params).items():
            by_name.setdefault(name, []).append(Point(value, design.mean, kind))
    varied = (
        (name, points)
        for name, points in by_name.items()
        if any(point.value != points[0].value for point in points)
    )
    for place, (name, points) in enumerate(islice(varied, _MOST_CHARTS)):
        is_whole = len(ranked) <= _DESIGNS_READ
        if all(_is_number(point.value) for point in points):
            axes, caption = _over_numbers(name, points, is_whole)
        else:
            axes, caption = _over_categories(points, words.mean_of_objective(findings.study))
        if len(points) > _MOST_MARKS:
            caption += f" Shown: the leaders and a sample of the rest, {_MOST_MARKS} in all."
        leader = style.short(words.spelled(points[0].value), 60)
        description = f"The mean against {name}. The leading design has {leader}."
        yield chart(f"parameter{place}", name, caption.strip(), axes, description)


def _thinned(items: Sequence[Item], most: int) -> Sequence[Item]:
    """The first few, and the rest at even steps up to the last."""
    if len(items) <= most:
        return items
    first = most // 10
    step = (len(items) - 1 - first) / (most - 1 - first)
    return [*items[:first], *(items[first + round(at * step)] for at in range(most - first))]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e100


def _over_numbers(name: str, points: Sequence[Point], is_whole: bool) -> tuple[Axes, str]:
    means = [point.mean for point in points]
    axes = style.axes_over(min(means), max(means), height=240, width=style.SMALL_WIDTH)
    values = sorted({point.value for point in points})
    is_geometric = 0 < 30 * values[0] <= values[-1] > 10 * statistics.median_low(values)
    position = math.log10 if is_geometric else float
    caption = ""
    if is_whole and len(values) <= _MOST_VALUES_JOINED:
        best_at = {point.value: point.mean for point in reversed(points)}
        line = list(map(position, values)), [best_at[value] for value in values]
        axes.plot(*line, color=COLOURS["other"], linewidth=1.2)
        caption = "The line joins the best design at each value." * (len(values) < len(points))
    shown = _thinned(points, _MOST_MARKS)
    _scatter(axes, shown, [position(each.value) for each in shown], [each.mean for each in shown])
    limits = style.padded(position(values[0]), position(values[-1]))
    if is_geometric:
        powers = style.ticks(*limits, room=None, whole=True)
        style.set_scale(axes.xaxis, limits, {power: f"{10**power:.4g}" for power in powers})
    else:
        style.scale_x(axes, limits, whole=all(value == int(value) for value in values))
    style.title_x(axes, style.short(name, 22) + " (log scale)" * is_geometric)
    return axes, caption


def _over_categories(points: Sequence[Point], objective: str) -> tuple[Axes, str]:
    """A row for each value, in the order of their best designs."""
    texts = list(dict.fromkeys(words.spelled(point.value) for point in points))
    rows = {text: row for row, text in enumerate(texts[:_MOST_CATEGORIES])}
    labels = [style.row_label(text) for text in rows]
    margin = style.margin_for(labels)
    axes = style.new_axes(max(style.height_for(labels), 240), margin, width=style.SMALL_WIDTH)
    style.name_rows(axes, labels, margin)
    shown = _thinned([each for each in points if words.spelled(each.value) in rows], _MOST_MARKS)
    means = [each.mean for each in shown]
    _scatter(axes, shown, means, [rows[words.spelled(each.value)] for each in shown])
    style.scale_x(axes, style.padded(min(means), max(means)))
    style.title_x(axes, style.short(objective, 22))
    return axes, f"The {len(rows)} values with the best designs." * (len(texts) > len(rows))


def _scatter(axes: Axes, points: Sequence[Point], x: Sequence[float], y: Sequence[float]) -> None:
    for kind in words.KINDS:
        places = [place for place, point in enumerate(points) if point.kind == kind]
        scale = 0.6 if len(points) > 60 and (kind != "best" or len(places) > 20) else 1.0
        axes.plot([x[at] for at in places], [y[at] for at in places], **style.mark(kind, scale))
