"""A planned stage: a fixed sequence of runs, of which only those handed out become rows.

Ids and replications are settled when the stage is planned, so they cannot depend on batch sizes,
and a stage of a billion runs is stored as a few numbers.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from simselect_server.studies.definition.catalogue import to_json


class PlannedRun(NamedTuple):
    id: int
    design: int
    replication: int
    length: int | None


@dataclass(frozen=True)
class PlannedStage:
    first_run_id: int = 1
    # An entry for each design; several, if its runs have different lengths.
    designs: list[int] = field(default_factory=list)
    first_replications: list[int] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    lengths: list[int] | None = None

    @classmethod
    def from_json(cls, text: str) -> "PlannedStage":
        return cls(**json.loads(text))

    def to_json(self) -> str:
        return to_json(vars(self))

    def runs(self, skip: int) -> Iterator[PlannedRun]:
        """Yield the runs in rounds of one from each entry, leaving out the first `skip`."""
        entries: range | list[int] = range(len(self.counts))
        position = rounds_done = 0
        while entries:
            # Rounds are alike until the smallest entry runs out.
            rounds = min(map(self.counts.__getitem__, entries))
            span = (rounds - rounds_done) * len(entries)
            for step in range(max(0, skip - position), span):
                extra, place = divmod(step, len(entries))
                entry = entries[place]
                yield PlannedRun(
                    self.first_run_id + position + step,
                    self.designs[entry],
                    self.first_replications[entry] + rounds_done + extra,
                    self.lengths[entry] if self.lengths else None,
                )
            position, rounds_done = position + span, rounds
            entries = [entry for entry in entries if self.counts[entry] > rounds]
