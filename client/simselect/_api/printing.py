"""A result as text."""

from collections.abc import Sequence
from typing import NamedTuple

from simselect._api.design_result import DesignResult
from simselect_protos.figures import figure, plural

ROWS = 8
HEADINGS = ("design", "runs", "mean", "95% interval", "behind by", "")
_NAME_WIDTH = 60


class Excerpt(NamedTuple):
    """The part of a result that is shown."""

    summary: str
    leaders: Sequence[DesignResult]
    designs_left_out: int
    warnings: Sequence[str]


def describe(excerpt: Excerpt) -> str:
    lines = [excerpt.summary]
    if excerpt.leaders:
        lines += ["", *aligned([HEADINGS, *map(cells, excerpt.leaders)], right={1, 2, 3, 4})]
    if excerpt.designs_left_out:
        lines.append(f"... and {plural(excerpt.designs_left_out, 'more design')}")
    if excerpt.warnings:
        lines += ["", *(f"Warning: {warning}" for warning in excerpt.warnings)]
    return "\n".join(lines)


def cells(design: DesignResult) -> tuple[str, ...]:
    """A design's entries under `HEADINGS`."""
    name, error = design.name, design.std_error
    if not name.isprintable():
        name = repr(name)
    if len(name) > _NAME_WIDTH:
        name = f"{name[: _NAME_WIDTH // 2]}...{name[3 - _NAME_WIDTH // 2 :]}"
    gap_error = design.gap_interval and (design.gap_interval.high - design.gap_interval.low) / 4
    return (
        name,
        f"{design.n:,}",
        figure(design.mean, error),
        " to ".join(figure(end, error) for end in design.interval) if design.interval else "-",
        figure(design.gap, gap_error or None) if design.gap else "",
        _standing(design),
    )


def aligned(rows: Sequence[Sequence[str]], right: set[int] | None = None) -> list[str]:
    """A table's lines. The columns in `right` are set flush right."""
    from rich.cells import cell_len

    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def padded(column: int, cell: str) -> str:
        space = " " * (widths[column] - cell_len(cell))
        return space + cell if column in (right or ()) else cell + space

    return ["  ".join(padded(*cell) for cell in enumerate(row)).rstrip() for row in rows]


def _standing(design: DesignResult) -> str:
    if design.set_aside:
        return "set aside"
    if design.selected:
        return "selected, tied" if design.tied else "selected"
    if design.tied:
        return "tied"
    return "contender" if design.contender else ""
