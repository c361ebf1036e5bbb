"""The tables' rows as Python values. Fields are in the order of the columns."""

from dataclasses import dataclass
from typing import NamedTuple

# The states of a run.
QUEUED = "queued"  # to be handed out again
LEASED = "leased"
DONE = "done"  # has a result that counts
LATE = "late"  # has a result that came after a stop, and counts if the study is extended
REPLACED = "replaced"  # failed too often
CANCELLED = "cancelled"  # no longer wanted


class StudyRow(NamedTuple):
    id: int
    name: str
    uid: str
    direction: str
    budget: int | None
    confidence: float | None
    indifference: float | None
    top: int
    procedure: str
    rule: str
    options: str
    objective: str | None
    common_seeds: bool
    seed: int
    grid: str | None
    first_design_count: int
    design_count: int
    unpaired_imports: bool
    creation_id: str
    extension_id: str
    created_at: float


@dataclass(slots=True)
class Progress:
    study_id: int
    # One more with each write. A cache that is behind reads the runs written since.
    revision: int = 0
    # The revisions at which a cache must be rebuilt, and at which the plan last changed.
    redefined_at: int = 0
    planned_at: int = 0
    next_run_id: int = 1
    # How far into the present stage runs have been handed out.
    handed_out: int = 0
    spent: int = 0
    runs_out: int = 0
    failures: int = 0
    imported: int = 0
    stop_reason: str | None = None


class RunRow(NamedTuple):
    study_id: int
    id: int
    design: int
    replication: int
    seed: int | None
    length: int | None
    state: str
    revision: int
    failures: int
    worker: str | None
    request_id: str | None
    # A lease runs from `updated_at`.
    lease_seconds: float | None
    updated_at: float
    value: float | None = None
    # JSON: an object of named outputs, or the array that is a path.
    outputs: str | None = None
    import_key: str | None = None


class FailureRow(NamedTuple):
    study_id: int
    run_id: int
    design: int
    worker: str | None
    reason: str
    failed_at: float
