"""Starting afresh after a simulator that never worked has been mended."""

from collections import defaultdict

from simselect_protos import limits
from simselect_server.storage import statements as sql
from simselect_server.storage.rows import LATE, LEASED, QUEUED, VOID, RunRow
from simselect_server.storage.session import Session
from simselect_server.studies.state.ledger import Ledger
from simselect_server.studies.state.stage import PlannedRun, PlannedStage


def forget_failures(ledger: Ledger, session: Session) -> None:
    """Void the failed runs so that their seeds are run again, since the simulator was at fault.

    A guarantee needs every replication from the first on. The ledger must be rebuilt afterwards.
    """
    rows = list(map(RunRow._make, session.all(sql.RUNS_SINCE, ledger.row.id, -1)))
    kept: dict[int, set[int]] = defaultdict(set)
    for row in rows:
        if row.state in (LATE, LEASED):
            ledger.change(row, failures=0)
            kept[row.design].add(row.replication)
        elif row.state != VOID:
            ledger.change(row, state=VOID, failures=0)
    # Replications below a kept one are queued again, as the procedure plans only later ones.
    gaps = [
        (design, replication)
        for design, replications in sorted(kept.items())
        for replication in range(1, 0 if ledger.procedure.takes_paths else max(replications))
        if replication not in replications
    ]
    room = (ledger.budget or limits.BUDGET) - ledger.committed()
    for design, replication in gaps[: max(room, 0)]:
        planned = PlannedRun(ledger.take_run_id(), design, replication, length=None)
        ledger.save(ledger.new_run(planned, QUEUED))
    ledger.set_plan(PlannedStage(), memory={})
    ledger.progress.failures = 0
