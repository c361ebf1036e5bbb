"""Studies' pages are made in a process of their own, which reads the database for itself.

In the server's process, drawing would hold the interpreter's lock, and assessing would hold the
study's, and both would keep workers waiting. The process starts with the first page, and ends when
the server does or when nobody has looked for a while.
"""

import contextlib
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable

from simselect_protos.errors import Error, UnavailableError
from simselect_server.api.service import Service
from simselect_server.web.dashboard.page_request import PageRequest

log = logging.getLogger("simselect.server")

_IDLE_SECONDS = 600.0


class PageRenderer:
    """Has pages drawn in a second process. It is not thread-safe."""

    def __init__(self, service: Service) -> None:
        location = service.cache.database.location
        self._service = service
        self._storage = location.url.render_as_string(False) if location.url else str(location)
        self._process: subprocess.Popen[bytes] | None = None
        self._in_process: Callable[[PageRequest], bytes] | None = None

    def make(self, request: PageRequest) -> bytes:
        if self._storage == ":memory:":  # no other process can read it
            self._in_process = self._in_process or _maker(self._service)
            return self._in_process(request)
        for _ in range(2):  # it may have ended since the last page
            try:
                reply = self._exchange(request)
            except (OSError, EOFError, pickle.UnpicklingError):
                self._discard()
                continue
            if isinstance(reply, Error):
                raise reply
            return reply
        raise UnavailableError(
            "The dashboard's process ended while it made this page. Studies are not affected. "
            "See the server's log, and check that the machine has memory to spare."
        )

    def _exchange(self, request: PageRequest) -> bytes | Error:
        if self._process is None:
            self._process = subprocess.Popen(
                # -P keeps the files of the current folder from being imported.
                [sys.executable, "-P", "-c", f"from {__name__} import main; main()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            )
        assert self._process.stdin
        assert self._process.stdout
        # Not in the command, where other users could read a password.
        pickle.dump((self._storage, request), self._process.stdin)
        self._process.stdin.flush()
        reply: bytes | Error = pickle.load(self._process.stdout)
        return reply

    def _discard(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            with contextlib.suppress(OSError):
                process.communicate()


def _maker(service: Service) -> Callable[[PageRequest], bytes]:
    from simselect_server.web.dashboard.pages import Pages  # loads matplotlib

    return Pages(service).make


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    make = None
    with contextlib.ExitStack() as cleanup, contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            idle = threading.Timer(_IDLE_SECONDS, os._exit, [0])
            idle.daemon = True
            idle.start()
            storage, request = pickle.load(sys.stdin.buffer)
            idle.cancel()
            make = make or _maker(cleanup.enter_context(contextlib.closing(Service(storage))))
            pickle.dump(_attempt(make, request), replies)
            replies.flush()


def _attempt(make: Callable[[PageRequest], bytes], request: PageRequest) -> bytes | Error:
    try:
        return make(request)
    except Error as error:
        return error
    except Exception:
        log.exception("The page of study %r could not be made", request.study)
        return Error(
            "This page could not be made. The study is not affected. See the server's log."
        )
