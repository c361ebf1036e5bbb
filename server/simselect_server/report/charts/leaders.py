"""Charts with a row for each leading design: its estimate, its gap to the best, and its runs."""

import heapq
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simselect_protos import simselect_pb2 as pb
from simselect_protos.figures import figure, percent, plural
from simselect_server.report import words
from simselect_server.report.charts import style
from simselect_server.report.charts.style import COLOURS
from simselect_server.report.charts.svg import Chart, chart
from simselect_server.report.reading import Findings, known

_ROWS, MOST_ROWS = 10, 24
_INTERVAL_LINE: dict[str, Any] = {"linewidth": 2}
_UNBOUNDED_LINE: dict[str, Any] = {"linewidth": 1.5, "linestyle": ":"}


class Row(NamedTuple):
    label: str
    kind: str
    design: pb.DesignResult


def charts(findings: Findings) -> Iterator[Chart]:
    rows = _leading_rows(findings)
    if not rows or findings.study.design_count == 1:
        return
    study, best = findings.study, rows[0].design
    some = len(rows) < len(findings.designs)
    which = f"The leading {len(rows)} of {len(findings.designs):,} designs. " * some
    unbounded = not all(row.design.HasField("interval") for row in rows)
    axes = _row_axes(rows)
    _draw_estimates(axes, rows, study)
    yield chart(
        "estimates",
        "Estimates",
        f"{which}Each bar is a 95% interval for a design's true mean."
        + " Bars can overlap even when a gap is clear." * (len(rows) > 1)
        + " A dotted line means too few runs for an interval." * unbounded,
        axes,
        f"Estimates with intervals. {best.name} leads, with {figure(best.mean, best.std_error)}. "
        "The table of designs has the figures.",
    )
    if len(rows) > 1:
        axes = _row_axes(rows)
        _draw_gaps(axes, rows, study)
        band = " The band is the indifference." * study.settings.HasField("indifference")
        yield chart(
            "gaps",
            "Gaps to the best",
            "How much worse each design is, with a 95% interval. A bar that reaches 0 means that "
            f"the design may be as good as the best.{band}",
            axes,
            "Each design's gap to the best. The table of designs has the figures.",
        )
        yield _runs_chart(findings)


def main_figure(findings: Findings, blank: Figure) -> None:
    """Estimates and gaps side by side, with their own title and legend."""
    rows, study = _leading_rows(findings), findings.study
    labels = [row.label for row in rows]
    margin, panel, between = style.margin_for(labels) + 12, 280.0, 30.0
    draws = [_draw_estimates, _draw_gaps][: len(rows)]
    width = max(margin + len(draws) * (panel + between), 560)
    height = style.height_for(labels) + 62
    blank.set_size_inches(width / 72, height / 72)
    blank.set_facecolor(COLOURS["card"])
    for place, draw in enumerate(draws):
        left = margin + place * (panel + between)
        axes = style.add_axes(blank, left, panel, style.BELOW, height - style.BELOW - 66)
        style.name_rows(axes, labels, margin - 12)
        axes.tick_params(labelleft=not place)
        draw(axes, rows, study)
    title = f"{style.short(study.name, 24)}: after {plural(study.spent, words.unit(study))}"
    if len(rows) < findings.result.designs_run:
        title += f", the leading {len(rows)} of {findings.result.designs_run:,}"
    blank.suptitle(
        f"{title}, with 95% intervals",
        x=12 / width,
        y=1 - 10 / height,
        ha="left",
        fontsize=style.FONT + 1,
        color=COLOURS["ink"],
        **style.PLAIN,
    )
    kinds = {kind: text for kind, text in words.legend(study).items() if _has(rows, kind)}
    blank.legend(
        [Line2D([], [], **style.mark(kind)) for kind in kinds],
        list(kinds.values()),
        loc="upper left",
        bbox_to_anchor=(0, 1 - 24 / height),
        ncols=3,
        frameon=False,
        fontsize=style.FONT - 1,
        labelcolor=COLOURS["muted"],
        handletextpad=0.1,
    )


def _has(rows: Sequence[Row], kind: str) -> bool:
    return any(row.kind == kind for row in rows)


def _leading_rows(findings: Findings) -> list[Row]:
    count = min(max(_ROWS, findings.study.settings.top + 3), MOST_ROWS)
    ranks = [rank for rank, each in enumerate(findings.designs[:count]) if each.HasField("gap")]
    return _rows(findings, ranks)


def _rows(findings: Findings, ranks: Sequence[int]) -> list[Row]:
    top = findings.study.settings.top
    return [
        Row(style.row_label(design.name, rank + 1), words.standing(design, top)[0], design)
        for rank, design in ((rank, findings.designs[rank]) for rank in ranks)
    ]


def _row_axes(rows: Sequence[Row]) -> Axes:
    labels = [row.label for row in rows]
    margin = style.margin_for(labels)
    axes = style.new_axes(style.height_for(labels), margin)
    style.name_rows(axes, labels, margin)
    return axes


def _draw_estimates(axes: Axes, rows: Sequence[Row], study: pb.Study) -> None:
    _draw_intervals(axes, rows, "mean", "interval")
    style.title_x(
        axes, f"{style.short(words.mean_of_objective(study), 20)} ({words.better(study)} is better)"
    )


def _draw_gaps(axes: Axes, rows: Sequence[Row], study: pb.Study) -> None:
    if indifference := known(study.settings, "indifference"):
        axes.axvspan(0, indifference, color=COLOURS["band"], linewidth=0, zorder=0)
    axes.axvline(0, color=COLOURS["best"], linewidth=1, linestyle=(0, (3, 3)))
    _draw_intervals(axes, rows, "gap", "gap_interval")
    style.title_x(axes, "Behind the best by")


def _draw_intervals(axes: Axes, rows: Sequence[Row], field: str, interval: str) -> None:
    values = [getattr(row.design, field) for row in rows]
    ends = [known(row.design, interval) for row in rows]
    low, high = limits = _limits(values, [each for each in ends if each is not None])
    for kind in words.KINDS:
        places = [place for place, row in enumerate(rows) if row.kind == kind]
        axes.plot([values[place] for place in places], places, **style.mark(kind))
    for place, (row, bar) in enumerate(zip(rows, ends, strict=True)):
        colour, line = COLOURS[row.kind], _UNBOUNDED_LINE if bar is None else _INTERVAL_LINE
        if bar is None:  # a bare point would look like the most certain estimate of all
            bar = pb.Interval(low=-math.inf, high=math.inf)
        axes.plot([max(bar.low, low), min(bar.high, high)], [place] * 2, color=colour, **line)
        for is_cut, edge, arrow in ((bar.low < low, low, "<"), (bar.high > high, high, ">")):
            if is_cut:
                axes.plot(edge, place, marker=arrow, markersize=5, color=colour, clip_on=False)
    style.scale_x(axes, limits)


def _limits(values: Sequence[float], bars: Sequence[pb.Interval]) -> tuple[float, float]:
    """A design with two runs has a vast interval, which is cut short to keep the rest legible."""
    low, high = min(values), max(values)
    widths = sorted(bar.high - bar.low for bar in bars if bar.high > bar.low)
    reach = max(high - low, widths[(len(widths) - 1) // 2] if widths else 0)
    return style.padded(
        max(min([low, *(bar.low for bar in bars)]), low - reach),
        min(max([high, *(bar.high for bar in bars)]), high + reach),
    )


def _runs_chart(findings: Findings) -> Chart:
    runs = [design.n for design in findings.designs]
    rows = _rows(findings, sorted(heapq.nlargest(_ROWS, range(len(runs)), key=runs.__getitem__)))
    counts, total = [row.design.n for row in rows], sum(runs)
    axes = _row_axes(rows)
    colours = [COLOURS[row.kind] for row in rows]
    axes.hlines(range(len(rows)), 0, counts, colors=colours, linewidth=3)
    for place, (row, count) in enumerate(zip(rows, counts, strict=True)):
        axes.plot(count, place, clip_on=False, **style.mark(row.kind))
        axes.annotate(
            f"{count:,}",
            (count, place),
            (9, -0.35 * style.FONT),
            textcoords="offset points",
            fontsize=style.FONT,
            color=COLOURS["ink"],
        )
    style.scale_x(axes, (0, max(counts) * (1.06 + 0.04 * len(f"{max(counts):,}"))), whole=True)
    style.title_x(axes, "Runs")
    caption = "How many runs each design got."
    if others := len(runs) - len(rows):
        rest = total - sum(counts)
        caption = (
            f"The {len(rows)} designs with the most runs. The other {plural(others, 'design')} "
            f"got {rest:,} in all, or {percent(rest / total)}."
        )
    most = max(rows, key=lambda row: row.design.n).design
    description = f"Runs by design. {most.name} got the most: {most.n:,} of {total:,}."
    return chart("runs", "Where the runs went", caption, axes, description)
