"""Tables whose replications run down a column for each design, or across a row."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from simselect._files.tables import words
from simselect._files.tables.cells import is_missing, is_words, whole_number
from simselect._files.tables.columns import is_numeric, numbers
from simselect._files.tables.roles import Roles, is_factor
from simselect._files.tables.runs import FileResults, FileRun, Layout, Question
from simselect._files.tables.source import Row, names
from simselect._files.tables.summaries import (
    SUMMARY_ROW,
    replication_number,
    summary_names,
    without_labelled,
    without_unlabelled,
    without_unnumbered,
)
from simselect._files.tables.table import Table, no_such
from simselect._files.tables.words import key
from simselect_protos.figures import plural


def has_column_per_design(table: Table, question: Question) -> bool:
    """Whether the table is plainly that: columns of results, and nothing that names a design."""
    roles = Roles.of(table, question)
    if question.design or roles.name is not None or roles.params:
        return False
    named = question.objective or question.study_objective()
    if table.has_header and (question.objective or (named and table.find(named) is not None)):
        return False
    index = _index_column(table, roles)
    columns = [each for each in roles.free(table, index) if not _is_remark(table, each)]
    if len(columns) < 2 or not all(is_numeric(table, column) for column in columns[:100]):
        return False
    if table.with_role(words.VALUE) is not None or (table.has_header and question.several_files):
        return False
    restarts = index is not None and is_factor(table, index)
    if restarts or any(_looks_set(table, column) for column in columns[:10]):
        raise table.source.error(
            "it is not clear whether each column is a design. If so, give --layout columns; if "
            f"not, give --objective and --design with some of {names(filter(None, table.columns))}."
        )
    return True


def read_columns(table: Table, question: Question) -> FileResults:
    roles = Roles.of(table, replace(question, objective=None))
    index = _index_column(table, roles)
    if index is not None:
        table = without_labelled(without_unnumbered(table, index), index, None)
    columns = _design_columns(table, roles, index)
    table = without_unlabelled(_without_worded_summaries(table), columns)
    results = FileResults(objective=question.objective)
    gaps: set[int] = set()
    for column in columns:
        name = table.source.check_name(table.columns[column])
        if name in results.designs:
            raise table.source.error(f"two columns are named {name!r}. Rename one.")
        results.designs[name] = {}
        values = numbers(table, column)
        while values and values[-1] is None and not table.rows[len(values) - 1].cell(column):
            values.pop()
        for position, (row, value) in enumerate(zip(table.rows, values, strict=False), 1):
            if value is None:
                gaps.add(row.line)
            else:
                seed = None if roles.seed is None else whole_number(row.cell(roles.seed))
                results.runs.append(FileRun(name, value, row.line, position, seed=seed))
    table.source.note(f"Each column is a design ({names(results.designs, 4)}), each row a run.")
    table.source.note_skipped(sorted(gaps), "row", " for the designs with no result there")
    return results


def replication_columns(table: Table, question: Question) -> dict[int, int]:
    """The columns such as `Rep 1` and `Rep 2`, with their numbers."""
    headings = (words.REPLICATION_HEADING.fullmatch(key(name)) for name in table.columns)
    found = {column: int(match[1]) for column, match in enumerate(headings) if match}
    counting = {column: column for column in range(1, len(table.columns))}
    if key(table.columns[0]) in words.DESIGN and table.columns[1:] == list(map(str, counting)):
        found = counting
    if question.layout is not Layout.ROWS:
        return found if len(found) > 1 and table.with_role(words.REPLICATION) is None else {}
    if found:
        return found
    labels = {table.find(name) for name in question.design} | {table.with_role(words.DESIGN)}
    summaries = summary_names(table.columns)
    columns = [
        column
        for column in table.named()
        if column not in labels
        and table.columns[column] not in summaries
        and is_numeric(table, column)
    ]
    if not columns:
        raise table.source.error("no column holds results. Check --layout and --separator.")
    return {column: number for number, column in enumerate(columns, 1)}


def lengthened(table: Table, across: dict[int, int], question: Question) -> tuple[Table, Question]:
    """A table with replications across its rows, rewritten with a row for each run."""
    labels = list(range(min(across)))
    statistic = _statistic_column(table, labels, question)
    if question.design:
        design = [table.column(name, "--design") for name in question.design]
    elif (named := table.with_role(words.DESIGN)) is not None:
        design = [named]
    else:
        design = labels if statistic is None else []
    table.source.note(f"Replications run across, in {plural(len(across), 'column')}.")
    if statistic is None and design:
        table = without_labelled(table, design[0], None)
    headings = [table.columns[column] if table.has_header else "" for column in design]
    headings = [name or "design" for name in headings]
    if statistic is None:
        outputs = [question.objective or "value"]
        blocks = [{outputs[0]: row} for row in table.rows]
        headings = headings or ["design"]
    else:
        outputs, blocks = _by_statistic(table, design, statistic)
    wanted = _wanted_output(table, outputs, question)
    # First, since an output that never varies would pass for a parameter on the objective's left.
    outputs.sort(key=lambda name: name != wanted)
    rows = []
    for place, block in enumerate(blocks, 1):
        first = block.get(wanted) or next(iter(block.values()))
        label = [first.cell(column) for column in design] or [str(place)] * len(headings)
        for column, number in across.items():
            cells = [block[name].cell(column) if name in block else "" for name in outputs]
            if any(cells):
                rows.append(Row(first.line, [*label, str(number), *cells]))
    long = Table(table.source, [*headings, "replication", *outputs], rows, True, table.separator)
    layout = None if headings else Layout.FILES
    return long, replace(question, objective=wanted, design=tuple(headings), layout=layout)


def narrowed(table: Table, question: Question) -> tuple[Table, Question]:
    """Of a table with a row for each output of each run, the rows of the objective."""
    value, statistic = table.with_role(words.VALUE), table.with_role(words.STATISTIC)
    if value is None or statistic is None or table.columns[statistic] in question.design:
        return table, question
    wanted = _wanted_output(table, list(dict.fromkeys(table.cells(statistic))), question)
    columns = list(table.columns)
    columns[value], columns[statistic] = wanted, ""
    rows = [row for row in table.rows if row.cell(statistic) == wanted]
    table.source.note(f"Used the rows whose {table.columns[statistic]!r} is {wanted!r}.")
    return replace(table, columns=columns, rows=rows), replace(question, objective=wanted)


def _statistic_column(table: Table, labels: Sequence[int], question: Question) -> int | None:
    wanted = question.objective or question.study_objective()
    for column in labels:
        if wanted and key(wanted) in map(key, table.cells(column)):
            return column
    return table.with_role(words.STATISTIC)


def _by_statistic(
    table: Table, design: Sequence[int], statistic: int
) -> tuple[list[str], list[dict[str, Row]]]:
    """The outputs' names, and for each design its row of each output."""
    blocks: dict[tuple[str, ...], dict[str, Row]] = {}
    for row in table.rows:
        block = blocks.setdefault(tuple(row.cell(column) for column in design), {})
        first = block.setdefault(row.cell(statistic), row)
        if first.cells != row.cells:
            raise table.source.error(
                f"{row.cell(statistic)!r:.80} also heads {table.source.row_word} {first.line}. "
                "Give --design with the column that tells them apart, or rename one.",
                row.line,
            )
    outputs = list(dict.fromkeys(table.cells(statistic)))
    table.source.check_cells(len(outputs) * len(blocks) * len(table.columns))
    return outputs, list(blocks.values())


def _wanted_output(table: Table, outputs: Sequence[str], question: Question) -> str:
    wanted = question.objective or question.study_objective()
    if len(outputs) == 1 and (question.objective is None or key(outputs[0]) == key(wanted or "")):
        return outputs[0]
    if wanted is None:
        raise table.source.error(
            "it is not clear which output to optimize. "
            f"Give --objective with one of {names(outputs)}."
        )
    for fold in (str, str.casefold, key):
        for name in outputs:
            if fold(name) == fold(wanted):
                return name
    raise table.source.error(no_such("output", wanted, outputs, "--objective"))


def _index_column(table: Table, roles: Roles) -> int | None:
    """The column that numbers the rows: by its name, or else a first one that counts up."""
    if roles.replication is not None:
        return roles.replication
    if table.has_header and table.columns[0]:
        return None
    cells = [cell for cell in table.cells(0) if key(cell) not in words.SUMMARY]
    counts = [replication_number(cell) for cell in cells]
    is_index = any(counts == list(range(first, first + len(counts))) for first in (0, 1))
    return 0 if is_index and len(counts) > (2 if table.columns[0] else 1) else None


def _is_remark(table: Table, column: int) -> bool:
    """Whether a column is empty, or has text that cannot be the names of designs."""
    if is_numeric(table, column):
        return False
    return key(table.columns[column]) in words.REMARK or len(set(table.cells(column))) == 1


def _looks_set(table: Table, column: int) -> bool:
    """Whether a column looks like a parameter or a counter rather than one design's results."""
    cells = [cell for cell in table.cells(column) if not is_missing(cell)]
    whole = [number for cell in cells if (number := whole_number(cell)) is not None]
    steps = {after - before for before, after in pairwise(whole)}
    counts_up = len(whole) == len(cells) > 2 and len(steps) == 1 and steps != {0}
    levels = len(set(cells))
    most_levels = max(len(set(table.cells(each))) for each in table.named()[:10])
    has_few = 1 < levels <= len(cells) / 3 and most_levels >= len(cells) > len(table.columns)
    return counts_up or has_few or (is_factor(table, column) and most_levels >= 1.5 * levels)


def _design_columns(table: Table, roles: Roles, index: int | None) -> list[int]:
    summaries = summary_names(table.columns)
    columns = [
        column
        for column in roles.free(table, index)
        if table.columns[column] not in summaries and is_numeric(table, column)
    ]
    kept = {*columns, index, *roles.unused}
    left = [each for each in range(len(table.columns)) if each not in kept]
    if left := [each for each in left if table.columns[each] or any(table.cells(each))]:
        shown = names(table.columns[each] or f"number {each + 1}" for each in left)
        table.source.note(f"Skipped {plural(len(left), 'column')} ({shown}).")
    return columns


def _without_worded_summaries(table: Table) -> Table:
    def is_summary(row: Row) -> bool:
        ends = (row.cells[0], row.cells[-1])
        return any(key(cell) in words.SUMMARY and is_words(cell) for cell in ends)

    return table.skipping(is_summary, SUMMARY_ROW)
