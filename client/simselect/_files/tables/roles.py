"""What each column of a table with a row for each run is for."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

from simselect._files.tables import words
from simselect._files.tables.cells import TRUTH
from simselect._files.tables.columns import is_numeric
from simselect._files.tables.runs import Layout, Question
from simselect._files.tables.source import FileError, names, quoted
from simselect._files.tables.summaries import replication_number
from simselect._files.tables.table import Table
from simselect._files.tables.words import key

_NETLOGO_RUN, _NETLOGO_STEP = "[run number]", "[step]"


@dataclass(frozen=True)
class Roles:
    """The columns that are known by their names."""

    name: int | None
    replication: int | None
    seed: int | None
    run_id: int | None
    # Parameters that the file marks as such. Then the other columns are all outputs.
    params: tuple[int, ...]
    step: int | None
    # Only an export has this column, and it marks every run.
    counted: int | None
    unused: frozenset[int]

    @classmethod
    def of(cls, table: Table, question: Question) -> "Roles":
        asked = {table.find(each) for each in (question.objective, *question.design) if each}

        def numbering(*roles: frozenset[str]) -> int | None:
            found = (table.with_role(role) for role in roles)
            return next(
                (each for each in found if each not in asked and _counts(table, each)), None
            )

        seed = numbering(words.SEED)
        params = [each for each in table.named() if _is_marked_param(table.columns[each])]
        step = None
        headings = [name.casefold() for name in table.columns]
        if _NETLOGO_RUN in headings and _NETLOGO_STEP in headings:
            run, step = headings.index(_NETLOGO_RUN), headings.index(_NETLOGO_STEP)
            between = range(min(run, step) + 1, max(run, step))
            params = [each for each in between if each != seed]
        numbered = words.REPLICATION | words.RUN | words.RUN_ID | words.SEED | words.BOOKKEEPING
        unused = {each for each in table.named() if key(table.columns[each]) in numbered}
        return cls(
            name=None if step is not None else table.with_role(*words.NAMING),
            replication=numbering(words.REPLICATION, words.RUN),
            seed=seed,
            run_id=numbering(words.RUN_ID),
            params=tuple(params),
            step=step,
            counted=table.find("counted") if table.find("imported") is not None else None,
            unused=frozenset(unused if step is None else {*unused, step}),
        )

    def free(self, table: Table, *taken: int | None) -> list[int]:
        """The named columns that have no role yet."""
        used = {self.name, *self.params, *self.unused, *taken}
        return [column for column in table.named() if column not in used]


def objective_column(table: Table, roles: Roles, question: Question) -> int:
    if not table.has_header and len(table.columns) == 1:
        return 0
    if question.objective is not None:
        return table.column(question.objective, "--objective")
    if (named := question.study_objective()) and (found := table.find(named)) is not None:
        return found
    designs = [table.find(name) for name in question.design]
    free = roles.free(table, *designs)
    candidates = [each for each in free if is_numeric(table, each)]
    if "path" in table.columns and "length" in table.columns:
        return table.columns.index("path")
    by_name = [each for each in candidates if key(table.columns[each]) in words.VALUE]
    if len(by_name) == 1 or len(candidates) == 1:
        return (by_name or candidates)[0]
    if not candidates:
        raise table.source.error(
            f"no column holds results. The columns are {names(filter(None, table.columns))}. "
            "If they are split wrongly, give --separator."
        )
    raise table.source.error(
        "it is not clear which column to optimize. Give --objective with one of "
        f"{names(table.columns[each] for each in candidates)}; or, if they all hold the same "
        "output, --layout columns (a design in each) or --layout rows (a replication in each)."
    )


def design_columns(table: Table, roles: Roles, objective: int, question: Question) -> list[int]:
    """The columns that tell designs apart. None at all if the whole file is one design."""
    if question.design:
        columns = [table.column(name, "--design") for name in question.design]
        if objective in columns:
            raise table.source.error("--design and --objective name one column. Change one.")
        return list(dict.fromkeys(columns))
    if question.layout is Layout.FILES:
        return []
    if roles.name is not None and roles.name != objective:
        _check_no_second_factor(table, roles, roles.name, objective)
        return [roles.name]
    return list(roles.params) or _inferred(table, roles, objective, question)


def constant_within(table: Table, column: int, groups: Sequence[object]) -> bool:
    seen: dict[object, str] = {}
    pairs = zip(groups, table.cells(column), strict=True)
    return all(seen.setdefault(group, cell) == cell for group, cell in pairs)


def is_factor(table: Table, column: int) -> bool:
    """Whether the column looks set by an experimenter: its values repeat, in blocks or evenly."""
    cells = list(filter(None, table.cells(column)))
    counts = Counter(cells)
    if not 2 <= len(counts) <= len(cells) / 2:
        return False
    if _is_text(table, column):
        return True
    in_blocks = sum(1 for _ in groupby(cells)) == len(counts)
    return min(counts.values()) > 1 and (in_blocks or len(set(counts.values())) == 1)


def design_flags(table: Table, columns: Iterable[int]) -> str:
    chosen = (table.columns[column] for column in list(columns)[:8])
    return " ".join(f"--design {name if name.isalnum() else quoted(name)}" for name in chosen)


def _inferred(table: Table, roles: Roles, objective: int, question: Question) -> list[int]:
    if roles.run_id is not None and is_factor(table, roles.run_id):
        raise _unclear_designs(table, [roles.run_id])
    free = roles.free(table, objective)
    factors = [each for each in free if is_factor(table, each)]
    numbers = [] if roles.replication is None else table.cells(roles.replication)
    restarts = len(set(numbers)) < len(numbers)
    texts = [each for each in factors if _is_text(table, each)]
    if question.several_files and not restarts and not texts and (numbers or not factors):
        return []
    if factors:
        groups = [tuple(row.cell(each) for each in factors) for row in table.rows]
        sizes = set(Counter(groups).values())
        if restarts:
            is_clear = len(set(zip(groups, numbers, strict=True))) == len(groups)
        else:
            is_clear = not question.several_files and (len(sizes) == 1 or factors == texts[:1])
        if is_clear and min(sizes) > 1:
            return factors
    repeating = [each for each in free if 1 < len(set(table.cells(each))) < len(table.rows)]
    labels = [each for each in free if _is_text(table, each) and len(set(table.cells(each))) > 1]
    if not question.several_files and not repeating and len(labels) == 1 and not numbers:
        return labels
    if factors or restarts or (not question.several_files and (repeating or labels)):
        raise _unclear_designs(table, factors or repeating or labels)
    return []


def _check_no_second_factor(table: Table, roles: Roles, name: int, objective: int) -> None:
    """Refuse to pool rows that a second column divides evenly within every design."""
    numbers = [] if roles.replication is None else table.cells(roles.replication)
    if len(set(numbers)) < len(numbers) or roles.params:
        return
    designs = table.cells(name)
    for column in roles.free(table, objective):
        if is_factor(table, column) and not constant_within(table, column, designs):
            sizes = set(Counter(zip(designs, table.cells(column), strict=True)).values())
            if len(sizes) == 1 and min(sizes) > 1:
                raise table.source.error(
                    f"column {quoted(table.columns[column])} divides the rows of each design. "
                    f"Give {design_flags(table, [name, column])} to keep them apart, "
                    f"or {design_flags(table, [name])} alone to pool them."
                )


def _unclear_designs(table: Table, likely: Sequence[int]) -> FileError:
    example = f", as in {design_flags(table, likely)}" if likely else ""
    return table.source.error(
        f"it is not clear which columns tell the designs apart. Give --design for each{example}; "
        "or --layout files if the whole file is one design."
    )


def _is_marked_param(name: str) -> bool:
    return name.casefold().startswith(words.PARAM_PREFIX)


def _is_text(table: Table, column: int) -> bool:
    return not is_numeric(table, column) and table.rows[0].cell(column).casefold() not in TRUTH


def _counts(table: Table, column: int | None) -> bool:
    """Whether the column holds whole numbers, in enough rows that those without are exceptions."""
    if column is None:
        return False
    sample = [row.cell(column) for row in table.rows[:200]]
    return sum(replication_number(cell) is not None for cell in sample) > len(sample) / 4
