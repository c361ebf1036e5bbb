"""How sure a study was as it went, found by giving its stored results to its procedure again.

A replay has evidence of its own and reads only the database, so it never holds a study's lock.
"""

import json
import threading
from collections import OrderedDict
from typing import NamedTuple

import numpy as np

from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.storage import statements as sql
from simselect_server.storage.database import Database
from simselect_server.storage.rows import Progress, StudyRow
from simselect_server.storage.session import Session
from simselect_server.studies.definition.study import procedure_of
from simselect_server.studies.state.tally import Tally

_REPLAYS_KEPT = 4
# A checkpoint may read every result, so a large study gets fewer.
_MOST_CHECKPOINTS, _FEWEST_CHECKPOINTS = 40, 8
_RESULTS_ASSESSED = 2_000_000
_DESIGN, _REPLICATION, _VALUE, _IMPORTED = range(4)


class Checkpoint(NamedTuple):
    spent: int
    confidence: float | None
    best: int | None  # a design's number


class Replays:
    """The replays of the studies last asked about. Each call reads only what is new."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._kept: OrderedDict[str, _Replay] = OrderedDict()
        self._lock = threading.Lock()

    def checkpoints(self, row: StudyRow) -> list[Checkpoint]:
        with self._lock:
            # Taken out meanwhile, so that one which fails halfway is not used again.
            known = self._kept.pop(row.uid, None)
            replay = self._database.read(lambda session: _caught_up(session, row.id, known))
            if replay is None:
                return []
            replay.play()
            self._kept[row.uid] = replay
            while len(self._kept) > _REPLAYS_KEPT:
                self._kept.popitem(last=False)
            return list(replay.checkpoints.values())


class _Replay:
    def __init__(self, row: StudyRow, redefined_at: int, set_aside: set[int]) -> None:
        self.basis = redefined_at, set_aside
        self.checkpoints: dict[int, Checkpoint] = {}  # by the number of results behind each
        self._procedure = procedure_of(row)
        self._tally = Tally(self._procedure)
        for design in set_aside:
            self._tally.note_set_aside(design)
        self._revision = -1
        self._played = 0
        self._unplayed: list[Floats] = []
        self._unplayed_paths: list[str] = []

    def read(self, session: Session, progress: Progress) -> None:
        since, self._revision = self._revision, progress.revision
        for chunk in session.chunks(sql.ARRIVALS_SINCE, progress.study_id, since, size=2000):
            *numbers, paths = zip(*chunk, strict=True)
            self._unplayed.append(np.array(numbers, dtype=float).T)
            self._unplayed_paths += filter(None, paths)

    def play(self) -> None:
        if not self._unplayed:
            return
        results, paths = np.concatenate(self._unplayed), self._unplayed_paths
        self._unplayed, self._unplayed_paths = [], []
        step = _step(self._played + len(results))
        self.checkpoints = {at: each for at, each in self.checkpoints.items() if at % step == 0}
        ends = range(step - self._played % step, len(results), step)
        for part in np.split(_playing_order(results), ends):
            self._record(results[part], [paths[place] for place in part] if paths else [])
            self._played += part.size
            if self._played % step == 0:
                self.checkpoints[self._played] = self._checkpoint()

    def _record(self, results: Floats, paths: list[str]) -> None:
        evidence = self._tally.evidence
        if paths:
            for (design, replication, *_), path in zip(results, paths, strict=True):
                outputs = self._procedure.goal.sign * np.array(json.loads(path), dtype=float)
                evidence.record_path(self._tally.slot(int(design)), int(replication), outputs)
        else:
            self._tally.note_results(results[:, [_DESIGN, _REPLICATION, _VALUE]])
        np.maximum(evidence.issued, evidence.latest, out=evidence.issued)

    def _checkpoint(self) -> Checkpoint:
        evidence = self._tally.evidence
        answer = self._procedure.assess(evidence, {}, None)
        best = evidence.number(answer.order[0]) if answer.order.size else None
        return Checkpoint(evidence.spent, answer.confidence, best)


def _caught_up(session: Session, study_id: int, known: _Replay | None) -> _Replay | None:
    """`known`, or a new replay if that no longer fits the study, with the new results read."""
    found = session.one(sql.PROGRESS, study_id)
    if found is None:
        return None
    progress = Progress(*found)
    set_aside = {design for (design,) in session.all(sql.SET_ASIDE_SINCE, study_id, -1)}
    if known is None or known.basis != (progress.redefined_at, set_aside):
        row = StudyRow._make(session.one(sql.STUDY_BY_ID, study_id))
        known = _Replay(row, progress.redefined_at, set_aside)
    known.read(session, progress)
    return known


def _step(results: int) -> int:
    """A power of two, so that as it grows, every second checkpoint stays."""
    most = min(max(_RESULTS_ASSESSED // results, _FEWEST_CHECKPOINTS), _MOST_CHECKPOINTS)
    return 1 << ((results - 1) // most).bit_length()


def _playing_order(results: Floats) -> Ints:
    """As they came. But a file tends to list one design after another, so imports go by round."""
    imported = results[:, _IMPORTED]
    stretch = np.cumsum(np.diff(imported, prepend=0) != 0)
    return np.lexsort((results[:, _REPLICATION] * imported, stretch))
