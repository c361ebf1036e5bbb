"""The page's headline, its figures of progress, its failures and its record of the method."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from simselect_protos import simselect_pb2 as pb
from simselect_protos.figures import figure, percent, plural
from simselect_protos.values import read_named
from simselect_server.report import words
from simselect_server.report.reading import Activity, Findings, known

_NAMES_IN_HEADLINE = 3
_REASONS_SHOWN = 8
_LATELY_SECONDS = 15


class Headline(NamedTuple):
    label: str
    names: list[str]
    more_names: int
    # None where there is nothing to be sure of, or no way to say.
    confidence: str | None
    claim: str


class Tile(NamedTuple):
    label: str
    value: str
    note: str = ""


class Reason(NamedTuple):
    """Failures that read the same."""

    gist: str
    latest: pb.Failure
    attempts: int
    designs: int


def headline(findings: Findings) -> Headline:
    result, study = findings.result, findings.study
    top = study.settings.top
    chosen = [each for each in findings.designs if each.selected or each.tied]
    if not chosen:
        return Headline("No answer" if study.finished else "No result yet", [], 0, None, "")
    is_tie = top == 1 and len(chosen) > 1
    if study.design_count == 1:
        label = "The only design"
    elif top > 1:
        label = f"Best {top:,} designs"
    else:
        label = "Tied for best" if is_tie else "Best design"
    has_choice = study.design_count > top
    confidence = known(result, "confidence") if has_choice else None
    claim = "that this is right"
    if indifference := known(study.settings, "indifference"):
        claim += f" to within {figure(indifference)}"
    # "And 1 more" would take the line that its name could have.
    named = len(chosen) if len(chosen) <= _NAMES_IN_HEADLINE + 1 else _NAMES_IN_HEADLINE
    return Headline(
        label + " so far" * (is_tie or (has_choice and not study.finished)),
        [each.name for each in chosen[:named]],
        len(chosen) - named,
        None if confidence is None else percent(confidence),
        claim,
    )


def state(study: pb.Study, activity: Activity) -> tuple[str, str]:
    idle = known(activity.progress, "idle_seconds")
    return words.state(study, lately_active=idle is not None and idle < _LATELY_SECONDS)


def tiles(study: pb.Study, findings: Findings, activity: Activity) -> Iterator[Tile]:
    budget = known(study.settings, "budget")
    at_most = "at most " * study.settings.HasField("confidence")
    yield Tile(
        f"{words.unit(study).capitalize()}s",
        f"{study.spent:,}",
        f"of {at_most}{budget:,}" if budget else "no cap",
    )
    yield Tile("Designs run", f"{len(findings.designs):,}", f"of {study.design_count:,}")
    if not study.finished:
        yield _time_left(study, activity)
        runs = plural(study.runs_out, "run")
        if study.stalled:
            yield Tile("Workers", "0", f"{runs} to hand out again")
        else:
            yield Tile("Workers", f"{len(activity.workers):,}", f"{runs} out")
    yield Tile(
        "Failed attempts", f"{study.failures:,}", "they cost no budget" * bool(study.failures)
    )


def _time_left(study: pb.Study, activity: Activity) -> Tile:
    pace, idle = (known(activity.progress, name) for name in ("spent_per_second", "idle_seconds"))
    if not pace or study.stalled:
        note = "no run has ended" if idle is None else f"last result {words.duration(idle)} ago"
        return Tile("Time left", "unknown", note)
    note = _pace(pace, words.unit(study))
    if not study.settings.HasField("budget"):
        return Tile("Time left", "until sure", note)
    label = "Time left, at most" if study.settings.HasField("confidence") else "Time left, about"
    return Tile(label, words.duration((study.settings.budget - study.spent) / pace), note)


def _pace(per_second: float, unit: str) -> str:
    for span, seconds in (("a second", 1), ("a minute", 60), ("an hour", 3600)):
        if per_second * seconds >= 2:
            return f"{plural(round(float(f'{per_second * seconds:.2g}')), unit)} {span}"
    return f"one {unit} in {words.duration(1 / per_second)}"


def reasons(failures: Sequence[pb.Failure]) -> tuple[list[Reason], int]:
    """The most frequent, and how many other reasons there are."""
    alike: dict[str, list[pb.Failure]] = {}
    for failure in failures:
        alike.setdefault(failure.reason, []).append(failure)
    groups = sorted(alike.values(), key=len, reverse=True)
    shown = [
        Reason(_gist(group[0].reason), group[0], len(group), len({each.design for each in group}))
        for group in groups[:_REASONS_SHOWN]
    ]
    return shown, len(groups) - len(shown)


def _gist(reason: str) -> str:
    lines = reason.strip().splitlines() or ["No reason was given."]
    line = lines[-1] if lines[0].startswith("Traceback") else lines[0]
    return line if len(line) <= 200 else line[:199] + "…"


def definition(study: pb.Study, sources: Sequence[str]) -> Iterator[tuple[str, str]]:
    """What a reader needs to repeat the study. `sources` are the files that an analysis read."""
    settings = study.settings
    selects = "the design" if settings.top == 1 else f"the {settings.top:,} designs"
    extreme = "highest" if words.better(study) == "higher" else "lowest"
    aim = "Estimate the" if study.design_count == 1 else f"Select {selects} with the {extreme}"
    yield "Goal", f"{aim} mean {settings.objective or 'output'}"
    if settings.HasField("confidence"):
        yield "Confidence wanted", f"{100 * settings.confidence:.10g}%"
    if settings.HasField("indifference"):
        yield "Indifference", f"{figure(settings.indifference)}: the smallest gap that matters"
    if sources:
        yield "Results from", ", ".join(sources)
        yield "Seed", "None: the runs were made outside simselect"
    else:
        became = f" ({study.rule})" if study.rule != settings.procedure else ""
        yield "Procedure", settings.procedure + became
        if options := read_named(settings.options):
            yield "Options", ", ".join(f"{k} = {words.spelled(v)}" for k, v in options.items())
        yield "Seed", str(settings.seed)
    yield (
        "Common seeds",
        "Yes: in each replication, all designs share a seed" if settings.common_seeds else "No",
    )
