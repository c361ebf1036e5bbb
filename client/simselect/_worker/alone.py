"""`optimize` with one worker, in the caller's own thread."""

import time

from simselect._worker.batch import Batch, Simulator
from simselect._worker.link import Link
from simselect._worker.pacing import Pace
from simselect._worker.progress import Progress


def work_alone(link: Link, simulate: Simulator, progress: Progress) -> str:
    """Returns the traceback of the simulator's last exception, if there was one."""
    pace, batch, last_traceback = Pace(), Batch(), ""
    try:
        while True:
            handout = link.ask(pace.batch, telling=batch.outcomes, within_stage=True)
            batch = Batch()
            progress(handout.spent)
            if handout.runs:
                pace.got_work()
                batch.simulate(simulate, handout.runs, link.output_names)
                pace.observe(len(batch.outcomes), batch.seconds)
                link.release(handout.runs[len(batch.outcomes) :])
                last_traceback = batch.traceback or last_traceback
            elif handout.stop_reason:
                return last_traceback
            elif handout.waiting_on_caller:
                link.release_own()  # asked for earlier in this thread, and never told
            elif not link.take_back_strays():
                time.sleep(pace.pause())
    except BaseException:
        link.leave(batch.outcomes)
        raise
