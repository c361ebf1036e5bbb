"""All that the view shows, read through the contract's calls, so that any storage will do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from simselect_protos import simselect_pb2 as pb
from simselect_protos.errors import ExpiredPageError

# Takes a call's name and its request.
Call = Callable[[str, Any], Any]

_FAILURES_READ = 500


@dataclass(frozen=True)
class Findings:
    """What changes only when the study does."""

    result: pb.Result
    designs: Sequence[pb.DesignResult]  # best first
    checkpoints: Sequence[pb.Checkpoint] = ()
    failures: Sequence[pb.Failure] = ()  # the latest

    @property
    def study(self) -> pb.Study:
        return self.result.study


@dataclass(frozen=True)
class Activity:
    """What changes with the clock too."""

    progress: pb.GetProgressResponse
    workers: Sequence[pb.Worker]


def read_activity(call: Call, name: str) -> Activity:
    return Activity(
        call("GetProgress", pb.GetProgressRequest(study=name)),
        call("ListWorkers", pb.ListWorkersRequest(study=name)).workers,
    )


def read_study(call: Call, name: str) -> tuple[Findings, Activity]:
    result, designs = _read_result(call, name)
    activity = read_activity(call, name)
    failures = call("ListFailures", pb.ListFailuresRequest(study=name, page_size=_FAILURES_READ))
    earlier = [each for each in activity.progress.checkpoints if each.spent <= result.study.spent]
    return Findings(result, designs, earlier, failures.failures), activity


def _read_result(call: Call, name: str) -> tuple[pb.Result, list[pb.DesignResult]]:
    designs: list[pb.DesignResult] = []
    token = ""
    while True:
        try:
            page = call("GetResult", pb.GetResultRequest(study=name, page_token=token))
        except ExpiredPageError:
            designs, token = [], ""
            continue
        designs += page.designs
        if not (token := page.next_page_token):
            return page.result, designs


def known(message: Any, field: str) -> Any:
    """An optional field's value, or None."""
    return getattr(message, field) if message.HasField(field) else None
