"""Runs the HTTP application in a thread of its own."""

import os
import socket
import threading

import uvicorn
from starlette.types import ASGIApp

from simselect_protos.errors import UnavailableError
from simselect_server.access import Access, cannot_listen


class HttpServer:
    def __init__(self, application: ASGIApp, access: Access, port: int) -> None:
        self._sockets: list[socket.socket] = []
        for address in access.addresses:
            self._sockets.append(_listen(address, port))
            port = self._sockets[0].getsockname()[1]
        self.port = port
        self._server = uvicorn.Server(
            uvicorn.Config(
                application,
                http="h11",
                loop="asyncio",
                ws="none",
                lifespan="off",
                log_config=None,
                # Its warnings are about malformed requests, with which anyone could fill the log.
                log_level="error",
                access_log=False,
                proxy_headers=False,
                server_header=False,
                # Longer than clients keep an idle connection, so that they are the ones to close.
                timeout_keep_alive=1800,
                ssl_certfile=str(access.tls.certificate) if access.tls else None,
                ssl_keyfile=str(access.tls.key) if access.tls else None,
            )
        )
        self._thread = threading.Thread(
            target=self._server.run, args=[self._sockets], name="simselect-http", daemon=True
        )

    def start(self) -> None:
        self._thread.start()
        while not self._server.started:
            self._thread.join(0.005)
            if not self._thread.is_alive():
                raise UnavailableError("The HTTP server did not start. See the log above.")

    def stop(self, grace_seconds: int) -> None:
        """Takes no more requests, and gives those under way that long to finish."""
        self._server.config.timeout_graceful_shutdown = grace_seconds
        self._server.should_exit = True
        self._thread.join(grace_seconds + 1)


def _listen(address: str, port: int) -> socket.socket:
    # With the protocol named, asyncio turns off Nagle's delay on each connection.
    family, kind, protocol, _, place = socket.getaddrinfo(
        address, port, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP
    )[0]
    listener = socket.socket(family, kind, protocol)
    try:
        if os.name == "posix":  # on Windows it would let two servers share the port
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if address == "::":  # every address, as it is for gRPC
            listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        listener.bind(place)
        listener.listen()
    except OSError:
        listener.close()
        raise cannot_listen(address, port, "--http-port") from None
    return listener
