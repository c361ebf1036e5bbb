"""The charts, drawn by matplotlib."""

from collections.abc import Iterator

from simselect_server.report.charts import confidence, curves, leaders, parameters
from simselect_server.report.charts.svg import Chart, drawing
from simselect_server.report.reading import Findings


def charts(findings: Findings) -> dict[str, list[Chart]]:
    """By the section of the page that they belong to."""
    makers = {"leaders": _leaders, "curves": curves.charts, "parameters": parameters.charts}
    with drawing():
        return {section: list(make(findings)) for section, make in makers.items()}


def _leaders(findings: Findings) -> Iterator[Chart]:
    if rows := list(leaders.charts(findings)):
        yield from rows
        yield from confidence.charts(findings, rows[-1].height)  # it stands beside that one
