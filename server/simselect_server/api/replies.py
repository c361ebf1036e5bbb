"""From the study's values to reply messages."""

import json
import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from simselect_protos import simselect_pb2 as pb
from simselect_protos.values import write_named
from simselect_server.report.summary import summary
from simselect_server.storage.rows import DONE, Progress, RunRow, StudyRow
from simselect_server.studies.definition.catalogue import Design
from simselect_server.studies.results.answer import Answer
from simselect_server.studies.work.asking import Handout

_RETRY_SECONDS = 0.5


def stop_reason(reason: str | None) -> str:
    return f"STOP_REASON_{(reason or 'unspecified').upper()}"


def study(row: StudyRow, progress: Progress, *, with_options: bool = True) -> pb.Study:
    settings = pb.Settings(
        direction=f"DIRECTION_{row.direction.upper()}",
        budget=row.budget,
        confidence=row.confidence,
        indifference=row.indifference,
        top=row.top,
        procedure=row.procedure,
        objective=row.objective,
        common_seeds=bool(row.common_seeds),
        seed=row.seed,
    )
    if with_options:
        write_named(settings.options, json.loads(row.options))
    return pb.Study(
        name=row.name,
        uid=row.uid,
        settings=settings,
        rule=row.rule,
        design_count=row.design_count,
        spent=progress.spent,
        runs_out=progress.runs_out,
        failures=progress.failures,
        finished=progress.stop_reason is not None,
        stop_reason=stop_reason(progress.stop_reason),
    )


def design(source: Design) -> pb.Design:
    message = pb.Design(name=source.name)
    write_named(message.params, json.loads(source.params))
    return message


@lru_cache(maxsize=512)
def _run_of_design(source: Design) -> bytes:
    """The part of a run that its design fixes, serialised: parsing is quicker than building."""
    message = pb.Run(design=source.name)
    write_named(message.params, json.loads(source.params))
    return message.SerializeToString()


def fill_run(message: pb.Run, row: RunRow, source: Design) -> None:
    message.MergeFromString(_run_of_design(source))
    message.id = row.id
    message.replication = row.replication
    message.attempt = row.failures + 1
    if row.import_key is None:
        message.seed = row.seed or 0
    if row.length is not None:
        message.length = row.length


def fill_handout(message: pb.AskResponse, handout: Handout) -> None:
    message.spent = handout.spent
    if handout.runs:
        message.state = pb.ASK_STATE_WORK
        add = message.runs.add
        for row, source in handout.runs:
            fill_run(add(), row, source)
    elif handout.stop_reason:
        message.state = pb.ASK_STATE_FINISHED
        message.stop_reason = getattr(pb, stop_reason(handout.stop_reason))
    else:
        message.state = pb.ASK_STATE_WAIT
        message.retry_seconds = _RETRY_SECONDS
        message.waiting_on_caller = handout.waiting_on_caller


def record(row: RunRow, source: Design) -> pb.Record:
    message = pb.Record(counted=row.state == DONE, imported=row.import_key is not None)
    fill_run(message.run, row, source)
    if message.imported and row.seed is not None:
        message.imported_seed = row.seed
    outputs = json.loads(row.outputs or "{}")
    if isinstance(outputs, list):
        message.path.extend(outputs)
    else:
        message.value = row.value or 0.0
        message.outputs.update(outputs)
    return message


def result(answer: Answer) -> pb.Result:
    assessment = answer.assessment
    message = pb.Result(
        study=study(answer.row, answer.progress),
        summary=summary(answer),
        best=answer.name(assessment.order[0]) if assessment.order.size else None,
        confidence=assessment.confidence,
        guaranteed=bool(assessment.guaranteed),
        warnings=answer.warnings,
        runs_to_95=assessment.runs_to_95,
        method=answer.method,
        assumptions=answer.assumptions,
        designs_run=answer.listing.size,
    )
    write_named(message.details, _finite(assessment.details))
    return message


def design_results(answer: Answer, first: int) -> Iterator[pb.DesignResult]:
    """From rank `first` on, counting from 0."""
    assessment, sign = answer.assessment, answer.sign
    ranked, tied = assessment.order.size, set(assessment.tied)
    best = assessment.estimate[assessment.order[0]] if ranked else math.nan
    is_contender = np.zeros(answer.count.size, dtype=bool)
    is_contender[assessment.contenders] = True
    for rank in range(first, answer.listing.size):
        slot = int(answer.listing[rank])
        source, n = answer.catalogue[answer.numbers[slot]], int(answer.count[slot])
        estimate = assessment.estimate[slot]
        message = pb.DesignResult(
            name=source.name,
            n=n,
            mean=_known(sign * estimate),
            sample_mean=_known(sign * answer.sample_mean[slot]) if n else None,
            std=_known(math.sqrt(answer.variance[slot])) if n > 1 else None,
            std_error=_known(assessment.std_error[slot]),
            interval=_interval(sign * assessment.low[slot], sign * assessment.high[slot]),
            gap=_known(estimate - best) if rank < ranked else None,
            gap_interval=_interval(assessment.gap_low[slot], assessment.gap_high[slot]),
            failures=answer.failures.get(slot, 0),
            selected=rank < min(ranked, answer.row.top),
            contender=bool(is_contender[slot]),
            tied=slot in tied,
            set_aside=slot in answer.set_aside,
        )
        write_named(message.params, json.loads(source.params))
        if details := assessment.design_details.get(slot):
            write_named(message.details, _finite(details))
        yield message


def _known(value: float) -> float | None:
    return float(value) + 0.0 if math.isfinite(value) else None  # adding 0 mends a negative zero


def _interval(one_end: float, other_end: float) -> pb.Interval | None:
    if not (math.isfinite(one_end) and math.isfinite(other_end)):
        return None
    return pb.Interval(low=min(one_end, other_end) + 0.0, high=max(one_end, other_end) + 0.0)


def _finite(details: dict[str, object]) -> dict[str, object]:
    """With None for each figure that is not a finite number."""
    text = json.dumps(details, default=lambda array: array.tolist())
    cleaned: dict[str, object] = json.loads(text, parse_constant=lambda _: None)
    return cleaned
