"""The least that a durable service can do: one bare gRPC call and one SQLite commit."""

import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc


@contextmanager
def floor_step(path):
    command = [sys.executable, "-m", __name__, str(path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:
        address = f"127.0.0.1:{int(server.stdout.readline())}"
        with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
            store = channel.unary_unary("/Floor/Store")
            yield lambda: len(store(b"1"))


def serve(path):
    database = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    database.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE results (value)"
    )

    def store(request, context):
        database.execute("INSERT INTO results VALUES (?)", (request,))
        return request

    server = grpc.server(ThreadPoolExecutor(4))
    handlers = {"Store": grpc.unary_unary_rpc_method_handler(store)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Floor", handlers)])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    print(port, flush=True)
    sys.stdin.read()
    server.stop(0)


if __name__ == "__main__":
    serve(sys.argv[1])
