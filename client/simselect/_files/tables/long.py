"""A table with a row for each run."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from simselect._files.tables import words
from simselect._files.tables.cells import TRUTH, is_missing, spelled, text_of, whole_number
from simselect._files.tables.columns import is_numeric, numbers, parameters, path_of
from simselect._files.tables.roles import (
    Roles,
    constant_within,
    design_columns,
    design_flags,
    is_factor,
    objective_column,
)
from simselect._files.tables.runs import FileResults, FileRun, Question
from simselect._files.tables.source import FileError, Row, names, quoted
from simselect._files.tables.spellings import with_slips_mended
from simselect._files.tables.summaries import (
    SUMMARY_ROW,
    replication_number,
    without_labelled,
    without_unlabelled,
    without_unnumbered,
)
from simselect._files.tables.table import Table
from simselect._files.tables.words import key
from simselect_protos import limits

Params = dict[str, Any]


def read_long(table: Table, question: Question, file_design: str) -> FileResults:
    roles = Roles.of(table, question)
    objective = objective_column(table, roles, question)
    table = _single_runs(table, roles, objective)
    if not table.rows:
        raise no_results(table)
    if roles.name is not None and roles.counted is None:
        table = with_slips_mended(table, roles.name, roles.replication)
    design = design_columns(table, roles, objective, question)
    if roles.counted is None:
        table = (
            _with_designs(table, design, objective)
            if design
            else without_unlabelled(table, [objective])
        )
    if not table.rows:
        raise no_results(table)
    row_designs, designs = _designs(table, roles, design, objective, file_design)
    _check_not_means(table, roles, design, designs)
    values = _values(table, objective)
    runs = _runs(table, roles, row_designs, values)
    name = _output_name(table, objective) if table.has_header else question.objective
    if question.with_outputs:
        taken = [table.find(each) for params in list(designs.values())[:1] for each in params]
        name = _add_outputs(table, roles.free(table, objective, *design, *taken), runs, name)
    _explain(table, design, objective, file_design)
    params = dict.fromkeys(param for each in designs.values() for param in each)
    if params and design in ([], [roles.name]):
        table.source.note(f"Each design has its own {names(params)}: taken as parameters.")
    missing = [row.line for row, run in zip(table.rows, runs, strict=True) if run is None]
    table.source.note_skipped(missing, "row", " with no result")
    found = _without_repeats(table, roles, design, [run for run in runs if run is not None])
    return FileResults(designs, found, name, bool(design) and design != [roles.name])


def no_results(table: Table) -> FileError:
    return table.source.error("no row has a result. Check --objective, or save the file again.")


def _single_runs(table: Table, roles: Roles, objective: int) -> Table:
    """The table without summaries, uncounted runs, and the steps before a run's last."""
    if (counted := roles.counted) is not None:
        table = table.skipping(lambda row: row.cell(counted).casefold() not in TRUTH, SUMMARY_ROW)
        why = " that its study did not count"
        return table.skipping(lambda row: not TRUTH[row.cell(counted).casefold()], "run", why)
    if roles.replication is not None:
        table = without_unnumbered(table, roles.replication)
    labels = {0, roles.name, roles.seed} | set(roles.free(table)[:20])
    for column in sorted(each for each in labels - {objective} if each is not None):
        if any(key(row.cell(column)) in words.SUMMARY for row in _ends(table.rows)):
            table = without_labelled(table, column, objective)
    if roles.step is not None and roles.replication is not None:
        table = _last_steps(table, roles.replication, roles.step)
    return table


def _ends(rows: list[Row]) -> list[Row]:
    return rows if len(rows) < 200 else rows[:100] + rows[-100:]


def _last_steps(table: Table, run: int, step: int) -> Table:
    in_order = sorted(table.rows, key=lambda row: whole_number(row.cell(step)) or 0)
    last = {row.cell(run): row for row in in_order}
    return table.skipping(lambda row: last[row.cell(run)] is not row, "row", " before a run's end")


def _with_designs(table: Table, design: Sequence[int], objective: int) -> Table:
    """The table with a design in every row. Rows without are notes or totals, or else an error."""
    table = without_labelled(table, design[0], objective)

    def is_blank(row: Row) -> bool:
        return not any(row.cell(column) for column in design)

    if any(map(is_blank, table.rows[-6:])):
        rest = without_unlabelled(table, [objective], most_chance=0.1)
        table = rest if all(map(is_blank, table.rows[len(rest.rows) :])) else table
    table = table.skipping(
        lambda row: is_blank(row) and any(key(cell) in words.SUMMARY for cell in row.cells),
        SUMMARY_ROW,
    )
    table = table.skipping(
        lambda row: not row.cell(objective) and (is_blank(row) or len(row.cells) == 1),
        "row",
        " with no result",
    )
    for row in filter(is_blank, table.rows):
        raise table.source.error(
            f"column {quoted(table.columns[design[0]])} is empty, so the result has no design. "
            "Fill it in on every row, or remove the row.",
            row.line,
        )
    return table


def _designs(
    table: Table, roles: Roles, design: Sequence[int], objective: int, file_design: str
) -> tuple[list[str], dict[str, Params]]:
    """Each row's design, and each design's parameters."""
    groups = [tuple(row.cell(column) for column in design) for row in table.rows]
    is_named = not design or list(design) == [roles.name]
    columns = _described_by(table, roles, objective, groups) if is_named else design
    values = {column: parameters(table, column) for column in columns}
    name_of: dict[tuple[str, ...], str] = {}
    by_value: dict[tuple[object, ...], str] = {}
    designs: dict[str, Params] = {}
    for group, row in zip(groups, table.rows, strict=True):
        if group not in name_of:
            params = {
                param_name(table, column): values[column][cell]
                for column in columns
                if (cell := row.cell(column))
            }
            if is_named or (len(design) == 1 and isinstance(values[design[0]].get(group[0]), str)):
                name = text_of(group[0]) if design else file_design
            else:
                name = by_value.setdefault(params_key(params), _name_from(params))
            name_of[group] = table.source.check_name(name, row.line)
            designs.setdefault(name, params)
    return [name_of[group] for group in groups], designs


def _described_by(table: Table, roles: Roles, objective: int, groups: list[Any]) -> Sequence[int]:
    """The parameters of named designs: columns on the names' side that never change in one."""
    if roles.params or roles.run_id is not None or len(groups) < 2 * len(set(groups)):
        return roles.params
    is_left = roles.name is None or roles.name < objective
    return [
        column
        for column in roles.free(table, objective)
        if (column < objective) == is_left
        and constant_within(table, column, groups)
        and table.has_header
    ]


def param_name(table: Table, column: int) -> str:
    name = table.columns[column] if table.has_header else f"column{column + 1}"
    return name[len(words.PARAM_PREFIX) :] if name.lower().startswith(words.PARAM_PREFIX) else name


def params_key(params: Params) -> tuple[object, ...]:
    """Equal for parameters that a file may write in two ways, such as 3 and 3.0."""
    return tuple(
        (key(name), value if type(value) in (int, float) else repr(value))
        for name, value in sorted(params.items())
    )


def _name_from(params: Params) -> str:
    return ", ".join(f"{name}={spelled(value)}" for name, value in params.items())


def _check_not_means(
    table: Table, roles: Roles, design: Sequence[int], designs: dict[str, Params]
) -> None:
    is_numbered = roles.replication is not None or roles.seed is not None
    labels = ({key(row.cell(column)) for row in table.rows[:50]} for column in roles.free(table))
    has_statistics = any(each & words.MEAN and each & words.SPREAD for each in labels)
    if not is_numbered and (has_statistics or (design and len(designs) == len(table.rows))):
        raise table.source.error(
            "this looks like one mean for each design, with no single runs to show how much "
            "results vary. Export the result of each replication; or give --layout rows if the "
            "cells of a row are its replications."
        )


def _values(table: Table, objective: int) -> Sequence[float | list[float] | None]:
    if table.rows[0].cell(objective).startswith("["):
        return [
            None if is_missing(row.cell(objective)) else path_of(table, row, objective)
            for row in table.rows
        ]
    return numbers(table, objective)


def _runs(
    table: Table,
    roles: Roles,
    designs: Sequence[str],
    values: Sequence[float | list[float] | None],
) -> list[FileRun | None]:
    def number(row: Row, column: int | None) -> int | None:
        return None if column is None else replication_number(row.cell(column))

    positions: Counter[str] = Counter()
    runs: list[FileRun | None] = []
    for row, design, value in zip(table.rows, designs, values, strict=True):
        positions[design] += 1
        numbering = (
            number(row, roles.replication),
            number(row, roles.seed),
            number(row, roles.run_id),
        )
        runs.append(
            None
            if value is None
            else FileRun(design, value, row.line, positions[design], *numbering)
        )
    return runs


def _output_name(table: Table, column: int) -> str:
    return table.source.check_name(table.columns[column].removeprefix(words.OUTPUT_PREFIX))


def _add_outputs(
    table: Table, free: Sequence[int], runs: Sequence[FileRun | None], objective: str | None
) -> str | None:
    """Give each run its other columns of numbers. Returns the objective's name."""
    columns = [each for each in free if table.has_header and is_numeric(table, each)]
    if len(columns) + (objective != "value") > limits.NAMED_OUTPUTS:
        what = f"has more than {limits.NAMED_OUTPUTS:,} named outputs"
        raise table.source.past_limit(what, "Remove some columns.")
    for column in columns:
        name = _output_name(table, column)
        try:
            outputs = numbers(table, column)
        except FileError:
            table.source.note(f"Left out column {quoted(name)}, which is not all numbers.")
            continue
        pairs = [(run, each) for run, each in zip(runs, outputs, strict=True) if run is not None]
        if "value" in (name, objective) and all(run.value == each for run, each in pairs):
            # An export has its objective twice: as `value`, and under its own name.
            objective = name if objective == "value" else objective
        elif name != objective:
            for run, output in pairs:
                if output is not None:
                    run.outputs = run.outputs or {}
                    run.outputs[name] = output
    return objective


def _explain(table: Table, design: Sequence[int], objective: int, file_design: str) -> None:
    if design:
        designs = "designs by " + names(table.columns[column] for column in design)
    else:
        designs = f"the whole file is design {quoted(file_design)}"
    table.source.note(f"Results are {quoted(table.columns[objective])}; {designs}.")


def _without_repeats(
    table: Table, roles: Roles, design: Sequence[int], runs: list[FileRun]
) -> list[FileRun]:
    """Each run once. Two results for one replication mean that designs are being mixed up."""
    firsts: dict[tuple[str, int | None, int | None], FileRun] = {}
    kept, repeats = [], []
    for run in runs:
        first = run
        if run.replication is not None or run.seed is not None:
            first = firsts.setdefault((run.design, run.replication, run.seed), run)
        if first is run:
            kept.append(run)
        elif first.value == run.value:
            repeats.append(run.line)
        else:
            raise _two_results(table, roles, design, first, run)
    table.source.note_skipped(repeats, "repeated row")
    return kept


def _two_results(
    table: Table, roles: Roles, design: Sequence[int], first: FileRun, second: FileRun
) -> FileError:
    rows = replace(table, rows=[row for row in table.rows if row.line in (first.line, second.line)])
    differing = [each for each in roles.free(table) if len(set(rows.cells(each))) > 1]
    likely = [each for each in differing if is_factor(table, each)]
    example = f", as in {design_flags(table, [*design, *likely])}" if likely else ""
    what = "seed" if second.replication is None else "replication"
    return table.source.error(
        f"design {quoted(first.design)} has another result for this {what} on "
        f"{table.source.row_word} {first.line}. Give --design for each column that tells designs "
        f"apart{example}; or, if these are separate runs, give each its own {what}.",
        second.line,
    )
