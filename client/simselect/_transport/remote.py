"""The service over gRPC."""

import os
import re
from pathlib import Path
from typing import Any

import grpc
from google.rpc import error_details_pb2
from grpc_status import rpc_status

from simselect_protos import errors, limits
from simselect_protos.calls import CALLS, SERVICE_NAME

_ADDRESS = re.compile(r"(grpcs?)://([\w.-]+|\[[\w:.%]+\])(?::([0-9]{1,5}))?/?", re.IGNORECASE)
_DEFAULT_PORT = 50051
_OPTIONS = [
    # `http_proxy` would divert even localhost.
    ("grpc.enable_http_proxy", 0),
    # Channels that shared a connection would share its back-off too.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 2000),
    # Notices a server whose machine went away in the middle of a call.
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.max_receive_message_length", limits.MESSAGE_BYTES),
    ("grpc.enable_retries", 0),
    ("grpc.service_config_disable_resolution", 1),
]
_PASSING = {
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.DEADLINE_EXCEEDED,
    grpc.StatusCode.CANCELLED,
}


class Remote:
    def __init__(self, storage: str) -> None:
        parts = _ADDRESS.fullmatch(storage)
        if parts is None or int(parts[3] or 0) > 65535:
            # Not quoted, since it may hold a secret.
            raise errors.InvalidArgumentError(
                "The server's address cannot be read. Write it as grpc://HOST:PORT, or with TLS "
                "as grpcs://HOST:PORT. A token goes in SIMSELECT_TOKEN."
            )
        self._storage = storage
        target = f"dns:///{parts[2]}:{parts[3] or _DEFAULT_PORT}"
        if parts[1].lower() == "grpcs":
            credentials = grpc.ssl_channel_credentials(_file_named_in("SIMSELECT_CA_FILE"))
            self._channel = grpc.secure_channel(target, credentials, _OPTIONS)
        else:
            self._channel = grpc.insecure_channel(target, _OPTIONS)
        token = _token()
        self._metadata = (("authorization", f"Bearer {token}"),) if token else None
        self._methods: dict[str, Any] = {
            name: self._channel.unary_unary(
                f"/{SERVICE_NAME}/{name}", call.request.SerializeToString, call.response.FromString
            )
            for name, call in CALLS.items()
        }

    def call(self, name: str, request: Any, timeout: float) -> Any:
        try:
            return self._methods[name](request, timeout=timeout, metadata=self._metadata)
        except grpc.RpcError as failure:
            raise self._explain(name, failure) from None

    def _explain(self, name: str, failure: Any) -> errors.Error:
        code, details = failure.code(), failure.details() or ""
        status = rpc_status.from_call(failure)
        for detail in status.details if status else ():
            info = error_details_pb2.ErrorInfo()
            if detail.Unpack(info) and info.domain == errors.DOMAIN:
                return errors.BY_REASON.get(info.reason, errors.Error)(details)
        if code in _PASSING:
            cause = details.rpartition("last error: ")[2].removeprefix("UNKNOWN: ")
            return errors.UnavailableError(
                f"Cannot reach the server at {self._storage} ({cause:.200}). Start it with "
                "`simselect serve`, or check the address, and that it is grpcs:// only with TLS."
            )
        if code == grpc.StatusCode.RESOURCE_EXHAUSTED:
            return errors.LimitError("The message is past the limit of 64 MB. Send less at once.")
        if code == grpc.StatusCode.UNIMPLEMENTED:
            return errors.Error(
                f"The server at {self._storage} does not know the call {name}. "
                "Check that it is a simselect server, and upgrade it."
            )
        return errors.Error(f"The server at {self._storage} answered {code.name}: {details}")


def _token() -> str:
    from_file = _file_named_in("SIMSELECT_TOKEN_FILE") or b""
    token = (os.environ.get("SIMSELECT_TOKEN") or from_file.decode("utf-8-sig", "replace")).strip()
    if not (token.isascii() and token.isprintable()):
        raise errors.InvalidArgumentError("The token is not one line of ASCII. Check its source.")
    return token


def _file_named_in(variable: str) -> bytes | None:
    name = os.environ.get(variable)
    try:
        return Path(name).read_bytes() if name else None
    except OSError as error:
        raise errors.InvalidArgumentError(
            f"{variable} names {name}, which cannot be read ({error.strerror}). Check the path."
        ) from None
