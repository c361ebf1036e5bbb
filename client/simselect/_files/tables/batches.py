"""A batch from `ask` that has come back with its results."""

from collections.abc import Collection
from dataclasses import dataclass, field

from simselect._files.tables import words
from simselect._files.tables.cells import is_missing, text_of, whole_number
from simselect._files.tables.columns import is_numeric, numbers, path_of
from simselect._files.tables.source import Row, Source, names, quoted
from simselect._files.tables.summaries import SUMMARY_ROW
from simselect._files.tables.table import Table
from simselect._files.tables.text import tidy
from simselect._files.tables.words import key
from simselect_protos.outcomes import Output

_OF_THE_RUN = words.RUN_ID | words.SEED | words.REPLICATION | words.BOOKKEEPING | words.FAILURE
_OF_THE_RUN |= {"design", "length"}


@dataclass(frozen=True)
class Expected:
    """What is known of the study that the results are for."""

    study: str
    objective: str | None
    params: Collection[str]
    # The column that the user says holds the results.
    column: str | None = None


@dataclass
class Batch:
    """What runs gave, by their ids: an output, or as text the reason why they failed."""

    outcomes: dict[int, Output | str] = field(default_factory=dict)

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
    table = table.skipping(lambda row: _is_summary(row, ids), SUMMARY_ROW)
    _check_study(table, expected.study)
    result, others = _result_columns(table, ids, expected)
    failure = table.with_role(words.FAILURE)
    if failure is not None and (failure == result or is_numeric(table, failure)):
        failure = None
    source.note(f"Results are {quoted(table.columns[result])}.")
    waiting = []
    for row, output in zip(table.rows, _outputs(table, result, others, expected), strict=True):
        reason = "" if failure is None else row.cell(failure)
        if output is not None:
            batch.add(source, row, _run_id(table, row, ids), output)
        elif reason or row.cell(result):
            reason = reason or f"The result was {row.cell(result)}."
            batch.add(source, row, _run_id(table, row, ids), reason)
        else:
            waiting.append(row.line)
    source.note_skipped(waiting, "row", " with no result yet")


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
    return any(key(cell) in words.SUMMARY for cell in (row.cell(ids), row.cells[0])) or (
        not row.cell(ids) and any(key(cell) in words.SUMMARY for cell in row.cells)
    )


def _run_id(table: Table, row: Row, column: int) -> int:
    run_id = whole_number(row.cell(column))
    if run_id is None or not 0 < run_id < 2**63:
        raise table.source.error(
            f"{quoted(row.cell(column))} is not a run's id. Keep the id that `simselect ask` gave.",
            row.line,
        )
    return run_id


def _check_study(table: Table, study: str) -> None:
    """Ids start at 1 in every study, so another study's file would be taken without a murmur."""
    column = table.find("study")
    for row in table.rows if column is not None else ():
        named = text_of(row.cell(column or 0))
        if named and _ascii_part(named) != _ascii_part(study):
            raise table.source.error(
                f"this run is from the study {quoted(named)}, not {quoted(study)}. "
                "Tell it to that study, or remove the column 'study' if it is wrong.",
                row.line,
            )


def _ascii_part(name: str) -> str:
    """What is left of a name whatever a spreadsheet has done to its accents and leading zeros."""
    return tidy(name).encode("ascii", "ignore").decode().strip().casefold().lstrip("0")


def _result_columns(table: Table, ids: int, expected: Expected) -> tuple[int, list[int]]:
    """The column of the objective, and those of other outputs."""
    if not table.has_header:
        return 1, []
    taken = _OF_THE_RUN - words.FAILURE | set(map(key, expected.params)) - words.VALUE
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
    others = [column for column in numeric if table.cells(column) != table.cells(result)]
    if others and expected.objective is None:
        left = names(table.columns[column] for column in others)
        table.source.note(f"Left out {left}: a study with no objective takes one number a run.")
        return result, []
    return result, others


def _result_by_name(
    table: Table, candidates: list[int], numeric: list[int], objective: str | None
) -> int:
    for wanted in ({key(objective or "")}, words.VALUE):
        found = [column for column in candidates if key(table.columns[column]) in wanted]
        if found and all(table.cells(column) == table.cells(found[0]) for column in found):
            return found[0]
    if len(numeric) == 1 and objective is None:
        return numeric[0]
    if numeric:
        raise table.source.error(
            "it is not clear which column holds the results. Give --objective with one of "
            f"{names(table.columns[column] for column in numeric)}."
        )
    empty = table.with_role(words.VALUE)
    if empty is None or table.with_role(words.FAILURE) is None:
        raise table.source.error("no row has a result. Fill in the column 'value'.")
    return empty


def _outputs(
    table: Table, result: int, others: list[int], expected: Expected
) -> list[Output | None]:
    if any(cell.startswith("[") for cell in table.cells(result)):
        return [
            None if is_missing(row.cell(result)) else path_of(table, row, result)
            for row in table.rows
        ]
    values = numbers(table, result)
    if expected.objective is None:
        return list(values)
    named = {
        table.columns[column].removeprefix(words.OUTPUT_PREFIX): numbers(table, column)
        for column in others
    }
    named[expected.objective] = values
    return [
        None
        if value is None
        else {name: each for name, column in named.items() if (each := column[index]) is not None}
        for index, value in enumerate(values)
    ]
