"""What runs inside each process of `optimize(workers=N)`."""

import atexit
import contextlib
import gc
import io
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Sequence

import psutil

from simselect._values.run import Run
from simselect._worker.batch import BatchOutcomes, CheckedSimulator, simulate_batch

# How the parent interrupts a run. Windows has no signal to spare.
INTERRUPT: int | None = getattr(signal, "SIGUSR1", None)

_packed = b""
_simulator: CheckedSimulator | None = None
_is_simulating = False
_is_interrupted = False


def begin(packed: bytes, parent: int) -> None:
    global _packed
    _packed = packed
    # Ctrl-C reaches the whole process group, and only the parent knows what to tell first.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if INTERRUPT:
        signal.signal(INTERRUPT, _interrupt)
    atexit.register(_flush_open_files)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def load() -> None:
    global _simulator
    if _simulator is None:
        _simulator = pickle.loads(_packed)


def simulate(runs: Sequence[Run], seconds: float) -> BatchOutcomes:
    global _is_simulating
    load()
    assert _simulator is not None
    try:
        _is_simulating = True
        return simulate_batch(_simulator, () if _is_interrupted else runs, seconds)
    finally:
        _is_simulating = False
        # What a stored run printed is not lost if a later one crashes the process.
        _flush(sys.stdout)


def kill_with_children(pid: int) -> None:
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        for each in [*process.children(recursive=True), process]:
            with contextlib.suppress(psutil.Error):
                each.kill()


def _interrupt(*_: object) -> None:
    global _is_interrupted
    _is_interrupted = True
    if _is_simulating:
        raise KeyboardInterrupt


def _end_with(parent: int) -> None:
    """A parent that was killed leaves nobody to take the results."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    kill_with_children(os.getpid())


def _flush_open_files() -> None:
    """An unpickled function's globals are freed in no set order, which can drop a file's buffer."""
    for each in gc.get_objects():
        if issubclass(type(each), io.TextIOWrapper | io.BufferedWriter | io.BufferedRandom):
            _flush(each)


def _flush(file: object) -> None:
    with contextlib.suppress(AttributeError, OSError, ValueError):
        file.flush()  # type: ignore[attr-defined]
