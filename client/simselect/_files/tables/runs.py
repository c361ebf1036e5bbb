"""What the user asks of files of results, and what is found in them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any


class Layout(StrEnum):
    LONG = "long"
    COLUMNS = "columns"
    ROWS = "rows"
    FILES = "files"


@dataclass(frozen=True)
class Question:
    objective: str | None = None
    design: tuple[str, ...] = ()
    layout: Layout | None = None
    paired: bool = False
    # The objective of the study that the results are for: used if the file has such a column.
    # It is looked up late, so that a file can be refused without a wait for the storage.
    study_objective: Callable[[], str | None] = lambda: None
    with_outputs: bool = False
    several_files: bool = False


@dataclass(slots=True)
class FileRun:
    design: str
    value: float | list[float]
    line: int
    # Its place among its design's rows, counting those that have no result.
    position: int
    replication: int | None = None
    seed: int | None = None
    # Its id in the study that exported it.
    run_id: int | None = None
    outputs: dict[str, float] | None = None

    def content(self) -> tuple[str, int | None, int | None, str]:
        return self.design, self.replication, self.seed, repr(self.value)


@dataclass
class FileResults:
    designs: dict[str, dict[str, Any]] = field(default_factory=dict)
    runs: list[FileRun] = field(default_factory=list)
    objective: str | None = None
    # The file gave parameters, and the designs' names were made from them.
    is_named_by_params: bool = False
