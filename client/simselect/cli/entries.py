"""Runs and records as plain data, for files and for simulators."""

from typing import Any

import simselect

_RUN_FIELDS = ("id", "design", "params", "replication", "seed", "length")
_RESULT_FIELDS = ("value", "outputs", "path", "counted", "imported")


def run_entry(run: "simselect.Run") -> dict[str, Any]:
    return {name: getattr(run, name) for name in _RUN_FIELDS}


def record_entry(record: "simselect.Record") -> dict[str, Any]:
    return {name: getattr(record, name) for name in (*_RUN_FIELDS, *_RESULT_FIELDS)}


def parameter_names(study: "simselect.Study") -> list[str]:
    return list(dict.fromkeys(name for params in study.designs().values() for name in params))
