"""Reading a procedure's options, with errors that name the mend."""

import math
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import TypeVar

Default = TypeVar("Default")


class RefusalError(ValueError):
    """A procedure cannot honour its goal or its options. The text is shown to the user."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """A sentence that refuses `name` and offers the nearest valid one."""
    names = list(known)
    if not names:
        return f"Unknown {kind} {name!r}. There is none to choose from: leave it out."
    nearest = get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}."


class Options:
    """The options as given. Reading one declares it; any left unread is unknown."""

    def __init__(self, procedure: str, given: Mapping[str, object]) -> None:
        self.procedure = procedure
        self._given = given
        self._declared: list[str] = []

    def raw(self, name: str) -> object:
        """The value as given, or None."""
        if name not in self._declared:
            self._declared.append(name)
        return self._given.get(name)

    def integer(
        self, name: str, default: Default, minimum: int = 1, maximum: int = 10**9
    ) -> int | Default:
        value = self.raw(name)
        if value is None:
            return default
        number = _as_float(value)
        if not (minimum <= number <= maximum and number.is_integer()):
            raise self.bad(name, f"a whole number from {minimum:,} to {maximum:,}")
        return int(number)

    def numbers(self, name: str) -> list[float] | None:
        value = self.raw(name)
        if value is None:
            return None
        numbers = [_as_float(each) for each in value] if isinstance(value, list | tuple) else None
        if numbers is None or not all(map(math.isfinite, numbers)):
            raise self.bad(name, "a list of finite numbers")
        return numbers

    def choice(self, name: str, choices: Sequence[str]) -> str:
        """One of `choices`; the first is the default."""
        value = self.raw(name)
        if value is None:
            return choices[0]
        if not isinstance(value, str) or value not in choices:
            raise RefusalError(unknown(f"value of option {name!r}:", value, choices))
        return value

    def bad(self, name: str, expected: str) -> RefusalError:
        return RefusalError(
            f"Option {name!r} of {self.procedure!r} must be {expected}, "
            f"not {self._given.get(name)!r:.80}."
        )

    def refuse_unread(self) -> None:
        for name in self._given:
            if name not in self._declared:
                raise RefusalError(unknown(f"option of {self.procedure!r}:", name, self._declared))


def _as_float(value: object) -> float:
    """NaN for anything that is not a plain number of a usable size."""
    if isinstance(value, bool) or not isinstance(value, int | float) or abs(value) > 1e300:
        return math.nan
    return float(value)
