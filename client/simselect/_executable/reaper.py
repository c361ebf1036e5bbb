"""Ends simulators with their children, even after `simselect run` was itself killed outright.

Run as a script, it reads `+PID` and `-PID` lines as simulators start and end. Its input closes
when its parent dies, however that happens, and it then ends those that are left.
"""

import contextlib
import os
import signal
import sys

import psutil


def end_tree(pid: int) -> None:
    """End a running simulator and all that it started."""
    family: list[psutil.Process] = []
    with contextlib.suppress(psutil.Error):
        simulator = psutil.Process(pid)
        family = [simulator, *simulator.children(recursive=True)]
    end_group(pid)
    # Children may have left the process group, and Windows cannot end one.
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.kill()


def end_group(pid: int) -> None:
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


def _watch() -> None:
    running: set[int] = set()
    for line in sys.stdin:
        (running.add if line[0] == "+" else running.discard)(int(line[1:]))
    for pid in running:
        end_tree(pid)


if __name__ == "__main__":
    _watch()
