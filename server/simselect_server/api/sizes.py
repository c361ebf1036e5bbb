"""Limits on a request that is not yet parsed: one of tiny elements would swell many times."""

from typing import Any

from simselect_protos import limits

_RUNS = (limits.RUNS_PER_MESSAGE, "runs in one message", "Send fewer at once.")
_DESIGNS = (limits.LISTED_DESIGNS, "designs", "Use fewer.")
_ELEMENTS = {
    "TellRequest.outcomes": _RUNS,
    "DesignSet.designs": _DESIGNS,
}


def is_repeated(field: Any) -> bool:
    # Protobuf 7 has only the first, and 5 only the second.
    return bool(field.is_repeated if hasattr(field, "is_repeated") else field.label == 3)


def check_elements(field: Any, count: int) -> None:
    if limit := _ELEMENTS.get(f"{field.containing_type.name}.{field.name}"):
        limits.check_count(count, *limit)


def check_json(body: bytes) -> None:
    count = sum(map(body.count, b",[{"))
    limits.check_count(count, 3_000_000, "values in one message", "Send less at once.")
