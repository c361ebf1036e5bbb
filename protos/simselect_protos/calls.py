"""The service's calls, read from the contract, so that no adapter can miss one."""

from typing import Any, NamedTuple

from simselect_protos import simselect_pb2 as pb

_SERVICE = pb.DESCRIPTOR.services_by_name["StudyService"]
SERVICE_NAME: str = _SERVICE.full_name


class Call(NamedTuple):
    request: Any
    response: Any


CALLS: dict[str, Call] = {
    method.name: Call(getattr(pb, method.input_type.name), getattr(pb, method.output_type.name))
    for method in _SERVICE.methods
}
