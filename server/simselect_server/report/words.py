"""Short phrases about studies and designs, shared by the page, its table and its charts."""

import json
from datetime import datetime
from typing import Any

from simselect_protos import simselect_pb2 as pb
from simselect_protos.figures import plural

# How designs are marked, in charts and in the table.
KINDS = ("best", "contender", "other")

_ENDINGS = {
    pb.STOP_REASON_BUDGET: "Finished: budget spent",
    pb.STOP_REASON_CONFIDENCE: "Finished: confidence reached",
    pb.STOP_REASON_TIE: "Finished in a tie",
    pb.STOP_REASON_FAILED: "Failed",
}


def state(study: pb.Study, *, lately_active: bool = False) -> tuple[str, str]:
    """A word for the style sheet, and the words for the reader."""
    if study.finished:
        kind = "failed" if study.stop_reason == pb.STOP_REASON_FAILED else "finished"
        return kind, _ENDINGS.get(study.stop_reason, "Stopped")
    if study.stalled:
        return "idle", "Stalled: its workers are gone"
    if study.runs_out or lately_active:
        return "running", "Running"
    return "idle", "Waiting for workers"


def unit(study: pb.Study) -> str:
    """What the budget counts."""
    return "observation" if study.rule == "sdba" else "run"


def better(study: pb.Study) -> str:
    return "higher" if study.settings.direction == pb.DIRECTION_MAXIMIZE else "lower"


def mean_of_objective(study: pb.Study) -> str:
    mean = "Predicted mean" if study.rule == "sdba" else "Mean"
    return f"{mean} {study.settings.objective}".strip()


def standing(design: pb.DesignResult, top: int) -> tuple[str, str]:
    """Which of the three marks a design gets, and what it is called."""
    if design.set_aside:
        return "other", "set aside"
    if not design.HasField("mean"):
        return "other", "no estimate"
    if design.tied:
        return "best", "tied for best"
    if design.selected:
        return "best", "best" if top == 1 else "selected"
    return ("contender", "contender") if design.contender else ("other", "ruled out")


def legend(study: pb.Study) -> dict[str, str]:
    best = "Best" if study.settings.top == 1 else "Selected"
    return {"best": best, "contender": "Contender: not ruled out", "other": "Ruled out at 95%"}


def spelled(value: Any) -> str:
    """A parameter's value."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def duration(seconds: float) -> str:
    for noun, size in (("year", 365 * 86400), ("day", 86400), ("hour", 3600), ("minute", 60)):
        if seconds >= 1.5 * size:
            return plural(round(seconds / size), noun)
    return plural(max(round(seconds), 1), "second")


def moment(unix_seconds: float) -> str:
    return datetime.fromtimestamp(unix_seconds).astimezone().strftime("%Y-%m-%d %H:%M:%S %Z")
