"""A study's answer."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from simselect._api import printing
from simselect._values.info import StudyInfo, info_of
from simselect_protos import simselect_pb2 as pb
from simselect_protos.errors import Error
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


class Result:
    """A study's answer at one moment. It prints as a sentence and a short table."""

    def __init__(self, message: pb.Result, pages: Sequence[bytes]) -> None:
        # A million designs are small as they came, and are unpacked only if they are read.
        self._pages = pages
        self.study: StudyInfo = info_of(message.study)
        self.summary: str = message.summary
        self.spent: int = self.study.spent
        self.finished: bool = self.study.finished
        self.stop_reason: str | None = self.study.stop_reason
        self.confidence: float | None = _optional(message, "confidence")
        self.guaranteed: bool = message.guaranteed
        self.warnings: list[str] = list(message.warnings)
        self.runs_to_95: int | None = _optional(message, "runs_to_95")
        self.method: str = message.method
        self.assumptions: str = message.assumptions
        self.details: dict[str, Any] = read_named(message.details)
        self._designs_run: int = message.designs_run

    @property
    def best(self) -> DesignResult | None:
        """None until there is a result."""
        return self.selected[0] if self.selected else None

    @cached_property
    def selected(self) -> list[DesignResult]:
        """The top designs, best first."""
        return [_design(each) for each in itertools.takewhile(_is_selected, self._messages())]

    @cached_property
    def contenders(self) -> list[DesignResult]:
        """The selected designs, and every other that is not ruled out at 95% against the best."""
        return [_design(each) for each in self._messages() if each.contender]

    @cached_property
    def designs(self) -> list[DesignResult]:
        """All that were run, best first."""
        return list(map(_design, self._messages()))

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values under the attributes' names."""
        plain = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return plain | {
            "study": vars(self.study).copy(),
            "best": self.best.to_dict() if self.best else None,
            "selected": [design.to_dict() for design in self.selected],
            "contenders": [design.to_dict() for design in self.contenders],
            "designs": [design.to_dict() for design in self.designs],
        }

    def to_dataframe(self) -> Any:
        """A pandas table: a row for each design, best first, and a column for each parameter."""
        try:
            import pandas
        except ImportError:
            raise Error("This needs pandas. Install simselect with the extra [pandas].") from None
        return pandas.DataFrame([_table_row(design) for design in self.designs])

    def plot(self) -> Any:
        """A matplotlib `Figure` of the leading designs' estimates and gaps, with 95% intervals."""
        if self.best is None:
            raise Error("There is no result to plot yet. Tell some runs first.")
        from simselect._transport import local

        return local.plot(pb.GetResultResponse.FromString(self._pages[0]).result, self._messages())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        return printing.describe(self, self._leaders(printing.ROWS), self._designs_run)

    def _repr_html_(self) -> str:
        from simselect._api import notebook

        return notebook.table(self, self._leaders(notebook.ROWS), self._designs_run)

    def _leaders(self, most: int) -> list[DesignResult]:
        return list(map(_design, itertools.islice(self._messages(), most)))

    def _messages(self) -> Iterator[pb.DesignResult]:
        for page in self._pages:
            yield from pb.GetResultResponse.FromString(page).designs


def _is_selected(message: pb.DesignResult) -> bool:
    return message.selected


def _optional(message: Any, name: str) -> Any:
    return getattr(message, name) if message.HasField(name) else None


def _interval(message: pb.DesignResult, name: str) -> Interval | None:
    ends = _optional(message, name)
    return None if ends is None else Interval(ends.low, ends.high)


def _design(message: pb.DesignResult) -> DesignResult:
    return DesignResult(
        name=message.name,
        params=read_named(message.params),
        n=message.n,
        mean=_optional(message, "mean"),
        sample_mean=_optional(message, "sample_mean"),
        std=_optional(message, "std"),
        std_error=_optional(message, "std_error"),
        interval=_interval(message, "interval"),
        gap=_optional(message, "gap"),
        gap_interval=_interval(message, "gap_interval"),
        failures=message.failures,
        selected=message.selected,
        contender=message.contender,
        tied=message.tied,
        set_aside=message.set_aside,
        details=read_named(message.details),
    )


def _table_row(design: DesignResult) -> dict[str, Any]:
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
