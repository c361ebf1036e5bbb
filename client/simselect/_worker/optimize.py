"""`Study.optimize`: chooses where the simulator runs."""

import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any

from simselect._worker.alone import work_alone
from simselect._worker.batch import Simulator
from simselect._worker.link import Link
from simselect._worker.pooled import PooledWork
from simselect._worker.pools import ExecutorPool, Pool, Portable
from simselect._worker.progress import Progress


def work(link: Link, simulate: Simulator, workers: int, executor: Any, progress: Progress) -> str:
    """To the study's end. Returns the traceback of the simulator's last exception, if any."""
    if executor is None and workers == 1:
        return work_alone(link, simulate, progress)
    with ExitStack() as stack:
        if executor is None:
            pool = _own_pool(stack, simulate, link.output_names, workers)
        else:
            pool = ExecutorPool(
                executor, simulate, link.output_names, workers if workers > 1 else None
            )
        return PooledWork(link, pool, progress).run()


def _own_pool(
    stack: ExitStack, simulate: Simulator, output_names: Sequence[str], workers: int
) -> Pool:
    from simselect._worker.processes import ProcessPool

    try:
        processes = ProcessPool(Portable(simulate).packed, output_names, workers)
        stack.enter_context(closing(processes)).check()
        return processes
    except Exception as error:
        stack.close()
        warnings.warn(
            f"The simulator cannot be sent to other processes ({error!r:.200}), so it runs in "
            f"{workers} threads. Those share a core and all global state, such as random.seed. "
            "Open files, locks and connections inside the simulator to use processes.",
            stacklevel=4,
        )
    threads = ThreadPoolExecutor(workers)
    stack.callback(threads.shutdown, wait=False)
    return ExecutorPool(threads, simulate, output_names, workers)
