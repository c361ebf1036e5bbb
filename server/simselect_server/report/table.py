"""The table of designs: its columns, its order, its pages and its CSV."""

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from simselect_protos import simselect_pb2 as pb
from simselect_protos.figures import ColumnFormat
from simselect_protos.values import read_named, read_value
from simselect_server.report import words
from simselect_server.report.reading import Findings, known

PAGE_ROWS = 25
_PARAMETERS_SHOWN = 6
_LONGEST_VALUE = 60
_FIGURES = ("n", "mean", "sample_mean", "std", "std_error", "gap", "failures")
_INTERVALS = ("interval", "gap_interval")
_FLAGS = ("selected", "contender", "tied", "set_aside")


class Column(NamedTuple):
    key: str
    heading: str
    text: Callable[[pb.DesignResult], str]
    # What to sort by. A design for which it is None comes last either way.
    value: Callable[[pb.DesignResult], Any]


class Table:
    def __init__(self, findings: Findings, most_rows: int | None = None) -> None:
        self.designs = findings.designs[:most_rows]
        self.columns = list(_columns(findings))
        self._values = {"name": lambda design: design.name.casefold()}
        self._values |= {column.key: column.value for column in self.columns}
        self._orders: dict[str, tuple[list[int], list[int]]] = {}

    @property
    def pages(self) -> int:
        return max(-(-len(self.designs) // PAGE_ROWS), 1)

    def sorts_by(self, key: str) -> bool:
        return key in self._values

    def page(self, key: str, descending: bool, number: int) -> Sequence[int]:
        """Ranks, from 0. Pages count from 1."""
        having, lacking = self._order(key) if self.sorts_by(key) else (range(len(self.designs)), [])
        order = [*(reversed(having) if descending else having), *lacking]
        return order[(number - 1) * PAGE_ROWS : number * PAGE_ROWS]

    def places(self) -> dict[str, dict[int, int]]:
        """Each rank's place under each key, so that a browser sorts just as the server does."""
        return {
            key: {rank: place for place, rank in enumerate(self._order(key)[0])}
            for key in self._values
        }

    def _order(self, key: str) -> tuple[list[int], list[int]]:
        if key not in self._orders:
            values = list(map(self._values[key], self.designs))
            having = [rank for rank, value in enumerate(values) if value is not None]
            lacking = [rank for rank, value in enumerate(values) if value is None]
            self._orders[key] = sorted(having, key=values.__getitem__), lacking
        return self._orders[key]

    def csv(self) -> bytes:
        """In full precision, with the mark that makes a spreadsheet read it as UTF-8."""
        names = parameter_names(self.designs)
        out = io.StringIO()
        writer = csv.writer(out)
        ends = [f"{interval}_{end}" for interval in _INTERVALS for end in ("low", "high")]
        params = [f"params.{name}" for name in names]
        writer.writerow(["rank", "name", *params, *_FIGURES, *ends, *_FLAGS])
        writer.writerows(
            [rank, *_csv_row(each, names)] for rank, each in enumerate(self.designs, 1)
        )
        return out.getvalue().encode("utf-8-sig")


def parameter_names(designs: Sequence[pb.DesignResult]) -> list[str]:
    return list(dict.fromkeys(param.name for design in designs for param in design.params))


def _columns(findings: Findings) -> Iterator[Column]:
    leaders = findings.designs[:PAGE_ROWS]
    mean = ColumnFormat.of((each.mean for each in leaders), (each.std_error for each in leaders))
    gap = ColumnFormat.of(
        (each.gap for each in leaders), (_error_of(each.gap_interval) for each in leaders)
    )
    yield Column("runs", "Runs", lambda each: f"{each.n:,}", lambda each: each.n)
    yield _figure_column("mean", "Mean", mean)
    yield _interval_column("interval", "95% interval", mean)
    if len(findings.designs) > 1:
        yield _figure_column("gap", "Behind by", gap)
        yield _interval_column("gap_interval", "Its 95% interval", gap)
    if findings.study.failures:
        yield Column("failures", "Failed", lambda d: f"{d.failures:,}", lambda d: d.failures)
    for name in parameter_names(leaders)[:_PARAMETERS_SHOWN]:
        yield _parameter_column(name)


def _error_of(interval: pb.Interval) -> float:
    return (interval.high - interval.low) / 4


def _figure_column(field: str, heading: str, written: ColumnFormat) -> Column:
    return Column(
        field, heading, lambda each: written(known(each, field)), lambda each: known(each, field)
    )


def _interval_column(field: str, heading: str, written: ColumnFormat) -> Column:
    def text(design: pb.DesignResult) -> str:
        ends = known(design, field)
        if ends is None or (field == "gap_interval" and ends.low == ends.high == 0):
            return "-"
        return f"{written(ends.low)} to {written(ends.high)}"

    return Column(
        field,
        heading,
        text,
        lambda each: getattr(each, field).low if each.HasField(field) else None,
    )


def _parameter_column(name: str) -> Column:
    def found(design: pb.DesignResult) -> list[Any]:
        return [read_value(param.value) for param in design.params if param.name == name]

    def text(design: pb.DesignResult) -> str:
        whole = "".join(map(words.spelled, found(design)))
        return whole if len(whole) <= _LONGEST_VALUE else whole[: _LONGEST_VALUE - 1] + "…"

    def value(design: pb.DesignResult) -> Any:
        for each in found(design):  # numbers come before all else
            return (0, each) if isinstance(each, int | float) else (1, words.spelled(each))
        return None

    return Column(f"params.{name}", name, text, value)


def _csv_row(design: pb.DesignResult, names: list[str]) -> Iterator[Any]:
    yield _not_a_formula(design.name)
    params = read_named(design.params)
    for name in names:
        value = params.get(name, "")
        yield _not_a_formula(value) if isinstance(value, str) else words.spelled(value)
    for field in _FIGURES:
        yield getattr(design, field) if field in ("n", "failures") else known(design, field)
    for field in _INTERVALS:
        ends = known(design, field)
        yield from (None, None) if ends is None else (ends.low, ends.high)
    for field in _FLAGS:
        yield "true" if getattr(design, field) else "false"


def _not_a_formula(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    return "'" + text if text.lstrip("'").startswith(tuple("=+-@\t\r")) else text
