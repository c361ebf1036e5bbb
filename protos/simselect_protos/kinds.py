"""Typed options: dataclasses whose fields are annotated with the kind of value that they take.

    @dataclass(frozen=True)
    class Options:
        initial: Annotated[int, Whole(least=2)] = 10

Arguments, study files, the protocol's settings and procedures' options are all read this way.
A validation library would add to every worker's start, and its errors would not name the mend.
"""

import dataclasses
import math
import numbers
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any

from simselect_protos import limits
from simselect_protos.errors import InvalidArgumentError, LimitError


class WrongKindError(InvalidArgumentError):
    """A value of the wrong kind. It keeps its parts, so that a caller can reword it."""

    name: str
    value: Any
    kind: "Kind"


class Kind(ABC):
    # Completes "Give ...".
    expected: str

    @abstractmethod
    def read(self, value: Any, name: str) -> Any:
        """Check the value and return it as a plain Python value. `name` is used in errors."""

    def refusal(self, value: Any, name: str) -> WrongKindError:
        error = WrongKindError(f"{name} is {value!r:.80}. Give {self.expected}.")
        error.name, error.value, error.kind = name, value, self
        return error


class Whole(Kind):
    """An integer, which may be written as 1e6. With no `least`, any that fits in `bits`."""

    def __init__(self, least: int | None = None, most: int = limits.BUDGET, bits: int = 64) -> None:
        self.least, self.most, self._bits = least, most, bits
        self.expected = "a whole number" + ("" if least is None else f" from {least:,} to {most:,}")

    def read(self, value: Any, name: str) -> int:
        exact = int(value) if isinstance(value, float) and value.is_integer() else value
        if isinstance(exact, bool) or not hasattr(exact, "__index__"):
            raise self.refusal(value, name)
        number = operator.index(exact)
        if self.least is not None and not self.least <= number <= self.most:
            raise self.refusal(value, name)
        if number.bit_length() >= self._bits:
            raise LimitError(f"{name} is past the limit of 2^{self._bits - 1}. Give a smaller one.")
        return number


class Real(Kind):
    expected = "a number"

    def read(self, value: Any, name: str) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise self.refusal(value, name)
        try:
            return float(value)
        except OverflowError:
            return math.inf


class Truth(Kind):
    expected = "True or False"

    def read(self, value: Any, name: str) -> bool:
        if value not in (True, False):
            raise self.refusal(value, name)
        return bool(value)


class Text(Kind):
    """A name, which is not empty."""

    expected = "text"

    def read(self, value: Any, name: str) -> str:
        if not isinstance(value, str):
            raise self.refusal(value, name)
        return limits.check_name(limits.check_unicode(value), name)


class Choice(Kind):
    def __init__(self, *choices: str) -> None:
        self.choices = choices
        self.expected = " or ".join(map(repr, choices))

    def read(self, value: Any, name: str) -> str:
        if not isinstance(value, str) or value not in self.choices:
            raise self.refusal(value, name)
        return value


class Instance(Kind):
    """A value of one of these types, passed on unchanged."""

    def __init__(self, *types: type, expected: str) -> None:
        self._types, self.expected = types, expected

    def read(self, value: Any, name: str) -> Any:
        if not isinstance(value, self._types):
            raise self.refusal(value, name)
        return value


class ListOf(Kind):
    """A list of values of one kind. A single text counts as a list of one."""

    def __init__(self, item: Kind, expected: str) -> None:
        self._item, self.expected = item, expected

    def read(self, value: Any, name: str) -> list[Any]:
        if not isinstance(value, Iterable) or isinstance(value, Mapping | bytes):
            raise self.refusal(value, name)
        items = [value] if isinstance(value, str) else value
        try:
            return [self._item.read(each, name) for each in items]
        except WrongKindError:
            raise self.refusal(value, name) from None


class DictOf(Kind):
    """Values by name. With no `item`, they may be anything."""

    def __init__(self, item: Kind | None, expected: str) -> None:
        self._item, self.expected = item, expected

    def read(self, value: Any, name: str) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise self.refusal(value, name)
        if self._item is None:
            return dict(value)
        return {
            TEXT.read(key, f"A name in {name}"): self._item.read(each, f"{name}[{key!r:.80}]")
            for key, each in value.items()
        }


class Either(Kind):
    def __init__(self, *kinds: Kind, expected: str) -> None:
        self._kinds, self.expected = kinds, expected

    def read(self, value: Any, name: str) -> Any:
        for kind in self._kinds:
            try:
                return kind.read(value, name)
            except WrongKindError as error:
                if error.name != name:  # the kind fits, and the fault lies inside the value
                    raise
        raise self.refusal(value, name)


WHOLE, WHOLE_32, REAL, TRUTH, TEXT = Whole(), Whole(bits=32), Real(), Truth(), Text()


def kinds_of(options: type) -> dict[str, Kind]:
    """Return the kind of each of a dataclass's annotated fields, in order."""
    return {
        field.name: kind
        for field in dataclasses.fields(options)
        for kind in getattr(field.type, "__metadata__", ())
    }


def read_fields(options: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """Check and return the fields that are given. None stands for the default."""
    return {
        name: kind.read(given[name], name)
        for name, kind in kinds_of(options).items()
        if given.get(name) is not None
    }
