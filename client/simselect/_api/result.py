"""A study's answer."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from simselect._api import printing
from simselect._api.design_result import DesignResult, design_result_of, optional, table_row
from simselect._values.info import StudyInfo, info_of
from simselect_protos import simselect_pb2 as pb
from simselect_protos.errors import Error
from simselect_protos.values import read_named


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
        self.confidence: float | None = optional(message, "confidence")
        self.guaranteed: bool = message.guaranteed
        self.warnings: list[str] = list(message.warnings)
        self.runs_to_95: int | None = optional(message, "runs_to_95")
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
        return [
            design_result_of(each) for each in itertools.takewhile(_is_selected, self._messages())
        ]

    @cached_property
    def contenders(self) -> list[DesignResult]:
        """The selected designs, and every other that is not ruled out at 95% against the best."""
        return [design_result_of(each) for each in self._messages() if each.contender]

    @cached_property
    def designs(self) -> list[DesignResult]:
        """All that were run, best first."""
        return list(map(design_result_of, self._messages()))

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
        return pandas.DataFrame([table_row(design) for design in self.designs])

    def plot(self) -> Any:
        """A matplotlib `Figure` of the leading designs' estimates and gaps, with 95% intervals."""
        if self.best is None:
            raise Error("There is no result to plot yet. Tell some runs first.")
        from simselect._transport import local

        return local.plot(pb.GetResultResponse.FromString(self._pages[0]).result, self._messages())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        return printing.describe(self._excerpt(printing.ROWS))

    def _repr_html_(self) -> str:
        from simselect._api import notebook

        return notebook.table(self._excerpt(notebook.ROWS))

    def _excerpt(self, rows: int) -> printing.Excerpt:
        leaders = list(map(design_result_of, itertools.islice(self._messages(), rows)))
        return printing.Excerpt(
            self.summary, leaders, self._designs_run - len(leaders), self.warnings
        )

    def _messages(self) -> Iterator[pb.DesignResult]:
        for page in self._pages:
            yield from pb.GetResultResponse.FromString(page).designs


def _is_selected(message: pb.DesignResult) -> bool:
    return message.selected
