"""`simselect serve`: opens the database, listens, and stops cleanly on a signal."""

import logging
import signal
import threading

from simselect_server.access import Access
from simselect_server.api.service import Service
from simselect_server.rpc.server import GrpcServer
from simselect_server.web.app import application
from simselect_server.web.server import HttpServer

log = logging.getLogger("simselect.server")

_STOP_GRACE_SECONDS = 10


def serve(storage: str, host: str, port: int, http_port: int | None) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    log.setLevel(logging.INFO)
    stopping = threading.Event()
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(signal_number, lambda *_: stopping.set())
    host = f"[{host}]" if ":" in host and not host.startswith("[") else host
    service = Service(storage, served=True)
    server = GrpcServer(service, f"{host}:{port}")
    service.cache.database.open()
    server.start()
    if http_port is not None:
        access = Access.of(host, None, None, insecure=False)
        http = HttpServer(application(service), access, http_port)
        http.start()
        log.info("HTTP and the dashboard are at %s", access.url("http", http.port))
    log.info("Serving %s at grpc://%s:%d", service.cache.database.location, host, server.port)
    # Windows delivers no signal during a wait that has no timeout.
    while not stopping.wait(0.5):
        pass
    server.stop(_STOP_GRACE_SECONDS)
    service.close()
    log.info("Stopped")
