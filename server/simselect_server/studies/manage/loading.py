"""Filling a new study from a whole table of results, column by column.

It is for a study in the caller's own memory, and several times quicker than importing run by run.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, repeat

import numpy as np

from simselect_server.procedures.data.arrays import Floats, Ints
from simselect_server.storage import statements as sql
from simselect_server.storage.rows import DONE, RunRow, StudyRow, packed
from simselect_server.storage.session import Session
from simselect_server.studies.definition.catalogue import to_json
from simselect_server.studies.state.cache import Entry, StudyCache
from simselect_server.studies.work import planning


@dataclass(frozen=True)
class ResultTable:
    """Results by column, with an entry for each run. The caller has checked the numbers."""

    designs: Sequence[str]
    # From 1, and distinct within a design.
    replications: Sequence[int]
    # By name, with None for a missing value. A lone output may have the empty name.
    outputs: Mapping[str, Sequence[float | None]]


# Receives the study, its new revision, each run's design number, and each output's values.
Listener = Callable[[StudyRow, int, Ints, dict[str, Floats]], None]


def load(cache: StudyCache, name: str, table: ResultTable, on_stored: Listener) -> None:
    """Add the results to a study that has none, and whose budget has room for them."""

    def work(entry: Entry, session: Session) -> None:
        ledger = entry.synced(session, to_write=True)
        progress, builder, size = ledger.progress, ledger.builder, len(table.designs)
        number_of = {design: ledger.catalogue.number_of(design) for design in set(table.designs)}
        designs = [number_of[design] for design in table.designs]
        asked = [table.outputs[output] for output in builder.outputs]
        columns: dict[str, Iterable[object]] = {
            "study_id": repeat(ledger.row.id),
            "id": count(progress.next_run_id),
            "design": designs,
            "replication": table.replications,
            "state": repeat(DONE),
            "revision": repeat(ledger.next_revision),
            "failures": repeat(0),
            "updated_at": repeat(ledger.now),
            "value": asked[0],
            "import_key": map("{:09}".format, count()),
        }
        if builder.outputs[0]:
            columns["outputs"] = _as_json(table.outputs)
        if asked[1:]:
            columns["more_values"] = map(packed, zip(*asked[1:], strict=True))
        fields = [field for field in RunRow._fields if field in columns]
        session.run_many(
            sql.insert_runs(fields), zip(*(columns[each] for each in fields), strict=False)
        )
        builder.note_results(np.array([designs, table.replications, *asked], dtype=float).T)
        np.maximum(builder.evidence.issued, builder.evidence.latest, out=builder.evidence.issued)
        progress.next_run_id += size
        progress.imported += size
        progress.spent += size
        ledger.touch()
        planning.finish_if_done(ledger)
        ledger.write(session)
        outputs = {output: np.array(each, dtype=float) for output, each in table.outputs.items()}
        on_stored(ledger.row, progress.revision, np.array(designs), outputs)

    cache.rewrite(name, work)


def _as_json(outputs: Mapping[str, Sequence[float | None]]) -> Iterator[str]:
    """Yield each run's outputs as JSON, from a template: encoding a dict is four times slower."""
    names = sorted(outputs)
    template = "{" + ",".join(to_json(name).replace("%", "%%") + ":%r" for name in names) + "}"
    has_gaps = any(type(None) in set(map(type, column)) for column in outputs.values())
    for values in zip(*(outputs[name] for name in names), strict=True):
        if has_gaps and None in values:
            pairs = zip(names, values, strict=True)
            yield to_json({name: value for name, value in pairs if value is not None})
        else:
            yield template % values
