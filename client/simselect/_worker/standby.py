"""A process that renews leases while its parent cannot, because a simulator holds the GIL.

Run as a script, it reads a line of JSON whenever its parent holds runs under a new name, and
whenever its parent has renewed them all. It loads simselect only once those lines stop coming, so
it is usually small and asleep. Its input closes when its parent ends, however that happens.
"""

import contextlib
import json
import os
import sys
import threading
import time
from collections.abc import Iterable

# A storage, a study's name and uid, and a worker.
Holder = tuple[str, str, str, str]


class Standby:
    """The parent's side. Where no process can be started, it does nothing."""

    def __init__(self, patience: float) -> None:
        """The process steps in after `patience` seconds with no renewal."""
        import subprocess

        self._announced: set[Holder] = set()
        self._process: subprocess.Popen[bytes] | None = None
        # In an application that embeds Python, the executable is the application.
        if not os.path.basename(sys.executable or "").lower().startswith("python"):
            return
        with contextlib.suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable, "-S", "-P", __file__, str(os.getpid()), str(patience)],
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


class _Watch:
    """The script's side."""

    def __init__(self, parent: int, patience: float) -> None:
        self._parent, self._patience = parent, patience
        self._holders: list[Holder] = []
        self._renewed_at = time.monotonic()

    def listen(self) -> None:
        for line in sys.stdin.buffer:
            kind, content = json.loads(line)
            if kind == "path":
                sys.path[:] = content
            elif kind == "holding":
                self._holders = self._holders + content
            else:
                self._holders, self._renewed_at = content, time.monotonic()

    def step_in_when_late(self) -> None:
        while True:
            time.sleep(max(0.0, self._renewed_at + self._patience - time.monotonic()))
            if time.monotonic() >= self._renewed_at + self._patience:
                self._renewed_at = time.monotonic()
                if self._holders:
                    self._renew()

    def _renew(self) -> None:
        import site

        site.main()  # skipped at the start, and an editable install may need it
        import psutil

        from simselect._worker.leases import renew_all_of

        try:
            # A suspended worker is not simulating, so others should get its runs.
            if psutil.Process(self._parent).status() != psutil.STATUS_STOPPED:
                for holder in self._holders:
                    renew_all_of(*holder)
        except psutil.NoSuchProcess:
            os._exit(0)


if __name__ == "__main__":
    _watch = _Watch(int(sys.argv[1]), float(sys.argv[2]))
    threading.Thread(target=_watch.step_in_when_late, daemon=True).start()
    _watch.listen()
    os._exit(0)
