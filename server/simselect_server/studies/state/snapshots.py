"""A procedure's memory and pending runs, stored at intervals so that answers can be replayed."""

import json
from collections.abc import Iterable
from typing import NamedTuple

from simselect_server.procedures.base import Memory
from simselect_server.storage import statements as sql
from simselect_server.storage.rows import Progress, RunRow
from simselect_server.storage.session import Session
from simselect_server.studies.definition.catalogue import to_json

_MOST_SNAPSHOTS = 40


class Snapshot(NamedTuple):
    revision: int
    memory: Memory
    runs_out: list[tuple[int, int]]  # (design, replication)


def spacing(spent: int, most: int = _MOST_SNAPSHOTS) -> int:
    """Return the runs between snapshots: a power of two, so that doubling keeps every second."""
    return 1 << ((spent - 1) // most).bit_length()


def save_if_due(
    session: Session, progress: Progress, spent_before: int, memory: Memory, out: Iterable[RunRow]
) -> None:
    """Store a snapshot if the runs spent have just passed a multiple of the spacing."""
    if progress.spent <= spent_before:
        return
    # Of the counts just passed, the multiple of the highest power of two is kept the longest.
    power = (progress.spent ^ spent_before).bit_length() - 1
    mark, step, study = progress.spent >> power << power, spacing(progress.spent), progress.study_id
    if mark % step:
        return
    runs_out = to_json([(row.design, row.replication) for row in out])
    session.run(sql.SAVE_SNAPSHOT, study, mark, progress.revision, to_json(memory), runs_out)
    session.run(sql.THIN_SNAPSHOTS, study, step, step)


def read_since(session: Session, study_id: int, revision: int) -> dict[int, Snapshot]:
    """Return the snapshots after `revision`, each by the count of runs spent that it marks."""
    return {
        mark: Snapshot(at, json.loads(memory), json.loads(out))
        for mark, at, memory, out in session.all(sql.SNAPSHOTS_SINCE, study_id, revision)
    }
