"""Workers' names, from which a process can tell that an earlier one on its machine has died."""

import contextlib
import itertools
import os
import re
import secrets
import socket
import threading
from collections.abc import Iterable
from functools import cache
from hashlib import blake2b
from pathlib import Path

_thread = threading.local()
_thread_numbers = itertools.count(1)


@cache
def machine() -> str:
    """Return the prefix of the names of workers whose processes this one can look up."""
    # Machines and containers may share a host name, and not their processes.
    marks = b""
    with contextlib.suppress(OSError):
        marks += os.readlink(b"/proc/self/ns/pid")
        marks += Path("/etc/machine-id").read_bytes()
    return f"{socket.gethostname()[:200]}#{blake2b(marks, digest_size=3).hexdigest()}:"


def this_worker() -> str:
    """Return the calling thread's name as a worker."""
    if not hasattr(_thread, "number"):
        _thread.number = next(_thread_numbers)
    return f"{_process(os.getpid())}/{_thread.number}"


def timed_worker() -> str:
    """Return the name that holds runs with an explicit lease, which outlive their process."""
    return f"{_process(os.getpid())}/timed"


def dead_among(workers: Iterable[str]) -> set[str]:
    """Return those that are known to have died. Each process is looked up once."""
    on_this_machine = re.compile(rf"({re.escape(machine())}([0-9]{{1,9}})\.\w+)/[0-9]+")
    has_died = cache(_has_died)
    names = filter(None, map(on_this_machine.fullmatch, workers))
    return {name[0] for name in names if has_died(name[1], int(name[2]))}


def _has_died(process: str, pid: int) -> bool:
    import psutil

    if pid == os.getpid():
        return process != _process(pid)
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
    except psutil.Error:
        return False


@cache
def _process(pid: int) -> str:
    # The random part tells this process from a dead one that had its number.
    return f"{machine()}{pid}.{secrets.token_hex(3)}"
