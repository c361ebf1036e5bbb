"""A procedure's options, with errors that name the mend."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from simselect_protos.kinds import Choice, WrongKindError, kinds_of, read_fields
from simselect_protos.names import unknown


class RefusalError(ValueError):
    """A procedure cannot honour its goal or its options. The text is shown to the user."""


@dataclass(frozen=True)
class Options:
    """A subclass annotates each option with its kind: `initial: Annotated[int, Whole(2)] = 10`.

    A default that depends on the goal is None here, and is chosen by the procedure.
    """

    # The name by which the user chose the procedure, for messages.
    procedure: str = field(default="", kw_only=True)

    @classmethod
    def read(cls, procedure: str, given: Mapping[str, Any]) -> Self:
        for name in given.keys() - kinds_of(cls).keys():
            raise RefusalError(unknown(f"option of {procedure!r}:", name, kinds_of(cls)))
        try:
            return cls(**read_fields(cls, given), procedure=procedure)
        except WrongKindError as wrong:
            if isinstance(wrong.kind, Choice):
                text = unknown(f"value of option {wrong.name!r}:", wrong.value, wrong.kind.choices)
                raise RefusalError(text) from None
            raise _bad_option(procedure, wrong.name, wrong.kind.expected, wrong.value) from None

    def bad(self, name: str, expected: str) -> RefusalError:
        return _bad_option(self.procedure, name, expected, getattr(self, name))

    def within(self, name: str, least: int, most: int) -> int | None:
        """A whole-number option whose range depends on the goal or on other options."""
        value: int | None = getattr(self, name)
        if value is not None and not least <= value <= most:
            raise self.bad(name, f"a whole number from {least:,} to {most:,}")
        return value


def _bad_option(procedure: str, name: str, expected: str, value: Any) -> RefusalError:
    return RefusalError(f"Option {name!r} of {procedure!r} must be {expected}, not {value!r:.80}.")
