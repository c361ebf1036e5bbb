"""Results from files, whatever their layout, ready to be imported into a study."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Any

from simselect._files.tables.long import read_long
from simselect._files.tables.reshaping import lengthened, replication_columns, widened
from simselect._files.tables.runs import Choices, FileRun, Layout, Results, repeats
from simselect._files.tables.source import FileError, Format, Source, names, quoted
from simselect._files.tables.spellings import loosely
from simselect._files.tables.table import occurrences, read_table
from simselect._files.tables.text import tidy
from simselect._files.tables.wide import has_column_per_design, read_columns
from simselect_protos import limits
from simselect_protos.figures import plural

_ARENA_SUFFIX = re.compile(r"\.summarystats$", re.IGNORECASE)
_TELLING_VALUES = 6


def read_results(
    paths: Sequence[Path], file_format: Format, choices: Choices, say: Callable[[str], None]
) -> Results:
    """The runs in some files. `say` is told how each was read and what was skipped."""
    paths = list(dict.fromkeys(paths))
    choices = replace(choices, several_files=len(paths) > 1)
    hints = [name for name in (choices.objective, *choices.design) if name]
    files, units = {}, set[str]()
    for path, file_design in zip(paths, _file_designs(paths), strict=True):
        source = Source(path, file_format, hints, units=units)
        files[path] = _read_file(source, choices, file_design)
        if not files[path].runs:
            raise source.error("no row has a result. Check --objective, or save the file again.")
        if len(units) > 1:
            raise source.error(f"the results are in {names(sorted(units))}. Put all in one unit.")
        files[path].warnings = source.warnings
        say("\n".join(source.account()))
    objectives = list(dict.fromkeys(each.objective for each in files.values() if each.objective))
    if len({name.casefold() for name in objectives}) > 1 and choices.objective is None:
        raise FileError(f"The files hold different outputs: {names(objectives)}. Give --objective.")
    return combined(_without_copied_files(files, say), choices.paired, say)


def combined(tables: Sequence[Results], said_paired: bool, say: Callable[[str], None]) -> Results:
    """The runs of some tables as one set, with each run once."""
    results = Results({}, [], next(filter(None, (each.objective for each in tables)), None))
    copies, has_base_seeds = _copied_runs([run for each in tables for run in each.runs])
    for table in tables:
        results.designs |= table.designs | results.designs
        results.named_by_params |= table.named_by_params
        results.warnings += table.warnings
        results.runs += (kept := [run for run in table.runs if run not in copies])
        results.file_sizes.append(len(kept))
    if copies:
        what = f"Skipped {plural(len(copies), 'run')} with the design, seed and result of another"
        results.warnings.append(f"{what}. Give each replication its own seed.")
    elif times := _times_repeated(results.runs):
        what = f"Every result appears {times} times in its design, and each counts as a run"
        results.warnings.append(f"{what}. If they are copies, the confidence is too high.")
    counts = Counter(run.design for run in results.runs)
    limits.check_count(len(counts), limits.LISTED_DESIGNS, "designs", "Check --design.")
    if empty := [name for name in results.designs if name not in counts]:
        results.warnings.append(f"Left out the designs with no result: {names(empty)}.")
        results.designs = {name: each for name, each in results.designs.items() if name in counts}
    alike: dict[str, str] = {}
    for name in counts:
        if (other := alike.setdefault(loosely(name), name)) != name:
            say(f"{quoted(other)} and {quoted(name)} count as two designs. If not, rename one.")
    results.pairing, how = _pairing(results.runs, said_paired, has_base_seeds)
    least, most = min(counts.values()), max(counts.values())
    each = plural(most, "run") if least == most else f"{least} to {most} runs"
    say(f"Found {plural(len(counts), 'design')} of {each}, {how}.")
    if results.pairing is None and (twins := _twins(results.runs)):
        what = f"Designs {names(twins, 8)} have the same results, run for run"
        say(f"{what}. Either they shared random numbers (give --paired) or one was copied.")
    return results


def _read_file(source: Source, choices: Choices, file_design: str) -> Results:
    table = read_table(source, design=choices.design)
    choices = replace(choices, outputs=(*choices.outputs, *choices.study_outputs()[1:]))
    if choices.layout in (None, Layout.ROWS) and (across := replication_columns(table, choices)):
        table, choices = lengthened(table, across, choices)
    if not table.rows:
        return Results({}, [], None)
    if choices.layout is Layout.COLUMNS:
        return read_columns(table, choices)
    table, choices = widened(table, choices)
    if choices.layout is None and has_column_per_design(table, choices):
        return read_columns(table, choices)
    return read_long(table, choices, file_design)


def _file_designs(paths: Sequence[Path]) -> list[str]:
    """Name each file's design after the file, or after its path if two names are the same."""
    stems = [_ARENA_SUFFIX.sub("", tidy(path.stem)) for path in paths]
    if len(set(stems)) < len(stems):
        stems = [tidy(path.with_suffix("").as_posix()) for path in paths]
    return [stem.encode(errors="replace").decode() for stem in stems]


def _without_copied_files(files: dict[Path, Results], say: Callable[[str], None]) -> list[Results]:
    """The files, less any that is a copy, or an earlier saving, of another."""
    if len(files) == 1:
        return list(files.values())
    contents = {path: Counter(run.content() for run in each.runs) for path, each in files.items()}
    kept: list[Path] = []
    for path in sorted(files, key=lambda each: -contents[each].total()):
        # A few zeros and ones may lie within another file by chance.
        is_telling = len({content[-1] for content in contents[path]}) > 2
        own = contents[path]
        wholes = [at for at in kept if own == contents[at] or (is_telling and own <= contents[at])]
        if wholes:
            say(f"Skipped {path}: all of its runs are in {wholes[0]} too.")
        else:
            kept.append(path)
    return [results for path, results in files.items() if path in kept]


def _copied_runs(runs: Sequence[FileRun]) -> tuple[dict[FileRun, FileRun], bool]:
    """The runs with the design, seed and result of another, and whether seeds are base seeds.

    A seed that gives a design several results is a base seed: the replication picks the stream.
    """
    seeded = [run for run in runs if run.seed is not None]
    again = repeats(seeded, attrgetter("seed"))
    is_base = any(run.result() != first.result() for run, first in again.items())
    return repeats(seeded, FileRun.content) if is_base else again, is_base


def _times_repeated(runs: Sequence[FileRun]) -> int:
    """How often each result appears, if all do so equally often and that is not by chance."""
    counts = Counter((run.design, run.value) for run in runs[:20_000])
    designs, values = map(set, zip(*counts, strict=True))
    times = set(counts.values()) if len(values) == len(counts) >= 2 * len(designs) else set()
    return times.pop() if len(times) == 1 and times != {1} else 0


def _pairing(
    runs: Sequence[FileRun], said_paired: bool, has_base_seeds: bool
) -> tuple[list[int] | None, str]:
    """Pair the runs if their seeds or the user say so. Return the pairing and its description."""
    if all(run.seed is not None for run in runs):
        streams = [(run.seed, run.replication or 0) if has_base_seeds else run.seed for run in runs]
        numbers = _numbered(runs, streams)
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
        return _numbered(runs, _places(runs)), "paired in their order"
    return _numbered(runs, [run.replication for run in runs]), "paired by replication"


def _twins(runs: Sequence[FileRun]) -> list[str]:
    """The largest group of designs whose results agree throughout, and too richly for chance."""
    series: defaultdict[str, list[Hashable]] = defaultdict(list)
    for run in runs:
        series[run.design].append(run.value)
    groups: defaultdict[Hashable, list[str]] = defaultdict(list)
    for design, values in series.items():
        if len(set(values)) >= _TELLING_VALUES:
            groups[tuple(values)].append(design)
    return max((group for group in groups.values() if len(group) > 1), key=len, default=[])


def _places(runs: Sequence[FileRun]) -> list[int]:
    """Each run's place in its design. Where runs are numbered through, that sets their order."""
    if any(run.replication is None for run in runs):
        return [run.position for run in runs]
    in_order = sorted(runs, key=attrgetter("replication"))
    places = dict(zip(in_order, occurrences(run.design for run in in_order), strict=True))
    return [places[run] for run in runs]


def _numbered(runs: Sequence[FileRun], labels: Sequence[Any]) -> list[int]:
    """Number the labels from 1, starting with those that most designs share."""
    earlier = list(occurrences(zip((run.design for run in runs), labels, strict=True)))
    distinct = list(zip(earlier, labels, strict=True))
    uses = Counter(distinct)
    in_order = sorted(uses, key=lambda label: (-uses[label], label))
    numbers = {label: number for number, label in enumerate(in_order, 1)}
    return [numbers[label] for label in distinct]
