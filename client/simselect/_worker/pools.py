"""What `optimize` runs tasks on: the user's executor or Dask client."""

import os
import pickle
import time
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future
from functools import cached_property, lru_cache
from typing import Any, Protocol

import cloudpickle

from simselect._values.run import Run
from simselect._worker.batch import BatchOutcomes, CheckedSimulator, simulate_batch
from simselect_protos.errors import InvalidArgumentError, SimulatorError

_RECOUNT_SECONDS = 2.0


class Pool(Protocol):
    def size(self) -> int:
        """How many tasks it runs at once."""

    def submit(self, runs: Sequence[Run], seconds: float) -> Future[BatchOutcomes]:
        """Simulate the runs in one task, which starts none of them after `seconds`."""

    def cancel_if_waiting(self, task: Future[BatchOutcomes]) -> None:
        """Cancel a task that has not started."""

    def cancel(self, task: Future[BatchOutcomes]) -> None:
        """Cancel a task whose results are no longer wanted, even if it has started."""

    def explain(self, error: BaseException) -> BaseException:
        """Return the failure to record for a lost task, or raise if the pool cannot go on."""


class ExecutorPool:
    def __init__(self, executor: Any, simulate: CheckedSimulator, workers: int | None) -> None:
        if not hasattr(executor, "submit"):
            raise InvalidArgumentError(
                f"executor is {executor!r:.80}. Give a concurrent.futures executor or Dask client."
            )
        self._executor = executor
        if hasattr(executor, "get_executor"):
            self._executor = executor.get_executor(pure=False)
        self._dask: Any = getattr(self._executor, "_client", None)
        if not hasattr(self._dask, "nthreads"):
            self._dask = None
        self._simulate, self._is_sized = Portable(simulate), bool(workers)
        # Executors have no public way to tell their size.
        self._size: int = workers or getattr(executor, "_max_workers", 0) or os.cpu_count() or 1
        self._counted_at = -_RECOUNT_SECONDS

    def size(self) -> int:
        self._check_dask_is_open()
        is_due = time.monotonic() - self._counted_at > _RECOUNT_SECONDS
        if self._dask and is_due and not self._is_sized:
            # With no worker yet, one task waits, which makes an adaptive cluster grow.
            self._size = max(1, self._dask_threads())
            self._counted_at = time.monotonic()
        return self._size

    def submit(self, runs: Sequence[Run], seconds: float) -> Future[BatchOutcomes]:
        try:
            task: Future[BatchOutcomes] = self._executor.submit(
                _simulate_on_executor, _Task(self._simulate, runs, seconds)
            )
        except Exception as error:
            self._check_dask_is_open()
            if isinstance(error, RuntimeError):  # broken, or shut down
                raise _cannot_go_on(error) from error
            raise
        return task

    def cancel_if_waiting(self, task: Future[BatchOutcomes]) -> None:
        # Dask does not say which tasks have started, and would cancel those too.
        if not (self._dask and self._dask_threads()):
            task.cancel()

    def cancel(self, task: Future[BatchOutcomes]) -> None:
        task.cancel()

    def explain(self, error: BaseException) -> BaseException:
        self._check_dask_is_open()
        # The simulator's own errors come back inside a batch, so these are the executor's.
        if isinstance(error, BrokenExecutor | CancelledError | OSError):
            raise _cannot_go_on(error) from error
        return error

    def _dask_threads(self) -> int:
        try:
            return int(sum(self._dask.nthreads().values()))
        except Exception as error:  # a lost scheduler shows as errors of several kinds
            raise _cannot_go_on(f"Dask's scheduler does not answer: {error}") from error

    def _check_dask_is_open(self) -> None:
        if self._dask and self._dask.status != "running":
            raise _cannot_go_on("the Dask client is closed, or has lost its scheduler")


class Portable:
    """A simulator that plain pickle can send, even a lambda, and that a process unpacks once."""

    def __init__(self, simulate: CheckedSimulator) -> None:
        self.simulate = simulate

    @cached_property
    def packed(self) -> bytes:
        packed: bytes = cloudpickle.dumps(self.simulate)
        return packed

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self.packed,)


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Portable:
    return Portable(pickle.loads(packed))


class _Task:
    """A task's arguments as one opaque object, since Dask takes lists and dataclasses apart."""

    def __init__(self, simulate: Portable, runs: Sequence[Run], seconds: float) -> None:
        self.simulate, self.runs, self.seconds = simulate, runs, seconds


def _simulate_on_executor(task: _Task) -> BatchOutcomes:
    return simulate_batch(task.simulate.simulate, task.runs, task.seconds)


def _cannot_go_on(error: object) -> SimulatorError:
    return SimulatorError(
        f"The executor cannot go on ({error}). All finished runs are stored: call optimize "
        "again with a new one, or with workers=N, which outlives a simulator's crash."
    )
