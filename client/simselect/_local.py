"""The server's code in this process. No other module of the client imports it."""

from pathlib import Path
from typing import Any

from simselect._connection import Storage, is_remote, resolve
from simselect_protos.calls import CALLS
from simselect_protos.errors import InvalidArgumentError
from simselect_server.api.service import Service


class Embedded:
    def __init__(self, storage: str) -> None:
        service = Service(storage)
        self._handlers = {name: service.handler(name) for name in CALLS}

    def call(self, name: str, request: Any, timeout: float) -> Any:
        return self._handlers[name](request)


def serve(
    storage: Storage,
    host: str,
    port: int,
    http_port: int | None,
    token_file: Path | None,
    tls_cert: Path | None,
    tls_key: Path | None,
    insecure: bool,
) -> None:
    from simselect_server import serving
    from simselect_server.access import Access, Tls, Token

    access = Access.of(host, Token.find(token_file), Tls.find(tls_cert, tls_key), insecure=insecure)
    serving.serve(_database(storage, "serve"), access, port, http_port)


def backup(storage: Storage, destination: Path) -> None:
    from simselect_server.storage.backup import backup

    backup(_database(storage, "backup"), destination)


def _database(storage: Storage, command: str) -> str:
    resolved = resolve(storage)
    if is_remote(resolved):
        raise InvalidArgumentError(
            f"`{command}` needs the database itself, but the storage is a server's address. "
            "Run it on the server's machine, with --storage FILE."
        )
    return resolved
