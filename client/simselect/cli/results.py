"""`analyze`, `import` and `export`: results in files."""

import functools
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

import simselect
from simselect._files.analysis import analysis_of, result_of
from simselect._files.importing import add_results, study_for
from simselect._files.tables.results import read_results
from simselect._files.tables.runs import Choices, Layout
from simselect._files.tables.writing import OutputFormat, write_history
from simselect.cli import options
from simselect.cli.entries import record_entry
from simselect.cli.output import print_json, print_result, print_table, say, writing_to
from simselect.cli.report import ReportFile, write_report
from simselect.cli.studies import describe
from simselect_protos.errors import InvalidArgumentError, NotFoundError
from simselect_protos.figures import plural

_MOST_NEXT_RUNS = 1_000_000

Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE", help="CSV, TSV, xlsx or JSON Lines; `-` is standard input."),
]
Design = Annotated[
    list[str] | None,
    typer.Option(
        metavar="COLUMN", help="A column that tells designs apart. Repeat it for several."
    ),
]
Maximize = Annotated[bool, typer.Option("--maximize", help="Larger is better.")]
Paired = Annotated[
    bool,
    typer.Option("--paired", help="Each replication used the same random numbers in all designs."),
]
Top = Annotated[int, typer.Option(metavar="M", min=1, help="How many designs to select.")]
Indifference = Annotated[
    float | None, typer.Option(metavar="X", help="The smallest difference that matters.")
]
LaidOut = Annotated[
    Layout | None,
    typer.Option(
        help="A row for each run (long); or a column, a row or a file for each design.",
        rich_help_panel=options.READING,
    ),
]


def analyze(
    files: Files,
    objective: options.Objective = None,
    design: Design = None,
    maximize: Maximize = False,
    paired: Paired = False,
    top: Top = 1,
    indifference: Indifference = None,
    next_runs: Annotated[
        int | None,
        typer.Option(
            "--next", metavar="N", min=1, max=_MOST_NEXT_RUNS, help="Advise on N more runs."
        ),
    ] = None,
    report: ReportFile = None,
    as_json: options.Json = False,
    storage: Annotated[
        str | None, typer.Option(metavar="PLACE", help="Not used: `analyze` stores nothing.")
    ] = None,
    layout: LaidOut = None,
    encoding: options.Encoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    header_row: options.HeaderRow = None,
) -> None:
    """Find the best design in results that you already have, and what to run next."""
    choices = Choices(objective, options.texts(design), layout, paired)
    file_format = options.file_format(encoding, separator, decimal, sheet, header_row)
    results = read_results(files, file_format, choices, say)
    study = analysis_of(results, **_goal(maximize, top, indifference))
    result = result_of(study, results)
    if report is not None:
        write_report(study, report, files, results.warnings)
    advice = None if next_runs is None else _advice(study, next_runs)
    if as_json:
        print_json(result.to_dict() | ({} if advice is None else {"next": advice}))
        return
    print_result(result, as_json)
    if advice is not None:
        print(f"\nThe next {plural(sum(each['runs'] for each in advice), 'run')}:")
        print_table(
            [("design", "runs"), *((each["design"], f"{each['runs']:,}") for each in advice)]
        )


def import_(
    name: options.Name,
    files: Files,
    objective: options.Objective = None,
    design: Design = None,
    maximize: Maximize = False,
    paired: Paired = False,
    budget: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            callback=options.budget,
            help="The most runs in all, counting those in the files.",
        ),
    ] = None,
    all_new: Annotated[
        bool, typer.Option("--all-new", help="Runs with no seed are new, even if they look stored.")
    ] = False,
    storage: options.Storage = None,
    layout: LaidOut = None,
    encoding: options.Encoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    header_row: options.HeaderRow = None,
) -> None:
    """Start a study from results in files, or add them to one. The same file twice adds nothing."""
    existing = functools.cache(lambda: _existing(name, storage, maximize))

    @functools.cache
    def study_objective() -> str | None:
        return known.info().objective if (known := existing()) else None

    choices = Choices(
        objective,
        options.texts(design),
        layout,
        paired,
        study_objective=study_objective,
        needs_every_output=True,
    )
    file_format = options.file_format(encoding, separator, decimal, sheet, header_row)
    results = read_results(files, file_format, choices, say)
    for warning in results.warnings:
        say(f"Warning: {warning}")
    if (study := existing()) is None:
        study = study_for(name, results, budget, storage=storage, **_goal(maximize))
    elif budget is not None:
        study.extend(budget=budget)
    added = add_results(study, results, say, may_grow=budget is None, all_new=all_new)
    if added < len(results.runs):
        say(
            f"The study already had {len(results.runs) - added:,} of these runs. If they are new "
            "runs with equal results, give --all-new."
        )
    say(f"Imported {plural(added, 'result')}. {describe(study.info())}")
    if study.info().stop_reason == "budget":
        say("To run more, raise the budget: `simselect extend NAME --budget N`.")


def export(
    name: options.Name,
    output: options.Output = None,
    written_as: options.WrittenAs = None,
    storage: options.Storage = None,
) -> None:
    """Write every run of a study with its seed and results. `import` reads the file back."""
    study = simselect.load_study(name, storage=storage)
    with writing_to(output) as out:
        records = map(record_entry, study.history())
        count = write_history(out, written_as or OutputFormat.of(output), records)
    say(f"Exported {plural(count, 'run')}.")


def _existing(name: str, storage: str | None, maximize: bool) -> "simselect.Study | None":
    try:
        study = simselect.load_study(name, storage=storage)
    except NotFoundError:
        return None
    if maximize and study.info().direction != "maximize":
        raise InvalidArgumentError(f"{name!r} minimizes. Leave out --maximize, or use a new name.")
    return study


def _goal(maximize: bool, top: int = 1, indifference: float | None = None) -> dict[str, Any]:
    direction = "maximize" if maximize else "minimize"
    return {"direction": direction, "top": top, "indifference": indifference}


def _advice(study: "simselect.Study", count: int) -> list[dict[str, Any]]:
    """The designs that the study would run next, and how often."""
    info = study.info()
    study.extend(budget=max(info.budget or 0, info.spent + count))
    runs = study.ask(count, lease=3600)
    params = {run.design: run.params for run in runs}
    tally = Counter(run.design for run in runs).most_common()
    return [{"design": design, "params": params[design], "runs": runs} for design, runs in tally]
