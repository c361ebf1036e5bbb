"""What gRPC and HTTP do alike around a call: time it, and count and log its errors."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from simselect_protos.errors import Error, StorageError, UnavailableError
from simselect_server.api.service import Service
from simselect_server.metrics import Metrics

log = logging.getLogger("simselect.server")

# A thousand workers that all meet one error must not fill the disk with it.
_QUIET_SECONDS = 10.0
# gRPC carries the text in headers, which clients limit to 8 KB after escaping.
_MOST_ERROR_BYTES = 1500
_LOG_LEVELS = {
    Error.reason: logging.ERROR,
    StorageError.reason: logging.ERROR,
    UnavailableError.reason: logging.ERROR,
    "UNAUTHENTICATED": logging.WARNING,
    "PERMISSION_DENIED": logging.WARNING,
}


class Dispatcher:
    def __init__(self, service: Service) -> None:
        self.service = service
        self.metrics = Metrics(service)
        self._lock = threading.Lock()
        # For each kind of error: when it was last logged, and how many have come since.
        self._logged: dict[tuple[str, str, str], tuple[float, int]] = {}

    def handler(
        self,
        protocol: str,
        call: str,
        decode: Callable[[bytes], Any],
        encode: Callable[[Any], bytes],
    ) -> Callable[[bytes], bytes]:
        """Return a function from request bytes to reply bytes that raises only `Error`."""
        method = self.service.handler(call)
        observe = self.metrics.call_seconds.labels(protocol, call).observe

        def handle(request: bytes) -> bytes:
            started = time.perf_counter()
            try:
                return encode(method(decode(request)))
            except Error as error:
                self.record(protocol, call, error)
                raise
            except MemoryError:
                failure: Error = UnavailableError(
                    f"The server ran out of memory in {call}. Send less at once, or give it more."
                )
                self.record(protocol, call, failure)
            except Exception as defect:
                failure = Error(f"{call} met a defect in the server: see its log.")
                self.record(protocol, call, failure, defect=defect)
            finally:
                observe(time.perf_counter() - started)
            raise failure

        return handle

    def record(
        self,
        protocol: str,
        call: str,
        error: Error,
        peer: str = "",
        defect: Exception | None = None,
    ) -> None:
        """Count and log a call's outcome. `call` is empty if the request was refused early."""
        kind, now = (protocol, call, error.reason), time.monotonic()
        self.metrics.errors.labels(*kind).inc()
        with self._lock:
            logged_at, unlogged = self._logged.get(kind, (now - 2 * _QUIET_SECONDS, 0))
            if now - logged_at < _QUIET_SECONDS:
                self._logged[kind] = (logged_at, unlogged + 1)
                return
            self._logged[kind] = (now, 0)
        log.log(
            _LOG_LEVELS.get(error.reason, logging.INFO),
            "%s over %s%s: %s: %s%s",
            call or "A request",
            protocol,
            f" from {peer}" if peer else "",
            error.reason,
            # One line, whatever a client put in a name.
            "".join(each if each.isprintable() else " " for each in message_of(error)),
            f" ({unlogged:,} more like it since the last line)" if unlogged else "",
            exc_info=defect,
        )


def message_of(error: Error) -> str:
    text = str(error)[:_MOST_ERROR_BYTES]
    return text.encode(errors="replace")[:_MOST_ERROR_BYTES].decode(errors="ignore")
