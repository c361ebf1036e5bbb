"""Handing runs out, and the life of their leases."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

from simselect_protos import limits
from simselect_server.storage.rows import LEASED, QUEUED, RunRow
from simselect_server.studies.definition.catalogue import Design
from simselect_server.studies.state.ledger import Ledger
from simselect_server.studies.work import planning

log = logging.getLogger("simselect.server")

# A parameter can take this many times its JSON's characters on the wire, as in [0.0,0.0].
_WIRE_BYTES_PER_CHARACTER = 7


@dataclass(frozen=True, slots=True)
class Ask:
    count: int = 1
    lease_seconds: float = 3600.0
    worker: str = ""
    request_id: str = ""
    within_stage: bool = False


@dataclass(frozen=True, slots=True)
class Handout:
    """Work if there are runs; else finished if there is a reason; else wait."""

    runs: list[tuple[RunRow, Design]]
    stop_reason: str | None
    waiting_on_caller: bool
    spent: int


def hand_out(ledger: Ledger, ask: Ask) -> Handout:
    runs = []
    if ledger.progress.stop_reason is None:
        repeated = ledger.open.leased_by_request(ask.request_id, ask.worker)
        # The first reply was lost, so the leases start anew.
        runs = [(ledger.change(row), ledger.catalogue[row.design]) for row in repeated]
        runs = runs or _lease_runs(ledger, ask)
    on_caller = not runs and _caller_holds_all(ledger, ask)
    return Handout(runs, ledger.progress.stop_reason, on_caller, ledger.progress.spent)


def needs_plan(ledger: Ledger, ask: Ask) -> bool:
    """Whether this ask, finding no run, may have the next stage planned."""
    return planning.can_plan(ledger) and not (ask.within_stage and _caller_holds_all(ledger, ask))


def expire_leases(ledger: Ledger) -> None:
    if expired := ledger.open.expired(ledger.steady_now):
        log.info("Study %r: the leases on %d runs ended", ledger.row.name, len(expired))
        for row in expired:
            requeue(ledger, row)


def requeue(ledger: Ledger, row: RunRow, **fields: object) -> None:
    ledger.change(row, state=QUEUED, request_id=None, lease_seconds=None, **fields)


def renew(ledger: Ledger, worker: str, run_ids: Sequence[int]) -> list[int]:
    """Returns the ids that the worker no longer holds."""
    held = _held(ledger, worker, run_ids)
    for row in held:
        ledger.change(row)
    return sorted(set(run_ids) - {row.id for row in held})


def release(ledger: Ledger, worker: str, run_ids: Sequence[int]) -> int:
    held = _held(ledger, worker, run_ids) if run_ids else ledger.open.leased_to(worker)
    for row in held:
        requeue(ledger, row)
    return len(held)


def _held(ledger: Ledger, worker: str, run_ids: Sequence[int]) -> list[RunRow]:
    rows = map(ledger.open.rows.get, set(run_ids))
    return [row for row in rows if row and row.state == LEASED and row.worker == worker]


def _caller_holds_all(ledger: Ledger, ask: Ask) -> bool:
    return 0 < len(ledger.open.rows) == ledger.open.by_worker.get(ask.worker)


def _lease_runs(ledger: Ledger, ask: Ask) -> list[tuple[RunRow, Design]]:
    expire_leases(ledger)
    runs: list[tuple[RunRow, Design]] = []
    room = limits.PAGE_BYTES
    while len(runs) < ask.count and room > 0:
        row = _lease_next(ledger, ask)
        if row is not None:
            design = ledger.catalogue[row.design]
            runs.append((row, design))
            room -= 4 * len(design.name) + _WIRE_BYTES_PER_CHARACTER * len(design.params) + 40
            continue
        stays_in_stage = bool(runs) and (ask.within_stage or planning.plans_slowly(ledger))
        if stays_in_stage or not needs_plan(ledger, ask):
            break
        planning.adopt(ledger, planning.propose(ledger, ask.count - len(runs)))
        if not ledger.has_work():
            break
    return runs


def _lease_next(ledger: Ledger, ask: Ask) -> RunRow | None:
    """Lowest id first: runs that came back, then the stage's, then replacements."""
    queued, planned = ledger.open.first_queued(), ledger.next_planned()
    if planned is not None and (queued is None or planned.id < queued.id):
        ledger.take_planned()
        row = ledger.new_run(planned, LEASED, ask.worker, ask.request_id, ask.lease_seconds)
        return ledger.save(row)
    if queued is None:
        return None
    return ledger.change(
        queued,
        state=LEASED,
        worker=ask.worker,
        request_id=ask.request_id,
        lease_seconds=ask.lease_seconds,
    )
