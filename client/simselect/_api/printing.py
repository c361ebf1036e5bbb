"""A result as text."""

from collections.abc import Sequence
from typing import NamedTuple

from simselect._api.design_result import DesignResult
from simselect_protos.figures import ColumnFormat, plural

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
        lines += ["", *aligned([HEADINGS, *cells(excerpt.leaders)], right={1, 2, 3, 4})]
    if excerpt.designs_left_out:
        lines.append(f"... and {plural(excerpt.designs_left_out, 'more design')}")
    if excerpt.warnings:
        lines += ["", *(f"Warning: {warning}" for warning in excerpt.warnings)]
    return "\n".join(lines)


def cells(designs: Sequence[DesignResult]) -> list[tuple[str, ...]]:
    """Each design's entries under `HEADINGS`."""
    mean = ColumnFormat.of((each.mean for each in designs), (each.std_error for each in designs))
    gap_intervals = filter(None, (each.gap_interval for each in designs))
    gap = ColumnFormat.of(
        (each.gap for each in designs), ((high - low) / 4 for low, high in gap_intervals)
    )
    names = _telling_names([design.name for design in designs])
    return [
        (
            _short(name),
            f"{design.n:,}",
            mean(design.mean),
            " to ".join(map(mean, design.interval)) if design.interval else "-",
            gap(design.gap) if design.gap else "",
            _standing(design),
        )
        for name, design in zip(names, designs, strict=True)
    ]


def _telling_names(names: Sequence[str]) -> Sequence[str]:
    """Names too long to show, without the parameters in which they all agree."""
    if len(names) < 2 or max(map(len, names)) <= _NAME_WIDTH:
        return names
    parts = [name.split(", ") for name in names]
    shared = set(parts[0]).intersection(*parts)
    return [", ".join(part for part in own if part not in shared) or own[0] for own in parts]


def _short(name: str) -> str:
    if not name.isprintable():
        name = repr(name)
    if len(name) > _NAME_WIDTH:
        name = f"{name[: _NAME_WIDTH // 2]}...{name[3 - _NAME_WIDTH // 2 :]}"
    return name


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
