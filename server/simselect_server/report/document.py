"""The view as one file that needs nothing else."""

import base64
import hashlib
import time
from collections.abc import Sequence
from importlib.metadata import version

from simselect_server.report.html import render, static
from simselect_server.report.reading import Activity, Call, Findings, read_study
from simselect_server.report.view import View

# The file must stay small enough to mail.
MOST_ROWS = 2000
_MOST_OUTPUTS, _MOST_SUMMARIES = 40, 4000


def report(call: Call, name: str, sources: Sequence[str] = ()) -> str:
    """Return a study's report as HTML. `sources` names the files of an analysis."""
    return report_of(*read_study(call, name), sources)


def report_of(findings: Findings, activity: Activity, sources: Sequence[str] = ()) -> str:
    view = View(findings, MOST_ROWS)
    outputs = view.outputs
    names = outputs.names[:_MOST_OUTPUTS] if outputs else []
    summarized = min(len(view.table.designs), _MOST_SUMMARIES // max(len(names), 1))
    return render(
        "report.html",
        **view.values(findings.study, activity, sources),
        outputs=outputs,
        panels=[outputs.panel(name, range(summarized)) for name in names] if outputs else [],
        places=view.table.places(),
        csv=base64.b64encode(view.csv(names, summarized)).decode(),
        script_hash=base64.b64encode(
            hashlib.sha256(static("report.js").encode()).digest()
        ).decode(),
        written_at=time.time(),
        version=version("simselect"),
    )
