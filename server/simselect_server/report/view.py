"""A study's findings, made ready for the templates."""

from collections.abc import Sequence
from typing import Any

from simselect_protos import simselect_pb2 as pb
from simselect_server.report import facts
from simselect_server.report.charts import charts
from simselect_server.report.reading import Activity, Findings
from simselect_server.report.table import PAGE_ROWS, Table


class View:
    """The slow work is done once, here, however many pages are then made from it."""

    def __init__(self, findings: Findings, most_rows: int | None = None) -> None:
        self.findings = findings
        self.table = Table(findings, most_rows)
        self._headline = facts.headline(findings)
        self._charts = charts(findings)
        self._reasons = facts.reasons(findings.failures)

    def values(
        self, study: pb.Study, activity: Activity, sources: Sequence[str] = ()
    ) -> dict[str, Any]:
        """`study` may be newer than the findings."""
        return {
            "study": study,
            "state": facts.state(study, activity),
            "tiles": list(facts.tiles(study, self.findings, activity)),
            "workers": () if study.finished or study.stalled else activity.workers,
            "findings": self.findings,
            "headline": self._headline,
            "charts": self._charts,
            "table": self.table,
            "page_rows": PAGE_ROWS,
            "reasons": self._reasons,
            "definition": list(facts.definition(study, sources)),
            "sources": sources,
        }
