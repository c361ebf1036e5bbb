"""A loopback proxy for one gRPC server, which loses every other reply."""

import socket
import socketserver
import threading
from contextlib import suppress

_DATA_FRAME = 0


class LossyProxy(socketserver.ThreadingTCPServer):
    """A reply leaves the server after its commit. The proxy hangs up in place of passing it on."""

    daemon_threads = True

    def __init__(self, storage):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.target = ("127.0.0.1", int(storage.rpartition(":")[2]))
        self.storage = f"grpc://127.0.0.1:{self.server_address[1]}"
        self.lost = 0
        self.lost_the_last = False
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Relay(socketserver.BaseRequestHandler):
    def handle(self):
        with socket.create_connection(self.server.target) as upstream, suppress(OSError):
            for end in (upstream, self.request):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._pass_requests, args=(upstream,), daemon=True).start()
            with upstream.makefile("rb") as frames:
                self._pass_replies(frames)
            self.request.shutdown(socket.SHUT_RDWR)

    def _pass_requests(self, upstream):
        with suppress(OSError):
            while chunk := self.request.recv(65536):
                upstream.sendall(chunk)
            upstream.shutdown(socket.SHUT_RDWR)

    def _pass_replies(self, frames):
        proxy, passed = self.server, set()
        # An HTTP/2 frame starts with its length (3 bytes), type, flags and stream (4 bytes).
        while len(header := frames.read(9)) == 9:
            body, stream = frames.read(int.from_bytes(header[:3])), header[5:]
            if header[3] == _DATA_FRAME and stream not in passed:
                proxy.lost_the_last = not proxy.lost_the_last
                if proxy.lost_the_last:
                    proxy.lost += 1
                    return
                passed.add(stream)
            self.request.sendall(header + body)
