"""The script that `Standby` starts.

It reads a line of JSON whenever its parent holds runs under a new name, and whenever its parent
has renewed them all. It loads simselect only once those lines stop coming, so it is usually small
and asleep. Its input closes when its parent ends, however that happens.
"""

import contextlib
import json
import os
import sys
import threading
import time
from typing import Any


class _Watch:
    def __init__(self, parent: int, patience: float) -> None:
        self._parent, self._patience = parent, patience
        self._holders: list[list[str]] = []
        self._connections: dict[str, Any] = {}  # by storage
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

        try:
            # A suspended worker is not simulating, so others should get its runs.
            if psutil.Process(self._parent).status() != psutil.STATUS_STOPPED:
                for holder in self._holders:
                    self._renew_all_of(*holder)
        except psutil.NoSuchProcess:
            os._exit(0)

    def _renew_all_of(self, storage: str, study: str, uid: str, worker: str) -> None:
        from simselect._transport.connection import Connection
        from simselect_protos.errors import Error
        from simselect_protos.simselect_pb2 import RenewLeasesRequest

        request = RenewLeasesRequest(study=study, study_uid=uid, worker=worker)
        with contextlib.suppress(Error):
            if storage not in self._connections:
                self._connections[storage] = Connection(storage)
            self._connections[storage].call("RenewLeases", request, patience=0)


if __name__ == "__main__":
    _watch = _Watch(int(sys.argv[1]), float(sys.argv[2]))
    threading.Thread(target=_watch.step_in_when_late, daemon=True).start()
    _watch.listen()
    os._exit(0)
