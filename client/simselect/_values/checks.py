"""Checks that an argument's type fits the wire. The service checks what it means."""

import numbers
import operator
from typing import Any

from simselect_protos import limits
from simselect_protos.errors import InvalidArgumentError, LimitError


def whole(value: Any, name: str, bits: int = 64) -> int:
    """An integer, which may be written as 1e6."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise InvalidArgumentError(f"{name} is {value!r:.80}. Give a whole number.")
    number = operator.index(value)
    if number.bit_length() >= bits:
        raise LimitError(f"{name} is past the limit of 2^{bits - 1}. Give a smaller one.")
    return number


def real(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InvalidArgumentError(f"{name} is {value!r:.80}. Give a number.")
    return float(value)


def truth(value: Any, name: str) -> bool:
    if value not in (True, False):
        raise InvalidArgumentError(f"{name} is {value!r:.80}. Give True or False.")
    return bool(value)


def text(value: Any, name: str) -> str:
    """A name, which is not empty."""
    if not isinstance(value, str):
        raise InvalidArgumentError(f"{name} is {value!r:.80}. Give text.")
    return limits.check_name(limits.check_unicode(value), name)
