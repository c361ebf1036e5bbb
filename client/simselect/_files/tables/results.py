"""Results from files, whatever their layout, ready to be imported into a study."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from simselect._files.tables.long import no_results, read_long
from simselect._files.tables.runs import FileResults, FileRun, Layout, Question
from simselect._files.tables.source import FileError, Format, Source, names, quoted
from simselect._files.tables.spellings import loosely
from simselect._files.tables.table import read_table
from simselect._files.tables.text import tidy
from simselect._files.tables.wide import (
    has_column_per_design,
    lengthened,
    narrowed,
    read_columns,
    replication_columns,
)
from simselect_protos import limits
from simselect_protos.figures import plural

_ARENA_SUFFIX = ".summarystats"
_TELLING_VALUES = 6


@dataclass(frozen=True)
class Results:
    designs: dict[str, dict[str, Any]]
    runs: list[FileRun]
    objective: str | None
    # For each run, its number among the random numbers that designs share. None if they do not.
    pairing: list[int] | None
    named_by_params: set[str]

    def keys(self) -> Iterator[str]:
        """For each run, a text that is the same whenever and from whichever file it is read."""
        seen: Counter[Hashable] = Counter()
        for run in self.runs:
            content = run.content()
            seen[content] += 1
            yield hashlib.sha256(ascii((*content, seen[content])).encode()).hexdigest()[:32]


def read_results(
    paths: Sequence[Path], file_format: Format, question: Question, say: Callable[[str], None]
) -> Results:
    """The runs in some files. `say` is told how each was read and what was skipped."""
    paths = list(dict.fromkeys(paths))
    question = replace(question, several_files=len(paths) > 1)
    hints = [name for name in (question.objective, *question.design) if name]
    files: dict[Path, FileResults] = {}
    for path, file_design in zip(paths, _file_designs(paths), strict=True):
        source = Source(path, file_format, hints)
        files[path] = _read_file(source, question, file_design)
        for line in source.account():
            say(line)
    designs, runs = _merged(_without_copies(files, say), say)
    limits.check_count(len(designs), limits.LISTED_DESIGNS, "designs", "Check --design.")
    objectives = list(dict.fromkeys(each.objective for each in files.values() if each.objective))
    if len({name.casefold() for name in objectives}) > 1 and question.objective is None:
        raise FileError(f"The files hold different outputs: {names(objectives)}. Give --objective.")
    pairing, how = _pairing(runs, question.paired)
    sizes = sorted(Counter(run.design for run in runs).values())
    each = plural(sizes[-1], "run") if sizes[0] == sizes[-1] else f"{sizes[0]} to {sizes[-1]} runs"
    say(f"Found {plural(len(designs), 'design')} of {each}, {how}.")
    if pairing is None and (twins := _twins(runs)):
        say(
            f"Designs {names(twins, 8)} have the same results, run for run. Either they shared "
            "random numbers (give --paired) or one was copied."
        )
    unnamed = {name for each in files.values() if each.is_named_by_params for name in each.designs}
    return Results(designs, runs, objectives[0] if objectives else None, pairing, unnamed)


def _read_file(source: Source, question: Question, file_design: str) -> FileResults:
    table = read_table(source, design=question.design)
    layout = question.layout
    across = replication_columns(table, question) if layout in (None, Layout.ROWS) else {}
    if across:
        table, question = lengthened(table, across, question)
    elif layout is not Layout.COLUMNS:
        table, question = narrowed(table, question)
    if not table.rows:
        raise no_results(table)
    if layout is Layout.COLUMNS or (
        not (layout or across) and has_column_per_design(table, question)
    ):
        results = read_columns(table, question)
    else:
        results = read_long(table, question, file_design)
    if not results.runs:
        raise no_results(table)
    return results


def _file_designs(paths: Sequence[Path]) -> list[str]:
    """What each file's design is called, if it holds just one: its name, or else its path."""
    stems = [tidy(path.stem) for path in paths]
    stems = [
        stem[: -len(_ARENA_SUFFIX)] if stem.lower().endswith(_ARENA_SUFFIX) else stem
        for stem in stems
    ]
    if len(set(stems)) < len(stems):
        stems = [tidy(path.with_suffix("").as_posix()) for path in paths]
    return [stem.encode(errors="replace").decode() for stem in stems]


def _without_copies(
    files: dict[Path, FileResults], say: Callable[[str], None]
) -> list[FileResults]:
    """The files, less any that is a copy, or an earlier saving, of another."""
    if len(files) == 1:
        return list(files.values())
    contents = {path: Counter(run.content() for run in each.runs) for path, each in files.items()}
    kept: list[Path] = []
    for path in sorted(files, key=lambda each: -contents[each].total()):
        # A few zeros and ones may lie within another file by chance.
        is_telling = len({content[-1] for content in contents[path]}) > 2
        for other in kept:
            if contents[path] == contents[other] or (
                is_telling and contents[path] <= contents[other]
            ):
                say(f"Skipped {path}: all of its runs are in {other} too.")
                break
        else:
            kept.append(path)
    return [results for path, results in files.items() if path in kept]


def _merged(
    files: Sequence[FileResults], say: Callable[[str], None]
) -> tuple[dict[str, dict[str, Any]], list[FileRun]]:
    designs: dict[str, dict[str, Any]] = {}
    runs: list[FileRun] = []
    seeded: set[Hashable] = set()
    for file in files:
        for name, params in file.designs.items():
            designs.setdefault(name, params)
        # The same design, seed and result in two files is one run.
        new = [run for run in file.runs if run.seed is None or run.content() not in seeded]
        if len(new) < len(file.runs):
            say(f"Skipped {plural(len(file.runs) - len(new), 'run')} found in two files.")
        if file is not files[-1]:
            seeded.update(run.content() for run in new if run.seed is not None)
        runs += new
    with_runs = {run.design for run in runs}
    if empty := [name for name in designs if name not in with_runs]:
        say(f"Left out {plural(len(empty), 'design')} with no result: {names(empty)}.")
    alike: dict[str, str] = {}
    for name in designs:
        if (other := alike.setdefault(loosely(name), name)) != name:
            say(f"{quoted(other)} and {quoted(name)} count as two designs. If not, rename one.")
    return {name: params for name, params in designs.items() if name in with_runs}, runs


def _pairing(runs: Sequence[FileRun], said_paired: bool) -> tuple[list[int] | None, str]:
    """Runs are paired only where their seeds, or the user, say so."""
    if all(run.seed is not None for run in runs):
        # A seed that repeats within a design is a base seed: the replication picks the stream.
        is_base = len({(run.design, run.seed) for run in runs}) < len(runs)
        numbers = _numbered(
            runs, [(run.seed or 0, (run.replication or 0) * is_base) for run in runs]
        )
        uses = Counter(numbers)
        # The design with the most runs may have gone on alone.
        others = len(runs) - max(Counter(run.design for run in runs).values())
        if sum(uses[number] > 1 for number in numbers) > others:
            return numbers, "paired by their seeds"
        if not said_paired:
            return None, "independent, as their seeds differ"
    if not said_paired:
        return None, "taken as independent (if designs shared random numbers, give --paired)"
    uses = Counter(run.replication or 0 for run in runs)
    if None in (run.replication for run in runs) or max(uses.values()) == 1:
        return _numbered(runs, [(place,) for place in _places(runs)]), "paired in their order"
    return _numbered(runs, [(run.replication or 0,) for run in runs]), "paired by replication"


def _twins(runs: Sequence[FileRun]) -> list[str]:
    """The largest group of designs whose results agree throughout, and too richly for chance."""
    series: defaultdict[str, list[float]] = defaultdict(list)
    for run in runs:
        series[run.design].append(run.value[-1] if isinstance(run.value, list) else run.value)
    groups: defaultdict[tuple[float, ...], list[str]] = defaultdict(list)
    for design, values in series.items():
        if len(set(values)) >= _TELLING_VALUES:
            groups[tuple(values)].append(design)
    return max((group for group in groups.values() if len(group) > 1), key=len, default=[])


def _places(runs: Sequence[FileRun]) -> list[int]:
    """Each run's place in its design. Where runs are numbered through, that sets their order."""
    if any(run.replication is None for run in runs):
        return [run.position for run in runs]
    counts: Counter[str] = Counter()
    places = [0] * len(runs)
    for index in sorted(range(len(runs)), key=lambda each: runs[each].replication or 0):
        counts[runs[index].design] += 1
        places[index] = counts[runs[index].design]
    return places


def _numbered(runs: Sequence[FileRun], labels: Sequence[tuple[int, ...]]) -> list[int]:
    """Numbers from 1 for the labels, with those that most designs share first."""
    seen: Counter[Hashable] = Counter()
    distinct = []
    for run, label in zip(runs, labels, strict=True):
        seen[run.design, label] += 1
        distinct.append((seen[run.design, label], *label))
    uses = Counter(distinct)
    in_order = sorted(uses, key=lambda label: (-uses[label], label))
    numbers = {label: number for number, label in enumerate(in_order, 1)}
    return [numbers[label] for label in distinct]
