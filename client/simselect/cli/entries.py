"""Runs and records as plain data, for files and for simulators."""

from collections.abc import Set
from typing import Any

import simselect
from simselect_protos import limits
from simselect_protos import simselect_pb2 as pb

_DESIGNS_PER_PAGE = 2_000
_RUN_FIELDS = ("id", "design", "params", "replication", "seed", "length")
_RESULT_FIELDS = ("value", "outputs", "path", "counted", "imported")


def run_entry(run: "simselect.Run") -> dict[str, Any]:
    return {name: getattr(run, name) for name in _RUN_FIELDS}


def record_entry(record: "simselect.Record") -> dict[str, Any]:
    return {name: getattr(record, name) for name in (*_RUN_FIELDS, *_RESULT_FIELDS)}


def parameter_names(study: "simselect.Study", wanted: Set[str] | None = None) -> list[str]:
    """The designs' parameters. A long list is read only until the `wanted` ones are found."""
    is_grid = study.info().design_count > limits.LISTED_DESIGNS
    names: dict[str, None] = {}
    request = pb.ListDesignsRequest(study=study.name, page_size=_DESIGNS_PER_PAGE)
    for page in study._connection.pages("ListDesigns", request):
        names |= dict.fromkeys(entry.name for design in page.designs for entry in design.params)
        if is_grid or (wanted is not None and wanted <= names.keys()):
            break
    return list(names)
