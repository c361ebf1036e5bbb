"""Names of designs that were typed by hand, and so not always alike."""

import unicodedata
from collections import Counter
from dataclasses import replace

from simselect._files.tables.cells import is_words
from simselect._files.tables.source import quoted
from simselect._files.tables.table import Table


def loosely(name: str) -> str:
    """A name without its letter case, spaces, letter width and closing full stop."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).removesuffix(".")


def with_slips_mended(table: Table, column: int, replication: int | None) -> Table:
    """Read a rare `BASE` among many `Base` as `Base`. Designs such as `a` and `A` stay apart."""
    counts = Counter(table.cells(column))
    usual: dict[str, str] = {}
    slips: dict[str, str] = {}
    for name, count in counts.most_common():
        meant = usual.setdefault(loosely(name), name)
        if count < counts[meant] / 2 and is_words(name):
            slips[name] = meant
    if slips and replication is not None:
        runs = set(zip(table.cells(column), table.cells(replication), strict=True))
        apart = {name for name, number in runs if (slips.get(name), number) in runs}
        slips = {name: meant for name, meant in slips.items() if name not in apart}
    if not slips:
        return table
    rows = list(table.rows)
    for place, row in enumerate(rows):
        if (name := row.cell(column)) in slips:
            table.source.note(f"Took {quoted(name)} for {quoted(slips[name])}.")
            cells = [*row.cells[:column], slips[name], *row.cells[column + 1 :]]
            rows[place] = row._replace(cells=cells)
    return replace(table, rows=rows)
