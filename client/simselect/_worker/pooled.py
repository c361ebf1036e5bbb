"""`optimize` on a pool: the caller's thread keeps it full, and tells what comes back."""

import contextlib
import queue
from concurrent.futures import Future

from simselect._values.outputs import Outcome
from simselect._values.run import Run
from simselect._worker.batch import Batch
from simselect._worker.link import Handout, Link
from simselect._worker.pacing import Pace
from simselect._worker.pools import Pool
from simselect._worker.progress import Progress

# Shorter than a lone worker's: runs that wait in a batch are planned without the newest results.
_TASK_SECONDS = 0.03
# For the same reason, batches together hold at most this share of what is spent.
_MOST_OUT = 0.05


class PooledWork:
    def __init__(self, link: Link, pool: Pool, progress: Progress) -> None:
        self._link, self._pool, self._progress = link, pool, progress
        self._pace = Pace(_TASK_SECONDS)
        self._tasks: dict[Future[Batch], list[Run]] = {}
        self._ended: queue.SimpleQueue[Future[Batch]] = queue.SimpleQueue()
        self._untold: list[Outcome] = []
        self._spent = 0
        self._last_traceback = ""

    def run(self) -> str:
        """Returns the traceback of the simulator's last exception, if there was one."""
        try:
            while (stop_reason := self._fill()) is None:
                self._collect(self._pace.pause() if self._idle() else 1.0)
            # Runs under way at a stop are stored, and count if the study is extended.
            while stop_reason == "stopped" and self._tasks:
                self._collect(1.0)
                self._tell()
        except BaseException:
            self._salvage()
            self._link.leave(self._untold)
            raise
        if self._tasks:
            self._salvage()
            self._link.leave(self._untold)
        return self._last_traceback

    def _idle(self) -> int:
        return max(0, self._pool.size() - len(self._tasks))

    def _fill(self) -> str | None:
        """Tell, and give every idle worker a task. Returns the stop reason, if there is one."""
        idle = self._idle()
        if not idle:
            self._tell()
            return None
        size = min(self._pace.batch, int(_MOST_OUT * self._spent / self._pool.size()))
        if size > 1:
            self._submit(self._ask(idle * size, within_stage=True).runs, idle)
            if not (idle := self._idle()):
                return None
        handout = self._ask(idle, within_stage=False)
        self._submit(handout.runs, idle)
        if not (handout.runs or handout.stop_reason):
            if handout.waiting_on_caller and not self._tasks:
                self._link.release_own()  # asked for earlier in this thread, and never told
            else:
                self._link.take_back_strays()
        return handout.stop_reason

    def _ask(self, count: int, *, within_stage: bool) -> Handout:
        handout = self._link.ask(count, telling=self._untold, within_stage=within_stage)
        self._untold, self._spent = [], handout.spent
        self._progress(handout.spent)
        return handout

    def _tell(self) -> None:
        if self._untold:
            self._link.tell(self._untold)
            self._untold = []

    def _submit(self, runs: list[Run], idle: int) -> None:
        for first in range(min(idle, len(runs))):
            self._pace.got_work()
            task = self._pool.submit(runs[first::idle])
            self._tasks[task] = runs[first::idle]
            task.add_done_callback(self._ended.put)

    def _collect(self, timeout: float) -> None:
        with contextlib.suppress(queue.Empty):
            self._take(self._ended.get(timeout=timeout))
            while True:
                self._take(self._ended.get_nowait())

    def _take(self, task: Future[Batch]) -> None:
        runs = self._tasks[task]
        batch = self._batch_of(task, runs)
        self._untold += batch.outcomes
        del self._tasks[task]
        if batch.interrupted:
            raise KeyboardInterrupt
        self._last_traceback = batch.traceback or self._last_traceback
        self._pace.observe(len(batch.outcomes), batch.seconds)
        self._link.release(runs[len(batch.outcomes) :])

    def _batch_of(self, task: Future[Batch], runs: list[Run]) -> Batch:
        if task.cancelled():
            return Batch()
        error = task.exception()
        if error is None:
            return task.result()
        batch, cause = Batch(), self._pool.explain(error)
        # Of several runs, nobody knows which was to blame. They are tried again one by one.
        if len(runs) == 1:
            batch.fail(runs[0], cause)
        return batch

    def _salvage(self) -> None:
        """Keep what has finished, and cancel the rest."""
        for task in self._tasks:
            if not task.cancel() and task.done() and task.exception() is None:
                self._untold += task.result().outcomes
