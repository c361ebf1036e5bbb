"""A list of designs: a row for each, with its name, its parameters, or both."""

from collections import Counter
from typing import Any

from simselect._files.tables import words
from simselect._files.tables.cells import text_of
from simselect._files.tables.columns import is_numeric, parameters
from simselect._files.tables.long import param_name
from simselect._files.tables.runs import Params
from simselect._files.tables.source import Row, Source, listed, quoted
from simselect._files.tables.summaries import SUMMARY_ROW, without_unlabelled
from simselect._files.tables.table import Table, read_table
from simselect._files.tables.words import key
from simselect_protos import limits
from simselect_protos.figures import plural

_KINDS = {bool: "true or false", int: "whole numbers", float: "decimals", str: "text"}


def read_designs(source: Source) -> dict[str, Params] | list[Params]:
    """Read each design's parameters: by name, or as a list if the file names no design."""
    table = read_table(source, is_design_list=True)
    if table.has_header:
        name = table.with_role(*words.NAMING)
    elif len(table.columns) == 1:
        name = 0
    else:
        raise source.error(
            "no row names the parameters. Add a header, or give --header-row if there is one."
        )
    table = _without_totals(table)
    columns = _parameter_columns(table, name)
    if not table.rows or not (columns or name is not None):
        raise source.error("the file lists no design. Add a row for each.")
    values = {param_name(table, column): (column, parameters(table, column)) for column in columns}
    designs = [
        {param: known[cell] for param, (at, known) in values.items() if (cell := row.cell(at))}
        for row in table.rows
    ]
    _check_sizes(table, designs)
    kinds = (f"{param} ({_kind(known)})" for param, (_, known) in values.items())
    with_params = f" with {listed(kinds, 20)}" if values else ""
    source.note(f"Found {plural(len(designs), 'design')}{with_params}.")
    for row, params in zip(table.rows, designs, strict=True):
        if len(params) < len(values):
            absent = next(param for param in values if param not in params)
            source.note(
                f"Some designs have no {quoted(absent)}, as on {source.row_word} {row.line}."
            )
            break
    for column, known in values.values():
        _note_text_among_numbers(table, column, known)
    if name is None:
        _check_distinct(table, [tuple(map(row.cell, columns)) for row in table.rows])
        return designs
    labels = [_name(table, row, name) for row in table.rows]
    _check_distinct(table, labels)
    return dict(zip(labels, designs, strict=True))


def _without_totals(table: Table) -> Table:
    """Drop a last row of totals or means. `average` may be a policy, so its numbers must fit."""
    last = table.rows[-1]
    label = key(next(filter(None, last.cells)))
    if label in words.MEAN:
        numeric = [each for each in range(len(last.cells)) if last.cells[each][:1].isdigit()]
        return without_unlabelled(table, numeric) if numeric else table
    is_total = label in words.TOTAL and len(table.rows) > 1 and len(table.columns) > 1
    return table.skipping((is_total and row is last for row in table.rows), SUMMARY_ROW)


def _parameter_columns(table: Table, name: int | None) -> list[int]:
    columns = [each for each in table.named() if each != name and any(table.cells(each))]
    if table.inputs and (others := [each for each in columns if each not in table.inputs]):
        table.source.note(f"Skipped {table.names(others)}: the file does not call them inputs.")
        columns = [each for each in columns if each not in others]
    if remarks := [each for each in columns if key(table.columns[each]) in words.REMARK]:
        heading = table.columns[remarks[0]]
        table.source.note(
            f"Skipped {quoted(heading)}. If it is a parameter, write params.{heading}."
        )
        columns.remove(remarks[0])
    for param, count in Counter(param_name(table, each) for each in columns).items():
        table.source.check_name(param)
        if count > 1:
            raise table.source.error(f"two columns are named {quoted(param)}. Rename one.")
    unnamed = [each for each, heading in enumerate(table.columns) if not heading]
    if skipped := [str(each + 1) for each in unnamed if any(table.cells(each))]:
        table.source.note(f"Skipped what has no heading: column {listed(skipped)}.")
    return columns


def _check_sizes(table: Table, designs: list[Params]) -> None:
    # A character takes at most six bytes in JSON, so shorter rows need no measuring.
    safe = limits.PARAMS_BYTES // 6 - sum(len(heading) + 4 for heading in table.columns)
    for row, params in zip(table.rows, designs, strict=True):
        if sum(map(len, row.cells)) > safe:
            table.source.check_params(params, row.line)


def _note_text_among_numbers(table: Table, column: int, values: dict[str, Any]) -> None:
    texts = [cell for cell, value in values.items() if isinstance(value, str)]
    if texts and is_numeric(table, column):
        line = table.rows[table.cells(column).index(texts[0])].line
        table.source.note(
            f"{quoted(texts[0])} on {table.source.row_word} {line} is passed as text, though "
            f"{quoted(table.columns[column])} is mostly numbers."
        )


def _kind(values: dict[str, Any]) -> str:
    return " and ".join(sorted({_KINDS.get(type(value), "JSON") for value in values.values()}))


def _name(table: Table, row: Row, column: int) -> str:
    if not row.cell(column):
        raise table.source.error("the design has no name. Give it one.", row.line)
    return table.source.check_name(text_of(row.cell(column)), row.line)


def _check_distinct(table: Table, designs: list[Any]) -> None:
    lines: dict[object, int] = {}
    for row, design in zip(table.rows, designs, strict=True):
        if (first := lines.setdefault(design, row.line)) != row.line:
            raise table.source.error(
                f"this design is also on {table.source.row_word} {first}. List each once.", row.line
            )
