"""A batch from `ask` that has come back with its results."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from simselect._files.tables import words
from simselect._files.tables.cells import plain_number, text_of, whole_number
from simselect._files.tables.columns import decimal_mark, is_numeric, numbers, results
from simselect._files.tables.long import param_name
from simselect._files.tables.source import Row, Source, quoted
from simselect._files.tables.summaries import SUMMARY_ROW
from simselect._files.tables.table import Table
from simselect._files.tables.text import CODE_PAGES, tidy
from simselect._files.tables.words import key
from simselect_protos.names import did_you_mean
from simselect_protos.outcomes import Output


@dataclass(frozen=True)
class Expected:
    """What is known of the study that the results are for."""

    study: str
    objective: str | None
    params: Collection[str]
    # The column that the user says holds the results.
    column: str | None = None
    # The other outputs that every run must give.
    outputs: Sequence[str] = ()


@dataclass
class Batch:
    """Each run's output, or the reason why it failed, by the run's id."""

    outcomes: dict[int, Output | str] = field(default_factory=dict)
    # The seeds that the files give, which must be those of the study's runs.
    seeds: dict[int, int] = field(default_factory=dict)

    def add(self, source: Source, row: Row, run_id: int, outcome: Output | str) -> None:
        earlier = self.outcomes.setdefault(run_id, outcome)
        if isinstance(earlier, str):
            # A failed run was tried again.
            self.outcomes[run_id] = outcome
        elif earlier != outcome and not isinstance(outcome, str):
            raise source.error(f"run {run_id} has a second, different result. Keep one.", row.line)


def read_batch(table: Table, expected: Expected, batch: Batch) -> None:
    """Add a file's results to the batch. A row whose result is empty has not been run yet."""
    source = table.source
    ids = _id_column(table)
    table = table.skipping((_is_summary(row, ids) for row in table.rows), SUMMARY_ROW)
    _check_study(table, expected.study)
    result, others = _result_columns(table, ids, expected)
    failure = table.with_role(words.FAILURE)
    if failure is not None and (failure == result or is_numeric(table, failure)):
        failure = None
    source.note(f"Results are {quoted(table.columns[result])}.")
    seed = table.find("seed") if "seed" in map(key, table.columns) else None
    waiting, asked = [], [table.find(name) or 0 for name in expected.outputs]
    outputs = _outputs(table, result, others, expected)
    failed_rows = _marked_as_failed(table, {result, *asked}, expected.params)
    for row, output in zip(table.rows, outputs, strict=True):
        reason = "" if failure is None else row.cell(failure)
        is_partial = isinstance(output, str) and not all(map(row.cell, asked))
        if not reason and (is_partial or not row.cell(result)):
            waiting.append(row.line)
            continue
        run_id = _run_id(table, row, ids)
        failed = reason or f"The result was {row.cell(result)}."
        batch.add(
            source, row, run_id, failed if output is None else failed_rows.get(row.line, output)
        )
        # A spreadsheet may have rounded a seed to the like of 1.23E+09.
        if seed is not None and (number := whole_number(row.cell(seed))) is not None:
            batch.seeds[run_id] = number
    source.note_skipped(waiting, "row", " with no result yet")


def _marked_as_failed(table: Table, results: set[int], params: Collection[str]) -> dict[int, str]:
    """Return the reason, by line, for each run that a column such as `status` says has failed."""
    reasons: dict[int, str] = {}
    for at in table.named():
        if at not in results and (name := param_name(table, at)) not in params:
            marks = words.unfinished_marks(name, table.cells(at))
            marked = (row for row in table.rows if row.cell(at) in marks)
            reasons |= {row.line: f"Its {name!r} was {quoted(row.cell(at))}." for row in marked}
    return reasons


def _id_column(table: Table) -> int:
    if not table.has_header and len(table.columns) == 2:
        return 0
    column = table.with_role(words.RUN_ID, frozenset({"run"}))
    if column is None:
        raise table.source.error(
            "no column is named 'id'. Keep the id that `simselect ask` gave each run; "
            "for results from elsewhere, use `simselect import`."
        )
    return column


def _is_summary(row: Row, ids: int) -> bool:
    labels = (row.cell(ids), row.cells[0]) if row.cell(ids) else row.cells
    return not words.SUMMARY.isdisjoint(map(key, labels))


def _run_id(table: Table, row: Row, column: int) -> int:
    cell = row.cell(column)
    if re.fullmatch(r"\d{1,3}[.,]\d{3}", cell):
        # Only the rest of the table can tell whether `1.000` is one or a thousand.
        mark = decimal_mark(table, column, table.cells(column))
        cell = (plain_number(cell, mark) or "").removesuffix(".000").replace(".", "?")
    run_id = whole_number(cell)
    if run_id is None or not 0 < run_id < 2**63:
        raise table.source.error(
            f"{quoted(row.cell(column))} is not a run's id. Keep the id that `simselect ask` gave.",
            row.line,
        )
    return run_id


def _check_study(table: Table, study: str) -> None:
    """Refuse another study's file, whose ids would fit since they start at 1 in every study."""
    column = table.find("study")
    # A spreadsheet may have saved the name in one code page, and it may have been read in another.
    pages = product(("utf-8", *CODE_PAGES), repeat=2)
    forms = {_plain(study.encode(old, "replace").decode(new, "replace")) for old, new in pages}
    for row in table.rows if column is not None else ():
        named = text_of(row.cell(column or 0))
        if named and _plain(named) not in forms:
            raise table.source.error(
                f"this run is from the study {quoted(named)}, not {quoted(study)}. "
                "Tell it to that study, or remove the column 'study' if it is wrong.",
                row.line,
            )


def _plain(name: str) -> str:
    return tidy(name).strip().casefold().lstrip("0")


def _result_columns(table: Table, ids: int, expected: Expected) -> tuple[int, list[int]]:
    """The column of the objective, and those of other outputs."""
    if not table.has_header:
        return 1, []
    # `ask` writes a parameter under its own name unless that has a meaning, and `length` only for
    # runs that give a path.
    params = [name for name in expected.params if table.find(words.PARAM_PREFIX + name) is None]
    has_paths = any(cell.startswith("[") for cell in table.cells(table.with_role(words.VALUE) or 0))
    taken = words.OF_A_RUN | (set(map(key, params)) - words.VALUE)
    taken |= {"design", "length"} if has_paths else {"design"}
    taken -= {key(name) for name in (expected.objective or "", *expected.outputs)}
    candidates = [
        column
        for column in table.named()
        if column != ids
        and key(table.columns[column]) not in taken
        and not table.columns[column].startswith(words.PARAM_PREFIX)
        and any(table.cells(column))
    ]
    numeric = [column for column in candidates if is_numeric(table, column)]
    if expected.column:
        result = table.column(expected.column, "--objective")
    else:
        result = _result_by_name(table, candidates, numeric, expected.objective)
    others = [at for at in numeric if at != result and key(table.columns[at]) not in words.VALUE]
    if others and expected.objective is None:
        left = table.names(others)
        table.source.note(f"Left out {left}: a study with no objective takes one number a run.")
        return result, []
    return result, others


def _result_by_name(
    table: Table, candidates: list[int], numeric: list[int], objective: str | None
) -> int:
    for wanted in ({key(objective or "")}, words.VALUE):
        found = [at for at in candidates if key(table.output_name(at)) in wanted]
        if found and all(table.cells(column) == table.cells(found[0]) for column in found):
            return found[0]
    if len(numeric) == 1 and objective is None:
        return numeric[0]
    if numeric:
        raise table.source.error(
            f"it is not clear which column holds {repr(objective) if objective else 'the results'}."
            f"{did_you_mean(objective or '', [table.columns[at] for at in numeric])} "
            f"Give --objective with one of {table.names(numeric)}."
        )
    empty = table.with_role(words.VALUE, frozenset({key(objective or "")}))
    if empty is None or table.with_role(words.FAILURE) is None:
        raise table.source.error("no row has a result. Fill in the columns that `ask` left empty.")
    return empty


def _outputs(
    table: Table, result: int, others: list[int], expected: Expected
) -> list[Output | str | None]:
    """Return each row's outputs, a text saying which is missing, or None if it has no result."""
    values = results(table, result)
    if expected.objective is None or any(type(each) is tuple for each in values):
        return [list(each) if isinstance(each, tuple) else each for each in values]
    named = {table.output_name(at): at for at in others}
    for name in expected.outputs:
        if (column := table.find(name)) is None:
            advice = f"{did_you_mean(name, named)} Add it, or rename the column that holds it."
            raise table.source.error(f"the study asks about {name!r}, which has no column.{advice}")
        named = {each: at for each, at in named.items() if at != column} | {name: column}
    columns = {name: numbers(table, at) for name, at in named.items()}
    found: list[Output | str | None] = []
    for at, value in enumerate(values):
        own: dict[str, Any] = {name: each[at] for name, each in columns.items()}
        own = {name: each for name, each in own.items() if each is not None}
        absent = [f"It gave no {name!r}." for name in expected.outputs if name not in own]
        own[expected.objective] = value
        found.append(None if value is None else absent[0] if absent else own)
    return found
