"""`optimize` with one worker, in the caller's own thread."""

import time

from simselect._worker.batch import BatchOutcomes, CheckedSimulator
from simselect._worker.link import Link
from simselect._worker.model.guard import ModelGuard
from simselect._worker.pacing import LONGEST_BATCH_SECONDS, BatchSizer, IdleWait
from simselect._worker.progress import ShowSpent, say

_AFTER_A_DEATH = (
    "An earlier process ended in the middle of a run. If the simulator crashes its process, give "
    "workers=2: a crash then fails that run alone, and the script goes on."
)


def work_alone(
    link: Link, simulate: CheckedSimulator, guard: ModelGuard, show: ShowSpent, deadline: float
) -> str:
    """Return the traceback of the simulator's last exception, if there was one."""
    sizer, wait, batch, last_traceback = BatchSizer(), IdleWait(), BatchOutcomes(), ""
    try:
        while time.monotonic() < deadline:
            handout = link.ask(sizer.size, telling=batch.outcomes, within_stage=True)
            batch = BatchOutcomes()
            show(handout.spent)
            if link.has_found_dead_workers:
                link.has_found_dead_workers = False
                say(_AFTER_A_DEATH)
            if handout.runs:
                wait.reset()
                batch.simulate(
                    simulate, handout.runs, min(LONGEST_BATCH_SECONDS, deadline - time.monotonic())
                )
                guard.observe(handout.runs, batch.outcomes)
                sizer.observe(len(batch.outcomes), batch.seconds)
                link.release(handout.runs[len(batch.outcomes) :])
                last_traceback = batch.traceback or last_traceback
            elif handout.stop_reason:
                break
            elif handout.waiting_on_caller:
                link.release_own()  # asked for earlier in this thread, and never told
            elif not link.release_orphaned_runs():
                time.sleep(wait.seconds(deadline))
        link.tell(batch.outcomes)
    except BaseException:
        link.leave(guard.admitted(batch.outcomes))
        raise
    return last_traceback
