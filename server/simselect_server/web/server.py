"""Runs the HTTP application in a thread of its own."""

import asyncio
import socket
import threading

import uvicorn
from starlette.types import ASGIApp

from simselect_protos.errors import UnavailableError
from simselect_server.access import Access, listen
from simselect_server.web.event_loop import new_event_loop


class HttpServer:
    def __init__(self, application: ASGIApp, access: Access, port: int) -> None:
        self._sockets: list[socket.socket] = []
        for address in access.addresses:
            self._sockets.append(listen(address, port, "--http-port"))
            port = self._sockets[0].getsockname()[1]
        self.port = port
        self._server = uvicorn.Server(
            uvicorn.Config(
                application,
                http="h11",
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
        self._thread = threading.Thread(target=self._serve, name="simselect-http", daemon=True)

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

    def _serve(self) -> None:
        with asyncio.Runner(loop_factory=new_event_loop) as runner:
            runner.run(self._server.serve(self._sockets))
