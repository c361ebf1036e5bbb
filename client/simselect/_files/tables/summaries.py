"""Rows of totals, means and spreads. Taken for runs, they would make the answer look too sure."""

import math
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Sequence
from decimal import Decimal
from itertools import groupby, pairwise

from simselect._files.tables import words
from simselect._files.tables.cells import in_either_notation, replication_number
from simselect._files.tables.source import Row, names
from simselect._files.tables.table import Table
from simselect._files.tables.words import key

SUMMARY_ROW = "summary row"
_STEM = re.compile(r"(.+?)[ _:/.(\[-]+([^\W_]+)[)\]]?")
# "min" and "max" may well be designs. They are summaries only in the company of these.
_TELLING = words.TOTAL | words.MEAN
_OF_ALL = _TELLING | {"all", "alle", "tous", "todos", "combined", "pooled"}
_MOST_SUMMARY_ROWS = 6
# Where a run would look like a summary more often than this, it is taken for a run.
_CHANCE = 1e-4


def is_labelled(row: Row) -> bool:
    return not words.SUMMARY.isdisjoint(map(key, row.cells))


def without_unnumbered(table: Table, column: int, design: Sequence[int], measure: int) -> Table:
    """Drop the rows that lack a replication number, unless they are all the runs of a design."""
    cells = table.cells(column)
    unnumbered = {cell for cell in set(cells) if replication_number(cell) is None}
    runs: defaultdict[object, list[Row]] = defaultdict(list)
    others: defaultdict[object, list[Row]] = defaultdict(list)
    for row, group, cell in zip(table.rows, table.groups(design), cells, strict=True):
        (others if cell in unnumbered else runs)[group].append(row)
    sure, doubtful = set[int](), set[int]()
    for group, rows in others.items():
        is_mean = _chance_of_summary(rows[0], runs[group], measure) is not None
        if is_labelled(rows[0]) or is_mean or not all(map(rows[0].cell, [measure, *design[:1]])):
            sure.update(row.line for row in rows)
        elif runs[group] or len(rows) == 1:
            doubtful.update(row.line for row in rows)
    table = table.skipping((row.line in sure for row in table.rows), SUMMARY_ROW)
    flags = (row.line in doubtful for row in table.rows)
    return table.skipping(flags, "row", " with no replication", "If they are runs, number them.")


def without_labelled(table: Table, column: int, measure: int | None) -> Table:
    """Drop the rows labelled `Total`, `Mean`, `Base average` or `Base_stddev` in this column."""
    counts = Counter(table.cells(column))
    labels = {label: word for label in counts if (word := _statistic_in(label, counts))}
    telling = {label for label, word in labels.items() if word in _TELLING}
    proven = {
        counts[label]
        for label in telling
        if counts[label] == 1 or _follows_its_runs(table, column, label, measure)
    }
    summaries = {label for label in labels if counts[label] in proven}
    return table.skipping(map(summaries.__contains__, table.cells(column)), SUMMARY_ROW)


def without_lone_totals(table: Table, column: int) -> Table:
    """Drop a single row such as `All` or `Total cost` among designs that have several runs."""
    counts = Counter(table.cells(column))
    lone = [label for label, count in counts.items() if count == 1]
    if not 0 < len(lone) <= len(counts) / 2:
        return table
    totals = {label for label in lone if not _OF_ALL.isdisjoint(map(key, label.split()))}
    flags = map(totals.__contains__, table.cells(column))
    risk = f"If {names(sorted(totals))} is a design, rename it."
    return table.skipping(flags, SUMMARY_ROW, risk=risk)


def without_unlabelled(table: Table, columns: Sequence[int], most_chance: float = _CHANCE) -> Table:
    """Drop the last rows if the first of them holds the mean or the sum of the rows above."""
    rows = table.rows
    for start in range(max(3, len(rows) - _MOST_SUMMARY_ROWS), len(rows)):
        chance = 1.0
        for column in columns[:20]:
            share = _chance_of_summary(rows[start], rows[:start], column)
            if share is None:
                break
            chance *= share
        else:
            if chance <= most_chance:
                return table.skipping((at >= start for at in range(len(rows))), SUMMARY_ROW)
    return table


def summary_names(labels: Sequence[str]) -> set[str]:
    """Return the headings that name summaries, such as `Mean`, rather than designs."""
    found = {label for label in labels if key(label) in words.SUMMARY}
    return found if any(key(label) in _TELLING for label in found) else set()


def _statistic_in(label: str, counts: Counter[str]) -> str | None:
    """The statistic that a label names, alone or beside the name of a design with several runs."""
    if key(label) in words.SUMMARY:
        return key(label)
    first, _, after = label.partition(" ")
    before, last = match.groups() if (match := _STEM.fullmatch(label[:600])) else ("", "")
    for word, rest in ((key(first), after), (key(last), before)):
        is_statistic = word in words.SUMMARY or re.fullmatch(r"[pq]\d\d?", word)
        if is_statistic and (counts[rest] > 1 or key(rest) in ("grand", "overall")):
            return word
    return None


def _follows_its_runs(table: Table, column: int, label: str, measure: int | None) -> bool:
    """Whether each row with this label is the mean or the sum of the design just above it."""
    above: list[Row] = []
    for name, group in groupby(table.rows, lambda row: row.cell(column)):
        rows = list(group)
        if name == label:
            if measure is None or _chance_of_summary(rows[-1], above, measure) is None:
                return False
        elif key(name) not in words.SUMMARY:
            above = rows
    return True


def _chance_of_summary(row: Row, above: Sequence[Row], column: int) -> float | None:
    """The chance that a run is this near the mean or sum of the rows above, or None if far."""
    last = _shown(row.cell(column))
    values = [each[0] for earlier in above if (each := _shown(earlier.cell(column)))]
    if last is None or len(values) < 2:
        return None
    value, rounding = last
    total = sum(values)
    tolerance = rounding + 1e-12 * abs(value)
    if min(abs(value - total / len(values)), abs(value - total) / len(values)) > tolerance:
        return None
    spread = statistics.pstdev(values[:1_000])
    is_far_out = abs(value - total / len(values)) > 6 * spread > 0
    if not is_far_out:
        tolerance = max(tolerance, _step(values[:1_000], value))
    return min(1.0, tolerance / spread) / (100 if is_far_out else 1) if spread else 1.0


def _step(values: Sequence[float], last: float) -> float:
    """The spacing of a discrete output, which can equal its mean by chance. 0 if continuous."""
    gaps = [high - low for low, high in pairwise(sorted(set(values)))]
    step = min(gaps, default=0.0)
    gaps.append(abs(last - values[0]))
    fits = (gap < 1_000 * step and abs(math.remainder(gap, step)) < step / 1_000 for gap in gaps)
    return step if all(fits) else 0.0


def _shown(cell: str) -> tuple[float, float] | None:
    """A cell's number, and one unit of its last digit."""
    plain = in_either_notation(cell)
    if plain is None or len(plain) > 40 or not 1e-100 < abs(float(plain) or 1) < 1e100:
        return None
    places = int(Decimal(plain).as_tuple().exponent) if float(plain) else 0
    return float(plain), 10.0**places
