"""Calls from a forked child, made for it by a fresh process.

Once a process has used gRPC, the library hangs in its forked children, as in a
`multiprocessing.Pool` on Linux.
"""

import pickle
import signal
import subprocess
import sys
import threading
import weakref
from typing import Any

from simselect_protos.calls import CALLS
from simselect_protos.errors import Error, UnavailableError


class Relay:
    def __init__(self, storage: str) -> None:
        self._storage = storage
        self._lock = threading.Lock()
        self._helper: subprocess.Popen[bytes] | None = None

    def call(self, name: str, request: Any, timeout: float) -> Any:
        with self._lock:
            helper = self._helper = self._helper or self._start()
            assert helper.stdin
            assert helper.stdout
            try:
                pickle.dump(
                    (self._storage, name, request.SerializeToString(), timeout), helper.stdin
                )
                helper.stdin.flush()
                reply = pickle.load(helper.stdout)
            except BaseException as error:
                # Its next reply would belong to this call.
                self._helper = None
                _end(helper)
                if isinstance(error, OSError | EOFError):
                    raise UnavailableError(
                        "The process that makes this forked child's calls has ended. "
                        "Start workers with the method 'spawn', or use optimize(workers=N)."
                    ) from None
                raise
        if isinstance(reply, Error):
            raise reply
        return CALLS[name].response.FromString(reply)

    def close(self) -> None:
        if self._helper is not None:
            _end(self._helper)

    def _start(self) -> "subprocess.Popen[bytes]":
        program = f"import sys; sys.path[:] = {sys.path!r}; import {__name__} as r; r.relay()"
        pipe = subprocess.PIPE
        helper = subprocess.Popen([sys.executable, "-c", program], stdin=pipe, stdout=pipe)
        weakref.finalize(self, _end, helper)
        return helper


def relay() -> None:
    """The helper's whole life: it ends when its standard input does."""
    from simselect._transport.remote import Remote

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    remote = None
    while sys.stdin.buffer.peek():  # type: ignore[union-attr]
        storage, name, request, timeout = pickle.load(sys.stdin.buffer)
        try:
            remote = remote or Remote(storage)
            reply = remote.call(name, CALLS[name].request.FromString(request), timeout)
            pickle.dump(reply.SerializeToString(), sys.stdout.buffer)
        except Error as error:
            pickle.dump(error, sys.stdout.buffer)
        sys.stdout.buffer.flush()


def _end(helper: "subprocess.Popen[bytes]") -> None:
    helper.kill()
    helper.wait()
