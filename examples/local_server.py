"""A server that lasts as long as an example does. In real use, run `simselect serve` yourself."""

import re
import subprocess
import sys
from contextlib import contextmanager


@contextmanager
def local_server(database):
    """Yields the address of a new `simselect serve`, on any free port."""
    command = [sys.executable, "-m", "simselect", "serve", "--port", "0", "--storage", database]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            addresses = (re.search(r"grpc://\S+", line) for line in process.stderr)
            if (address := next(filter(None, addresses), None)) is None:
                sys.exit("The server did not start. Run `simselect serve` to see why.")
            yield address[0]
        finally:
            process.terminate()
