"""A study's designs by number: first a grid's, which are never listed, then listed ones."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import blake2b
from typing import Any, NamedTuple

from simselect_protos import limits
from simselect_protos.errors import InvalidArgumentError, LimitError

to_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


class Design(NamedTuple):
    name: str
    params: str  # JSON, which keeps every type and is far smaller than a dict

    @classmethod
    def of(cls, name: str, params: Mapping[str, Any]) -> "Design":
        """A checked design. With no name, it is named by its parameters."""
        for key in params:
            limits.check_name(key, "A parameter's name")
        name = name or _name_from(f"{key}={_label(value)}" for key, value in params.items())
        limits.check_name(name, "A design's name")
        text = to_json(params)
        _check_size(len(text.encode()), f"Design {name!r:.80}")
        return cls(name, text)

    def same_params(self, other: "Design") -> bool:
        return self.params == other.params or canonical(self.params) == canonical(other.params)


def canonical(text: str) -> str:
    """JSON with its keys in order. It tells 1 from 1.0 and true, which == on values does not."""
    return json.dumps(json.loads(text), sort_keys=True)


class Grid:
    """Every combination of the axes' values, the last axis varying fastest."""

    def __init__(self, axes: Mapping[str, list[Any]]) -> None:
        self.axes = axes
        self.size = math.prod(map(len, axes.values()))
        # For each axis and value: its part of a design's name, and of its JSON.
        self._parts = [
            [(f"{name}={_label(value)}", f"{to_json(name)}:{to_json(value)}") for value in values]
            for name, values in axes.items()
        ]

    def check(self) -> None:
        for name, parts in zip(self.axes, self._parts, strict=True):
            limits.check_name(name, "A parameter's name")
            if not parts:
                raise InvalidArgumentError(f"The grid has no values for {name!r}. Give it some.")
            if repeated := _first_repeat(label for label, _ in parts):
                raise InvalidArgumentError(
                    f"The grid has {repeated:.80} twice, so designs would have duplicate names. "
                    "Remove one."
                )
        if self.size > limits.GRID_DESIGNS:
            raise LimitError(
                f"The grid has more designs than the limit of {limits.GRID_DESIGNS:,} (10^12). "
                "Use fewer values."
            )
        largest = sum(max(len(text.encode()) + 1 for _, text in parts) for parts in self._parts)
        _check_size(largest + 1, "The grid's largest design")

    def design(self, number: int) -> Design:
        chosen = []
        for parts in reversed(self._parts):
            number, place = divmod(number, len(parts))
            chosen.append(parts[place])
        labels, texts = zip(*reversed(chosen), strict=True)
        return Design(_name_from(labels), "{" + ",".join(texts) + "}")


@dataclass
class Catalogue:
    grid: Grid | None = None
    listed: list[Design] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.grid_size = self.grid.size if self.grid else 0
        self._numbers: dict[str, int] | None = None
        self._grid_design = lru_cache(maxsize=1024)(self.grid.design) if self.grid else None

    def __len__(self) -> int:
        return self.grid_size + len(self.listed)

    def __getitem__(self, number: int) -> Design:
        if self._grid_design and number < self.grid_size:
            return self._grid_design(number)
        return self.listed[number - self.grid_size]

    def __iter__(self) -> Iterator[Design]:
        return map(self.__getitem__, range(len(self)))

    @property
    def listable(self) -> bool:
        return len(self) <= limits.LISTED_DESIGNS

    def check_listable(self) -> None:
        limits.check_count(
            len(self),
            limits.LISTED_DESIGNS,
            "designs",
            "Use fewer, or create the study on a grid with procedure='ordinal'.",
        )

    def number_of(self, name: str) -> int | None:
        if self._numbers is None:
            self.check_listable()
            self._numbers = {design.name: number for number, design in enumerate(self)}
        return self._numbers.get(name)

    def check(self) -> None:
        if self.grid:
            self.grid.check()
        else:
            self.check_listable()
        if not len(self):
            raise InvalidArgumentError("There are no designs. Give at least one.")
        if repeated := _first_repeat(design.name for design in self.listed):
            raise InvalidArgumentError(
                f"Two designs are named {repeated!r}. Remove the duplicate, or rename it."
            )


def _label(value: Any) -> str:
    """A value as it stands in a name. Text is bare unless it could be taken for something else."""
    if not isinstance(value, str):
        return repr(value)
    looks_typed = value in ("", "True", "False", "None") or value[0] in "[{'\""
    try:
        looks_typed |= value in (repr(float(value)), repr(int(float(value))))
    except (ValueError, OverflowError):
        looks_typed |= value.lstrip("-").isdigit()
    return repr(value) if looks_typed or "=" in value or not value.isprintable() else value


def _name_from(labels: Iterable[str]) -> str:
    name = ", ".join(labels)
    if len(name) <= limits.NAME_LENGTH:
        return name
    return f"{name[:80]}... #{blake2b(name.encode(), digest_size=8).hexdigest()}"


def _first_repeat(names: Iterable[str]) -> str | None:
    seen = set()
    for name in names:
        if name in seen:
            return name
        seen.add(name)
    return None


def _check_size(size: int, owner: str) -> None:
    if size > limits.PARAMS_BYTES:
        raise LimitError(
            f"{owner} has {size:,} bytes of parameters, past the limit of 64 KB. "
            "Keep large inputs in a file and pass its name."
        )
