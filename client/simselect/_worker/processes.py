"""`optimize(workers=N)`: processes of our own, each replaced if the simulator crashes it."""

import contextlib
import os
import pickle
import signal
import threading
import time
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Future

import loky
import psutil

from simselect._values.run import Run
from simselect._worker.batch import Batch, Simulator, simulate_batch
from simselect_protos.errors import SimulatorError

_FILES_A_WORKER = 16


class ProcessPool:
    """An executor for each worker, since one crash breaks all of an executor's tasks."""

    def __init__(self, packed: bytes, output_names: Sequence[str], workers: int) -> None:
        _allow_open_files(_FILES_A_WORKER * workers + 256)
        self._packed, self._output_names, self._size = packed, output_names, workers
        self._all: set[loky.ProcessPoolExecutor] = set()
        self._idle: list[loky.ProcessPoolExecutor] = []

    def check(self) -> None:
        """Start the processes, and raise whatever keeps the simulator from loading in one."""
        self._idle = [self._start() for _ in range(self._size)]
        loading = [executor.submit(_load) for executor in self._idle]
        loading[-1].result()

    def size(self) -> int:
        return self._size

    def submit(self, runs: Sequence[Run]) -> Future[Batch]:
        executor = self._idle.pop() if self._idle else self._start()
        try:
            task: Future[Batch] = executor.submit(_simulate, runs, self._output_names)
        except BrokenExecutor:
            self._all.discard(executor)
            executor.shutdown(wait=False)
            return self.submit(runs)
        task.add_done_callback(lambda _: self._idle.append(executor))
        return task

    def explain(self, error: BaseException) -> BaseException:
        if not isinstance(error, BrokenExecutor):
            return error
        codes = str(error).partition("exit codes of the workers are ")[2].partition("\n")[0]
        ending = f" with {codes.strip('{}. ')}" if codes else ""
        return SimulatorError(f"The simulator's process crashed or was killed{ending}.")

    def close(self) -> None:
        for executor in self._all:
            executor.shutdown(wait=False, kill_workers=True)
        for executor in self._all:
            executor.shutdown(kill_workers=True)

    def _start(self) -> "loky.ProcessPoolExecutor":
        executor = loky.ProcessPoolExecutor(
            1, initializer=_begin, initargs=(self._packed, os.getpid())
        )
        self._all.add(executor)
        return executor


def _allow_open_files(needed: int) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < needed:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))


# The rest runs in the worker processes.

_packed = b""
_simulator: Simulator | None = None


def _begin(packed: bytes, parent: int) -> None:
    global _packed
    _packed = packed
    # Ctrl-C reaches the whole process group, and only the parent knows what to tell first.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that was killed leaves nobody to take the results."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()
    os._exit(1)


def _load() -> None:
    global _simulator
    if _simulator is None:
        _simulator = pickle.loads(_packed)


def _simulate(runs: Sequence[Run], output_names: Sequence[str]) -> Batch:
    _load()
    assert _simulator is not None
    return simulate_batch(_simulator, runs, output_names)
