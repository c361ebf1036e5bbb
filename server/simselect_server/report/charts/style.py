"""Colours, marks, axes and labels that all charts share."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

# The style sheet has a variable of each name, which takes the colour's place on a page.
COLOURS = {
    "ink": "#1b2330",
    "muted": "#566173",
    "rule": "#e0e4ea",
    "card": "#ffffff",
    "best": "#0b62c4",
    "contender": "#c96a00",
    "other": "#7d8796",
    "band": "#e3eefb",
}
# Shape and fill tell the three apart without their colours.
_MARKS = {"best": ("D", 8.0), "contender": ("o", 7.5), "other": ("o", 6.5)}

# Sizes are in points. Layout is fixed, since a fitted one would double the time to draw.
FONT = 12.0
LETTER = 0.6 * FONT
WIDTH, SMALL_WIDTH = 400.0, 340.0
BELOW = 46.0
ROW = 24.0
_NAME_LETTERS = 22
_LONG_DECIMAL = re.compile(r"(\.0*[1-9]\d{3})\d{8,}")
# Names are the user's own, so "$" is a dollar.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def mark(kind: str, scale: float = 1.0) -> dict[str, Any]:
    """Arguments for `plot`."""
    shape, size = _MARKS[kind]
    return {
        "linestyle": "none",
        "marker": shape,
        "markersize": size * scale,
        "markeredgewidth": 1.4 * scale,
        "markeredgecolor": COLOURS[kind],
        "markerfacecolor": COLOURS["card" if kind == "other" else kind],
        "zorder": 6 - list(_MARKS).index(kind),
    }


def new_axes(height: float, left: float, right: float = 22.0, width: float = WIDTH) -> Axes:
    """On a figure of their own."""
    figure = Figure((width / 72, height / 72), dpi=72)
    return add_axes(figure, left, width - left - right, BELOW, height - BELOW - 8)


def add_axes(figure: Figure, left: float, width: float, bottom: float, height: float) -> Axes:
    across, up = 72 * figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, width / across, height / up))
    axes.patch.set_visible(False)
    axes.set_axisbelow(True)
    axes.grid(False)
    axes.minorticks_off()
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(COLOURS["other"])
    axes.tick_params(length=0, pad=6, labelsize=FONT, labelcolor=COLOURS["muted"])
    return axes


def title_x(axes: Axes, text: str) -> None:
    axes.set_xlabel(text, fontsize=FONT, color=COLOURS["muted"], labelpad=6, **PLAIN)


def padded(low: float, high: float, share: float = 0.06) -> tuple[float, float]:
    # Values that differ only by rounding leave no room for ticks.
    spread = high - low > 1e-12 * max(abs(low), abs(high))
    room = (high - low) * share if spread else abs(low) * 0.1 or 1.0
    return low - room, high + room


def ticks(low: float, high: float, room: float | None, whole: bool = False) -> dict[float, str]:
    """Round numbers and their labels: a handful, or as many as fit side by side in `room`."""
    for bins in (7, 5, 4, 3, 2):
        found = MaxNLocator(bins, steps=[1, 2, 5, 10], integer=whole).tick_values(low, high)
        step = float(found[1] - found[0])
        labels = {float(at): _number(at, step) for at in found if low <= at <= high}
        needed = LETTER * (max(map(len, labels.values()), default=0) + 2)
        if room is None or needed <= room * step / (high - low):
            return labels
    return dict(list(labels.items())[len(labels) // 2 :][:1])


def _number(value: float, step: float) -> str:
    if abs(value) < step / 2:
        return "0"
    last = math.floor(math.log10(step * 1.01))
    if 1e-5 <= abs(value) < 1e12:
        return f"{value:,.{max(-last, 0)}f}"
    return f"{value:.{max(math.floor(math.log10(abs(value) * 1.000001)) - last, 0)}e}"


def set_scale(axis: Axis, limits: tuple[float, float], labels: dict[float, str]) -> None:
    axis.set_ticks(list(labels), list(labels.values()), **PLAIN)
    axis.grid(True, color=COLOURS["rule"], linewidth=1)
    axis.axes.set(**{f"{axis.axis_name}lim": limits})  # type: ignore[attr-defined]


def scale_x(axes: Axes, limits: tuple[float, float], whole: bool = False) -> None:
    room = 72 * axes.bbox.width / axes.figure.dpi
    set_scale(axes.xaxis, limits, ticks(*limits, room, whole))


def axes_over(low: float, high: float, height: float, width: float = WIDTH) -> Axes:
    """With these values up the side."""
    limits = padded(low, high, 0.08)
    labels = ticks(*limits, room=None)
    axes = new_axes(height, margin_for(list(labels.values())), width=width)
    set_scale(axes.yaxis, limits, labels)
    return axes


def name_rows(axes: Axes, labels: Sequence[str], margin: float) -> None:
    """The first row is at the top, at 0."""
    axes.set_yticks(range(len(labels)), labels, ha="left", linespacing=1.05, **PLAIN)
    axes.tick_params("y", pad=margin - 1, labelcolor=COLOURS["ink"])
    axes.set_ylim(len(labels) - 0.4, -0.6)


def margin_for(labels: Sequence[str]) -> float:
    return 12 + LETTER * max(
        (_width(line) for each in labels for line in each.split("\n")), default=0
    )


def height_for(labels: Sequence[str]) -> float:
    row = ROW + 9 * any("\n" in each for each in labels)
    return BELOW + 14 + row * len(labels)


def row_label(name: str, rank: int | None = None) -> str:
    """At most two lines. A name that has to be cut gets its rank, by which the table finds it."""
    name = _LONG_DECIMAL.sub(r"\1…", visible(name)) if len(name) > _NAME_LETTERS else visible(name)
    letters = max(_NAME_LETTERS * len(name) // max(_width(name), 1), 1)
    lines = textwrap.wrap(name, letters) or [name]
    if len(lines) > 2:
        start = name if rank is None else f"#{rank} {name}"
        lines = [start[:letters], "…" + name[1 - letters :]]
    return "\n".join(lines)


def short(text: str, letters: int) -> str:
    text = visible(text)
    return (
        text if _width(text) <= letters else text[: letters * len(text) // _width(text) - 1] + "…"
    )


def visible(text: str) -> str:
    """Control characters have no place in a label, and XML has none for them."""
    is_control = (unicodedata.category(each) in ("Cc", "Cs", "Cn") for each in text)
    return "".join(" " if control else each for each, control in zip(text, is_control, strict=True))


def _width(text: str) -> int:
    """In average letters."""
    wide = sum(unicodedata.east_asian_width(each) in "WF" for each in text)
    broad = sum(2 if each in "mwMW=<>@%…" else each.isupper() for each in text)
    return len(text) + wide + broad // 5
