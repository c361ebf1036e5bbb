"""Rows that are not a run's final result: earlier steps, and runs that were cut short."""

from collections import Counter
from collections.abc import Sequence

from simselect._files.tables.columns import is_binary, is_numeric, numbers
from simselect._files.tables.source import names
from simselect._files.tables.table import Table
from simselect._files.tables.words import unfinished_marks
from simselect_protos.figures import plural


def without_unfinished(table: Table, columns: Sequence[int]) -> Table:
    """Drop the runs that one of these columns marks as pruned, failed or still running."""
    for column in columns:
        heading, whose = table.columns[column], f" whose {table.names([column])} is "
        if marks := unfinished_marks(heading, (row.cell(column) for row in table.rows)):
            flags = map(marks.__contains__, table.cells(column))
            risk = "They did not finish. To count them, remove that column."
            table = table.skipping(flags, "run", whose + names(sorted(marks)), risk)
        elif (marks := unfinished_marks(heading, ("true", "false"))) and is_binary(table, column):
            # Zeros and ones may as well be an output, such as whether a mission succeeded.
            what = f"The runs{whose}{int('true' in marks)} count as results"
            table.source.warn(f"{what}. If they did not finish, remove their rows.")
    return table


def last_steps(table: Table, step: int, design: Sequence[int], numbering: Sequence[int]) -> Table:
    """Keep only each run's last step, if the table has a row for each step of each run."""
    runs, heading = table.groups([*design, *numbering]), table.names([step])
    steps = numbers(table, step) if is_numeric(table, step) else [None] * len(runs)
    ends: dict[object, float] = {}
    for run, number in zip(runs, steps, strict=True):
        ends[run] = max(number or 0, ends.get(run, 0))
    if None in steps or table.count([*design, *numbering, step]) == len(ends):
        return table
    usual, count = Counter(ends.values()).most_common(1)[0]
    short = [run for run, end in ends.items() if end < usual]
    if 0 < len(short) <= count and usual == max(ends.values()):
        designs = dict(zip(runs, table.groups(design), strict=True))
        finished = {designs[run] for run in ends if ends[run] == usual}
        # An aborted experiment leaves its last runs short. Other runs may have stopped by a rule.
        aborted = short == list(ends)[-len(short) :] and finished == set(designs.values())
        ends |= dict.fromkeys(short * aborted, usual)
        fate = "were skipped as cut short" if aborted else "count. If cut short, remove them"
        what = f"{plural(len(short), 'run')} ended before the usual {heading} of {usual:.15g}"
        table.source.warn(f"{what}. They {fate}.")
    # Unless the file numbers all of its runs, the steps could be a parameter's values.
    is_sure = table.count(numbering) == len(ends)
    risk = "" if is_sure else f"If {heading} is a parameter, name it with --design."
    flags = (number != ends[run] for run, number in zip(runs, steps, strict=True))
    return table.skipping(flags, "row", " before a run's end", risk)
