"""`Study.optimize`: checks the model, and chooses where the simulator runs."""

import math
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import cached_property
from typing import Any

from simselect._values.info import StudyInfo
from simselect._values.run import Run
from simselect._worker import leases
from simselect._worker.alone import work_alone
from simselect._worker.batch import BatchOutcomes, CheckedSimulator, Simulator
from simselect._worker.link import Link
from simselect._worker.model.guard import ModelGuard
from simselect._worker.pooled import PooledWork
from simselect._worker.pools import ExecutorPool, Pool, Portable
from simselect._worker.progress import after_spent, progress_bar, say
from simselect_protos import simselect_pb2 as pb


class Optimization(ExitStack):
    """One call of `optimize`. Leaving the context ends the processes that it started."""

    def __init__(
        self, link: Link, simulate: Simulator, workers: int, executor: Any, accepts_change: bool
    ) -> None:
        super().__init__()
        self._link, self._workers, self._executor = link, workers, executor
        self._simulate = CheckedSimulator(simulate, link.output_names)
        self._guard = ModelGuard(link, simulate, self._repeat, accepts_change)
        self.callback(leases.rest)
        self.callback(self._guard.remember)

    def check_model(self, info: StudyInfo) -> list[str]:
        """Say that the study is resumed, and raise ConflictError if its model has changed.

        Return the warnings that the result should carry.
        """
        if info.spent:
            is_over = info.finished and info.stop_reason != "failed"
            ending = ", where it had finished" if is_over else ""
            say(f"Resuming study {info.name!r} at {info.spent:,}{after_spent(info)}{ending}.")
            self._guard.check(is_finished=is_over)
        return [self._guard.warning] if self._guard.warning else []

    def work(self, info: StudyInfo, progress: bool | None, deadline: float) -> str:
        """Return the traceback of the simulator's last exception, if there was one."""
        pool = self._pool
        with progress_bar(info, progress) as show:
            if pool is None:
                traceback = work_alone(self._link, self._simulate, self._guard, show, deadline)
            else:
                traceback = PooledWork(self._link, pool, self._guard, show, deadline).run()
            self._guard.finish()
            if deadline < math.inf:  # the last results were told with no ask
                request = pb.GetStudyRequest(study=info.name, study_uid=self._link.uid)
                show(self._link.connection.call("GetStudy", request).study.spent)
        return traceback

    @cached_property
    def _pool(self) -> Pool | None:
        """The pool of workers, made on first use, or None to work in the caller's own thread."""
        if self._executor is not None:
            size = self._workers if self._workers > 1 else None
            return ExecutorPool(self._executor, self._simulate, size)
        return _own_pool(self, self._simulate, self._workers) if self._workers > 1 else None

    def _repeat(self, runs: Sequence[Run]) -> BatchOutcomes:
        batch = BatchOutcomes()
        if self._pool is None:
            batch.simulate(self._simulate, runs, math.inf)
            return batch
        task = self._pool.submit(runs, math.inf)
        try:
            batch = task.result()
        except Exception as error:
            self._pool.explain(error)
        if batch.interrupted:
            raise KeyboardInterrupt
        return batch


def _own_pool(stack: ExitStack, simulate: CheckedSimulator, workers: int) -> Pool:
    from simselect._worker.processes import ProcessPool

    try:
        with ExitStack() as attempt:
            processes = ProcessPool(Portable(simulate).packed, workers)
            attempt.enter_context(closing(processes)).check()
            stack.push(attempt.pop_all())
        return processes
    except Exception as error:
        warnings.warn(
            f"The simulator cannot be sent to other processes ({error!r:.200}), so it runs in "
            f"{workers} threads. Those share a core and all global state, such as random.seed. "
            "Open files, locks and connections inside the simulator to use processes.",
            stacklevel=6,
        )
    threads = ThreadPoolExecutor(workers)
    stack.callback(threads.shutdown, wait=False)
    return ExecutorPool(threads, simulate, workers)
