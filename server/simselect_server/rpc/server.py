"""A gRPC server for the service, with health checks and reflection."""

import logging
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NoReturn

import grpc
from google.protobuf.any_pb2 import Any as AnyMessage
from google.protobuf.message import DecodeError
from google.rpc import code_pb2, error_details_pb2, status_pb2
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from grpc_status import rpc_status

from simselect_protos import errors, limits
from simselect_protos.calls import CALLS, SERVICE_NAME
from simselect_server.api.service import Service

log = logging.getLogger("simselect.server")

_THREADS = 32
# Error texts travel in headers, which clients limit to 8 KB after escaping.
_MOST_ERROR_BYTES = 1500


class GrpcServer:
    def __init__(self, service: Service, address: str) -> None:
        self._server = grpc.server(
            ThreadPoolExecutor(_THREADS, thread_name_prefix="simselect-rpc"),
            options=[
                # Otherwise a second server silently shares a busy port.
                ("grpc.so_reuseport", 0),
                ("grpc.max_receive_message_length", limits.MESSAGE_BYTES),
                # Clients ping during a long call, to notice a server that went away.
                ("grpc.http2.min_ping_interval_without_data_ms", 10_000),
            ],
        )
        handlers = {call: _handler(service, call) for call in CALLS}
        self._server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(SERVICE_NAME, handlers)]
        )
        self._health = health.HealthServicer()
        self._health.set(SERVICE_NAME, health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        reflection.enable_server_reflection(
            [SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME], self._server
        )
        try:
            self.port = self._server.add_insecure_port(address)
        except RuntimeError:
            raise errors.UnavailableError(
                f"Cannot listen on {address}: the port is in use, or the address is not this "
                "machine's. Choose another with --port or --host."
            ) from None

    def start(self) -> None:
        self._server.start()

    def stop(self, grace_seconds: float) -> None:
        """Calls under way get that long to finish."""
        self._health.enter_graceful_shutdown()
        self._server.stop(grace_seconds).wait()


def _handler(service: Service, call: str) -> "grpc.RpcMethodHandler[Any, Any]":
    method, parse = service.handler(call), CALLS[call].request.FromString

    # It takes bytes: gRPC's own parsing would answer a malformed request with INTERNAL.
    def handle(request: bytes, context: grpc.ServicerContext) -> Any:
        try:
            return method(parse(request)).SerializeToString()
        except DecodeError:
            message = f"The request is not a valid {call}Request. Check the client's contract."
            _abort(context, errors.InvalidArgumentError(message))
        except errors.Error as error:
            _abort(context, error)
        except Exception:
            log.exception("%s failed", call)
            _abort(context, errors.Error(f"{call} met a defect in the server: see its log."))

    return grpc.unary_unary_rpc_method_handler(handle)


def _abort(context: grpc.ServicerContext, error: errors.Error) -> NoReturn:
    if isinstance(error, errors.StorageError):
        log.error("%s", error)
    detail = AnyMessage()
    detail.Pack(error_details_pb2.ErrorInfo(reason=error.reason, domain=errors.DOMAIN))
    text = str(error).encode(errors="replace")[:_MOST_ERROR_BYTES].decode(errors="ignore")
    status = status_pb2.Status(
        code=code_pb2.Code.Value(error.status), message=text, details=[detail]
    )
    context.abort_with_status(rpc_status.to_status(status))
