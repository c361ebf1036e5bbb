"""What is known of one design."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from simselect_protos import simselect_pb2 as pb
from simselect_protos.values import read_named


class Interval(NamedTuple):
    """A 95% interval."""

    low: float
    high: float


@dataclass(frozen=True, eq=False)
class DesignResult:
    """What is known of one design. A figure is None when its runs are too few to give it.

    It prints as its name and equals its name, so `result.best == "A"` means what it seems to.
    """

    name: str
    params: dict[str, Any]
    n: int
    # The estimate that ranks the design, which may use the other designs' runs too.
    mean: float | None
    sample_mean: float | None
    std: float | None
    std_error: float | None
    interval: Interval | None
    # How far it is behind the best.
    gap: float | None
    gap_interval: Interval | None
    failures: int
    selected: bool
    contender: bool
    tied: bool
    set_aside: bool
    # Figures that only this procedure has. Each is an attribute too.
    details: dict[str, Any]

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["details"][name]
        except KeyError:
            raise AttributeError(f"A design's result has no {name!r}.") from None

    def __eq__(self, other: object) -> bool:
        return vars(self) == vars(other) if isinstance(other, DesignResult) else self.name == other

    def __hash__(self) -> int:
        return hash(self.name)

    def __str__(self) -> str:
        return self.name

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, with the details beside the other fields."""
        plain = {name: value for name, value in vars(self).items() if name != "details"}
        intervals = {name: list(ends) for name, ends in plain.items() if isinstance(ends, Interval)}
        return plain | intervals | self.details


def optional(message: Any, name: str) -> Any:
    return getattr(message, name) if message.HasField(name) else None


def _interval(message: pb.DesignResult, name: str) -> Interval | None:
    ends = optional(message, name)
    return None if ends is None else Interval(ends.low, ends.high)


def design_result_of(message: pb.DesignResult) -> DesignResult:
    return DesignResult(
        name=message.name,
        params=read_named(message.params),
        n=message.n,
        mean=optional(message, "mean"),
        sample_mean=optional(message, "sample_mean"),
        std=optional(message, "std"),
        std_error=optional(message, "std_error"),
        interval=_interval(message, "interval"),
        gap=optional(message, "gap"),
        gap_interval=_interval(message, "gap_interval"),
        failures=message.failures,
        selected=message.selected,
        contender=message.contender,
        tied=message.tied,
        set_aside=message.set_aside,
        details=read_named(message.details),
    )


def table_row(design: DesignResult) -> dict[str, Any]:
    figures = design.to_dict()
    name, params = figures.pop("name"), figures.pop("params")
    for interval in ("interval", "gap_interval"):
        figures[f"{interval}_low"], figures[f"{interval}_high"] = (
            figures.pop(interval) or [None] * 2
        )
    columns = {
        f"params.{key}" if key in figures or key == "name" else key: value
        for key, value in params.items()
    }
    return {"name": name, **columns, **figures}
