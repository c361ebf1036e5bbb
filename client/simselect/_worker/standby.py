"""Starts a process that renews leases while this one cannot, because a simulator holds the GIL."""

import contextlib
import json
import os
import sys
from collections.abc import Iterable

# A storage, a study's name and uid, and a worker.
Holder = tuple[str, str, str, str]

_SCRIPT = os.path.join(os.path.dirname(__file__), "standby_process.py")


class Standby:
    """A handle on the standby process. Where none can be started, it does nothing."""

    def __init__(self, patience: float) -> None:
        """Start a process that renews the leases after `patience` seconds with no renewal."""
        import subprocess

        self._announced: set[Holder] = set()
        self._process: subprocess.Popen[bytes] | None = None
        # In an application that embeds Python, the executable is the application.
        if not os.path.basename(sys.executable or "").lower().startswith("python"):
            return
        with contextlib.suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable, "-S", "-P", _SCRIPT, str(os.getpid()), str(patience)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,  # Ctrl-C is for the parent
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        self._send("path", list(map(str, sys.path)))

    @property
    def is_alive(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def announce(self, holder: Holder) -> None:
        if holder not in self._announced:
            self._announced.add(holder)
            self._send("holding", [holder])

    def note_renewal(self, holders: Iterable[Holder]) -> None:
        self._announced = set(holders)
        self._send("renewed", list(self._announced))

    def close_pipe(self) -> None:
        if self._process and self._process.stdin:
            self._process.stdin.close()

    def end(self) -> None:
        if self._process:
            self._process.kill()
            self.close_pipe()
            self._process.wait()

    def _send(self, kind: str, content: object) -> None:
        if self._process and self._process.stdin:
            with contextlib.suppress(OSError, ValueError):
                self._process.stdin.write(json.dumps([kind, content]).encode() + b"\n")
