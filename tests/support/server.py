"""A real `simselect serve` process on loopback."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path


class Server:
    def __init__(self, database, *arguments, env=None):
        self.database, self.arguments, self.env = str(database), list(map(str, arguments)), env
        self.port = 0
        self.http = None  # its URL, given the arguments "--http-port", 0
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name, "log")
        self.start()

    @property
    def storage(self):
        scheme = "grpcs" if "--tls-cert" in self.arguments else "grpc"
        return f"{scheme}://127.0.0.1:{self.port}"

    @property
    def log(self):
        """What it has written since it last started."""
        return self._log.read_text(errors="replace")

    def start(self):
        """After the first time, on the ports that it had."""
        command = [sys.executable, "-m", "simselect", "serve", "--storage", self.database]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*command, "--port", str(self.port), *self.arguments],
                stdout=log,
                stderr=log,
                env=self.env,
            )
        self.port = int(self.wait_for(r"Serving .* at grpcs?://\S+:(\d+)")[1])
        if found := re.search(r"dashboard are at (https?)://\S+:(\d+)", self.log):
            self.http = f"{found[1]}://127.0.0.1:{found[2]}"
            self.arguments[self.arguments.index("--http-port") + 1] = found[2]

    def wait_for(self, pattern):
        deadline = time.monotonic() + 120
        while not (found := re.search(pattern, self.log)):
            assert self.process.poll() is None, self.log
            assert time.monotonic() < deadline, self.log
            time.sleep(0.02)
        return found

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self._folder.cleanup()
