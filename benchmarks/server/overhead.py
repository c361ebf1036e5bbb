"""What the token check and the metrics add to one gRPC call.

python -m benchmarks.server.overhead
"""

import timeit
from types import SimpleNamespace

from grpc_health.v1.health import HealthServicer

from benchmarks.server import record
from simselect_protos import simselect_pb2 as pb
from simselect_protos.calls import SERVICE_NAME
from simselect_server.access import Token
from simselect_server.api.service import Service
from simselect_server.dispatch import Dispatcher
from simselect_server.rpc.server import _Router


def microseconds(action):
    return min(timeit.repeat(action, number=1000, repeat=200)) * 1000


def main():
    service, reply, token = Service(":memory:"), pb.AskResponse(), "0" * 64
    service.ask = lambda _: reply  # the call's own work is not the subject
    router = _Router(Dispatcher(service), Token(token.encode()), HealthServicer())
    details = SimpleNamespace(
        method=f"/{SERVICE_NAME}/Ask",
        invocation_metadata=(("authorization", f"Bearer {token}"), ("user-agent", "grpc")),
    )
    data = pb.AskRequest(study="clinic").SerializeToString()
    bare = microseconds(lambda: service.ask(pb.AskRequest.FromString(data)).SerializeToString())
    whole = microseconds(lambda: router.service(details).unary_unary(data, None))
    record("overhead", {"Added to a call": f"{whole - bare:.1f} µs"})


if __name__ == "__main__":
    main()
