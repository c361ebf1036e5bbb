"""What `optimize` runs tasks on: the user's executor or Dask client."""

import os
import pickle
import time
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Future
from functools import cached_property, lru_cache
from typing import Any, Protocol

import cloudpickle

from simselect._values.run import Run
from simselect._worker.batch import Batch, Simulator, simulate_batch
from simselect_protos.errors import InvalidArgumentError, SimulatorError

_RECOUNT_SECONDS = 2.0


class Pool(Protocol):
    def size(self) -> int:
        """How many tasks it runs at once."""

    def submit(self, runs: Sequence[Run]) -> Future[Batch]: ...

    def explain(self, error: BaseException) -> BaseException:
        """Why a task was lost, as its run's failure. Raises if the pool cannot go on."""


class ExecutorPool:
    def __init__(
        self, executor: Any, simulate: Simulator, output_names: Sequence[str], workers: int | None
    ) -> None:
        if not hasattr(executor, "submit"):
            raise InvalidArgumentError(
                f"executor is {executor!r:.80}. Give a concurrent.futures executor or Dask client."
            )
        is_dask = hasattr(executor, "get_executor")
        self._executor = executor.get_executor(pure=False) if is_dask else executor
        self._dask: Any = None if workers else getattr(self._executor, "_client", None)
        self._simulate, self._output_names = Portable(simulate), output_names
        # Executors have no public way to tell their size.
        self._size: int = workers or getattr(executor, "_max_workers", 0) or os.cpu_count() or 1
        self._counted_at = -_RECOUNT_SECONDS

    def size(self) -> int:
        if (
            hasattr(self._dask, "nthreads")
            and time.monotonic() - self._counted_at > _RECOUNT_SECONDS
        ):
            # With no worker yet, one task waits, which makes an adaptive cluster grow.
            self._size = max(1, sum(self._dask.nthreads().values()))
            self._counted_at = time.monotonic()
        return self._size

    def submit(self, runs: Sequence[Run]) -> Future[Batch]:
        try:
            task: Future[Batch] = self._executor.submit(
                _simulate_on_executor, _Task(self._simulate, runs, self._output_names)
            )
        except RuntimeError as error:  # broken, or shut down
            raise _cannot_go_on(error) from error
        return task

    def explain(self, error: BaseException) -> BaseException:
        if isinstance(error, BrokenExecutor):
            raise _cannot_go_on(error) from error
        return error


class Portable:
    """A simulator that plain pickle can send, even a lambda, and that a process unpacks once."""

    def __init__(self, simulate: Simulator) -> None:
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
    """One opaque argument, since Dask takes lists and dataclasses apart."""

    def __init__(
        self, simulate: Portable, runs: Sequence[Run], output_names: Sequence[str]
    ) -> None:
        self.simulate, self.runs, self.output_names = simulate, runs, output_names


def _simulate_on_executor(task: _Task) -> Batch:
    return simulate_batch(task.simulate.simulate, task.runs, task.output_names)


def _cannot_go_on(error: BaseException) -> SimulatorError:
    return SimulatorError(
        f"The executor cannot go on ({error}). All finished runs are stored: call optimize "
        "again with a new one, or with workers=N, which outlives a simulator's crash."
    )
