"""The HTTP server's event loop, which on Windows must outlive a connection that is reset."""

import asyncio
import socket
import sys
from typing import Any

if sys.platform != "win32":
    new_event_loop = asyncio.SelectorEventLoop
else:
    # The selector loop is no way out: on Windows it fails at 512 connections.

    class _PersistentProactor(asyncio.IocpProactor):
        """asyncio closes a listener at any error in accepting, even one that is the caller's."""

        def accept(self, listener: socket.socket) -> "asyncio.Future[Any]":
            return asyncio.ensure_future(self._accept_next(listener))

        async def _accept_next(self, listener: socket.socket) -> Any:
            while True:
                try:
                    connection, address = await super().accept(listener)
                    # The other loops turn Nagle's delay off by themselves.
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                except OSError:
                    if listener.fileno() == -1:
                        raise
                    await asyncio.sleep(0.001)
                else:
                    return connection, address

    def _log_unless_reset(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """Anyone could fill the log with the tracebacks of reset connections."""
        error = context.get("exception")
        # asyncio's own task for a failed accept holds the error too, and nothing awaits it.
        failed_accept = isinstance(error, OSError) and "accept_coro" in repr(context.get("future"))
        if not (failed_accept or isinstance(error, ConnectionError)):
            loop.default_exception_handler(context)

    def new_event_loop() -> asyncio.AbstractEventLoop:
        loop = asyncio.ProactorEventLoop(_PersistentProactor())
        loop.set_exception_handler(_log_unless_reset)
        return loop
