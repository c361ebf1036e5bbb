"""Times the refusal of a request past each limit, by a server that is capped at 1 GB. Linux only.

python -m benchmarks.server.limits
"""

import json
import re
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.server import record
from simselect_protos import simselect_pb2 as pb
from simselect_protos.calls import CALLS
from simselect_protos.values import write_named
from simselect_server.web import codec
from tests.support.server import Server
from tests.support.wire import Grpc, Http

CAP_BYTES = 10**9
FULL = 64 * 2**20 - 200  # a message that its size alone does not rule out


class Case(NamedTuple):
    name: str
    call: str
    named: str  # what the refusal must say, as a pattern
    protobuf: Callable[[], bytes] | None
    json: Callable[[], bytes] | None


def field(number, content):
    """A field of protobuf's wire format that has a length."""
    head, length = [number << 3 | 2], len(content)
    while length > 0x7F:
        head.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes([*head, length]) + content


def flood(item, size=FULL):
    return item * (size // len(item))


def listed(before, item, after, count=None):
    count = count or FULL // (len(item) + 1)
    return before + (item + b",") * (count - 1) + item + after


STUDY = field(1, b"s")


def in_design(params):
    return STUDY + field(2, field(1, params))


def in_outcome(content):
    return STUDY + field(2, b"\x08\x01" + content)


def plain(name, call, named, request):
    """A case that is small enough to be built as a message."""
    text = json.dumps({"study": "s", **request}).encode()
    message = codec.read(text, CALLS[call].request())
    return Case(name, call, named, message.SerializeToString, lambda: text)


def creation(designs, **settings):
    return {"study": "new", "designs": designs, "settings": {"budget": 10**9, **settings}}


def nested_value(depth):
    value = b"\x10\x01"
    for _ in range(depth):
        value = field(5, field(1, value))
    return in_design(field(2, field(1, b"x") + field(2, value)))


def long_options():
    request = pb.CreateStudyRequest(study="new")
    write_named(request.settings.options, {"x": [0] * 600_000})
    return request.SerializeToString()


DESIGNS, PARAMS = b'{"study":"new","designs":{"designs":[', b'{"name":"a","params":{"x":'
OUTCOMES = b'{"study":"s","outcomes":['
ONE = {"designs": [{"name": "a"}]}
VALUES = "3,000,000"

# fmt: off
CASES = [
    Case("A message of 65 MB", "Tell", "64 MB|larger than max",
         lambda: field(1, b"x" * 65 * 2**20), lambda: b" " * 65 * 2**20),
    Case("10,001 outcomes", "Tell", "10,001 runs .* 10,000",
         lambda: STUDY + field(2, b"") * 10_001, lambda: listed(OUTCOMES, b"{}", b"]}", 10_001)),
    Case("64 MB of empty outcomes", "Tell", f"10,000|{VALUES}",
         lambda: STUDY + flood(field(2, b"")), lambda: listed(OUTCOMES, b"{}", b"]}")),
    Case("64 MB of imported results", "ImportResults", f"10,000|{VALUES}",
         lambda: STUDY + flood(field(2, b"")), lambda: listed(b'{"results":[', b"{}", b"]}")),
    Case("64 MB of run ids", "RenewLeases", f"10,000|{VALUES}",
         lambda: STUDY + field(3, flood(b"\x01")), lambda: listed(b'{"run_ids":[', b"1", b"]}")),
    plain("Asking for 10,001 runs", "Ask", "10,000", {"count": 10_001}),
    Case("1,000,001 designs", "CreateStudy", "1,000,001 designs .* 1,000,000",
         lambda: STUDY + field(2, field(1, field(1, b"d123456")) * 1_000_001),
         lambda: listed(DESIGNS, b'{"name":"d123456"}', b"]}}", 1_000_001)),
    Case("64 MB of uploaded designs", "UploadDesigns", f"1,000,000|{VALUES}",
         lambda: STUDY + flood(field(3, b"")), lambda: listed(b'{"designs":[', b"{}", b"]}")),
    plain("A grid of 1,001,000 designs", "CreateStudy", "1,000,000",
          creation({"grid": {"a": [*range(1000)], "b": [*range(1001)]}}, procedure="ocba")),
    plain("A grid of 10^13 under ordinal", "CreateStudy", r"10\^12",
          creation({"grid": {f"x{i}": [*range(10)] for i in range(13)}}, procedure="ordinal")),
    Case("An axis of 1,000,001 values", "CreateStudy", "axes .* 1,000,000",
         lambda: STUDY + field(2, field(2, field(2, b"\x10\x01") * 1_000_001)),
         lambda: listed(b'{"designs":{"grid":{"x":[', b"1", b"]}}}", 1_000_001)),
    plain("A budget of 10^9 + 1", "CreateStudy", "1,000,000,000", creation(ONE, budget=10**9 + 1)),
    plain("65 KB of parameters", "CreateStudy", "64 KB",
          creation({"designs": [{"name": "a", "params": {"x": "y" * 65 * 1024}}]})),
    Case("A parameter of 2,900,000 values", "CreateStudy", "64 KB",
         lambda: in_design(field(2, field(2, field(5, field(1, b"\x10\x01") * 2_900_000)))),
         lambda: listed(DESIGNS + PARAMS + b"[", b"0", b"]}}]}}", 2_900_000)),
    Case("Parameters 9 deep", "CreateStudy", "8 deep",
         lambda: nested_value(9), lambda: DESIGNS + PARAMS + b"[" * 9 + b"]" * 9 + b"}}]}}"),
    Case("Parameters 10,000 deep", "CreateStudy", "8 deep",
         lambda: nested_value(10_000), lambda: DESIGNS + PARAMS + b"[" * 10_000),
    Case("Options past 2 MB", "CreateStudy", "2,097,152",
         long_options, lambda: listed(b'{"settings":{"options":{"x":[', b"0", b"]}}}", 600_000)),
    Case("64 MB of designs with 10,000 parameters", "CreateStudy", VALUES,
         lambda: STUDY + field(2, flood(field(1, field(2, field(2, field(5, b""))) * 10_000))),
         lambda: listed(DESIGNS, listed(b'{"params":{', b'"":[]', b"}}", 10_000), b"]}}")),
    Case("1,001 named outputs", "Tell", "1,001 named .* 1,000",
         lambda: in_outcome(field(3, b"".join(field(1, field(1, b"%d" % i)) for i in range(1001)))),
         lambda: OUTCOMES + b'{"outputs":{%s}}]}' % b",".join(b'"%d":0' % i for i in range(1001))),
    Case("64 MB of named outputs", "Tell", f"1,000|{VALUES}",
         lambda: in_outcome(field(3, flood(field(1, b"")))),
         lambda: listed(OUTCOMES + b'{"outputs":{', b'"":0', b"}}]}")),
    Case("A path of 1,000,001 values", "Tell", "1,000,001 outputs .* 1,000,000",
         lambda: in_outcome(field(4, field(1, bytes(8 * 1_000_001)))),
         lambda: listed(OUTCOMES + b'{"path":[', b"0.5", b"]}]}", 1_000_001)),
    plain("A name of 501 characters", "GetStudy", "500", {"study": "名" * 501}),
    Case("A name of 64 MB, with an emoji", "GetStudy", "500",
         lambda: field(1, flood(b"x") + "🙂".encode()),
         lambda: b'{"study":"' + flood(b"x") + '🙂"}'.encode()),
    Case("64 MB of unknown fields", "GetStudy", f"unknown fields|{VALUES}",
         lambda: flood(b"\x0a\x00\x78\x00"), lambda: listed(b"{", b'"x":0', b"}")),
    Case("64 MB of unknown fields in outcomes", "Tell", "unknown fields",
         lambda: STUDY + flood(field(2, b"\x08\x01\x78\x00" * 2000)), None),
    Case("64 MB of a result set again and again", "Tell", VALUES,
         lambda: STUDY + flood(field(2, b"\x1a\x00\x22\x00" * 2000)), None),
]
# fmt: on


def cap_memory(server):
    """RLIMIT_DATA counts all that the process may write to, its threads' stacks included."""
    import resource

    resource.prlimit(server.process.pid, resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))


def peak_megabytes(server):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6


def is_refusal(case, reply):
    refused = reply.reason == "LIMIT_EXCEEDED" or reply.status == "RESOURCE_EXHAUSTED"
    return refused and re.search(case.named, reply.message) is not None


def main():
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder, "studies.db"), "--http-port", 0) as server,
        Grpc(server) as rpc,
        Http(server) as http,
    ):
        cap_memory(server)
        for procedure in ("auto", "ordinal"):  # as on a server in use, SciPy is loaded
            grid = {"grid": {"x": [*range(1000)]}}
            http.call("CreateStudy", **creation(grid, procedure=procedure) | {"study": procedure})
        process = psutil.Process(server.process.pid)
        print("Seconds until the refusal, and in brackets the server's CPU seconds.")
        print("| Request | gRPC | HTTP |\n|---|---|---|")
        slowest, wrong = 0.0, []
        for case in CASES:
            cells = []
            for client, build in ((rpc, case.protobuf), (http, case.json)):
                if build is None:
                    cells.append("")
                    continue
                data = build()
                started, used = time.perf_counter(), sum(process.cpu_times()[:2])
                reply = client.send(case.call, data)
                seconds = time.perf_counter() - started
                slowest = max(slowest, seconds)
                cells.append(f"{seconds:.2f} ({sum(process.cpu_times()[:2]) - used:.2f})")
                if not is_refusal(case, reply):
                    wrong.append((case.name, reply.status, reply.message))
            print(f"| {case.name} | {' | '.join(cells)} |", flush=True)
        sent = sum(bool(build) for case in CASES for build in (case.protobuf, case.json))
        figures = {
            "Requests": str(sent),
            "Refused, naming the limit": str(sent - len(wrong)),
            "Slowest refusal": f"{slowest:.2f} s",
            "The server's peak memory": f"{peak_megabytes(server):.0f} MB",
        }
        record("limits", figures)
        print("Not refused as they should be:", wrong or "none")
        return bool(wrong)


if __name__ == "__main__":
    sys.exit(main())
