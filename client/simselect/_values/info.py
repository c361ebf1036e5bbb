"""A study's definition and progress."""

from dataclasses import dataclass
from typing import Any

from simselect_protos import simselect_pb2 as pb
from simselect_protos.values import read_named


@dataclass(frozen=True)
class StudyInfo:
    """`create_study`'s arguments, with the defaults filled in, and how far the study is."""

    name: str
    direction: str
    budget: int | None
    confidence: float | None
    indifference: float | None
    top: int
    procedure: str
    options: dict[str, Any]
    objective: str | None
    common_seeds: bool
    seed: int
    # The procedure in use: `procedure`, or what "auto" became.
    rule: str
    design_count: int
    spent: int
    runs_out: int
    failures: int
    finished: bool
    stop_reason: str | None


def info_of(study: pb.Study) -> StudyInfo:
    settings = study.settings
    return StudyInfo(
        name=study.name,
        direction="maximize" if settings.direction == pb.DIRECTION_MAXIMIZE else "minimize",
        budget=settings.budget or None,
        confidence=settings.confidence or None,
        indifference=settings.indifference or None,
        top=settings.top,
        procedure=settings.procedure,
        options=read_named(settings.options),
        objective=settings.objective or None,
        common_seeds=settings.common_seeds,
        seed=settings.seed,
        rule=study.rule,
        design_count=study.design_count,
        spent=study.spent,
        runs_out=study.runs_out,
        failures=study.failures,
        finished=study.finished,
        stop_reason=stop_reason_of(study.stop_reason),
    )


def stop_reason_of(reason: int) -> str | None:
    if reason not in pb.StopReason.values():  # from a newer server
        return "stopped"
    return pb.StopReason.Name(reason).removeprefix("STOP_REASON_").lower() if reason else None
