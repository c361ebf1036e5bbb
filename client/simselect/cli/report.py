"""`report`, and the same file for `analyze`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import simselect
from simselect.cli import options
from simselect.cli.output import say, writing_to
from simselect_protos.errors import InvalidArgumentError


def _html_file(path: Path | None) -> Path | None:
    # In `analyze --report a.csv b.csv` the report would otherwise replace a.csv.
    if path is not None and path.suffix.lower() not in (".html", ".htm"):
        raise typer.BadParameter("Name a file that ends in .html. A browser can print it as a PDF.")
    return path


ReportFile = Annotated[
    Path | None,
    typer.Option("--report", metavar="FILE.html", help="Also write a report.", callback=_html_file),
]


def report(
    name: options.Name,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE.html",
            help="Write here, not to standard output.",
            callback=_html_file,
        ),
    ] = None,
    storage: options.Storage = None,
) -> None:
    """Write a study's answer, charts and method as one HTML file to hand over."""
    if output is None and sys.stdout.isatty():
        raise InvalidArgumentError("A report is a file to open in a browser. Give -o report.html.")
    write_report(simselect.load_study(name, storage=storage), output)


def write_report(
    study: "simselect.Study",
    output: Path | None,
    sources: Sequence[Path] = (),
    warnings: Sequence[str] = (),
) -> None:
    """Write the report. For an analysis, it names the `sources` and repeats their `warnings`."""
    from simselect._transport import local

    def call(name: str, request: Any) -> Any:
        response = study._connection.call(name, request)
        if name == "GetResult":
            response.result.warnings[:] = [*warnings, *response.result.warnings]
        return response

    names = ["standard input" if str(path) == "-" else path.name for path in dict.fromkeys(sources)]
    page = local.report(call, study.name, options.texts(names))
    with writing_to(output) as out:
        out.write(page)
    if output is not None:
        say(f"Wrote {output}.")
