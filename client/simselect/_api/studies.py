"""Creating, finding and deleting studies."""

import uuid
from collections.abc import Mapping
from typing import Any

from simselect._api.designs import Designs, design_set
from simselect._api.study import Study, open_study
from simselect._transport.address import Storage
from simselect._transport.connection import Connection
from simselect._values import checks
from simselect._values.info import StudyInfo, info_of
from simselect_protos import simselect_pb2 as pb
from simselect_protos.errors import InvalidArgumentError, NotFoundError
from simselect_protos.values import write_named

_DIRECTIONS = {"minimize": pb.DIRECTION_MINIMIZE, "maximize": pb.DIRECTION_MAXIMIZE}


def create_study(
    name: str,
    designs: Designs,
    *,
    direction: str = "minimize",
    budget: int | None = None,
    confidence: float | None = None,
    indifference: float | None = None,
    top: int = 1,
    procedure: str = "auto",
    options: Mapping[str, Any] | None = None,
    objective: str | None = None,
    common_seeds: bool | None = None,
    seed: int | None = None,
    storage: Storage = None,
    load_if_exists: bool = False,
) -> Study:
    """Start a study, or with `load_if_exists` resume it.

    Args:
        name: Unique in its storage.
        designs: A list of names, a list of parameter dicts, a dict of name to parameters,
            or `simselect.grid(...)`.
        direction: "minimize" or "maximize".
        budget: The most runs in all. A study needs this, or `confidence` with `indifference`.
        confidence: Stop when this sure, such as 0.95.
        indifference: The smallest difference that matters, in the objective's units.
        top: How many designs to select.
        procedure: The rule that plans runs, with its `options`.
        objective: Which output to optimize, when runs report several by name.
        common_seeds: Whether replication r has the same seed for every design.
        seed: Makes the study repeatable. Drawn at random and stored if omitted.
        storage: A SQLite file, ":memory:", "grpc://host:port", "grpcs://host:port" or a
            PostgreSQL URL. Default: $SIMSELECT_STORAGE, else "simselect.db".
        load_if_exists: Resume a study of this name and definition. A larger budget extends it.
    """
    if not isinstance(direction, str) or direction not in _DIRECTIONS:
        raise InvalidArgumentError(
            f"direction is {direction!r:.80}. Give 'minimize' or 'maximize'."
        )
    if not isinstance(options, Mapping | None):
        raise InvalidArgumentError(f"options is {options!r:.80}. Give a dict: {{'initial': 20}}.")
    given = {
        "budget": (budget, checks.whole),
        "confidence": (confidence, checks.real),
        "indifference": (indifference, checks.real),
        "objective": (objective, checks.text),
        "common_seeds": (common_seeds, checks.truth),
        "seed": (seed, checks.whole),
    }
    checked: dict[str, Any] = {
        key: check(value, key) for key, (value, check) in given.items() if value is not None
    }
    settings = pb.Settings(
        direction=_DIRECTIONS[direction],
        top=checks.whole(top, "top", bits=32),
        procedure=checks.text(procedure, "procedure"),
        **checked,
    )
    write_named(settings.options, options or {})
    connection = Connection(storage)
    request = pb.CreateStudyRequest(
        study=_study_name(name),
        settings=settings,
        designs=design_set(designs, connection),
        load_if_exists=checks.truth(load_if_exists, "load_if_exists"),
        request_id=uuid.uuid4().hex,
    )
    return Study(connection, connection.call("CreateStudy", request).study)


def load_study(name: str, storage: Storage = None) -> Study:
    """An existing study, to work on or to read."""
    connection, name = Connection(storage), _study_name(name)
    if connection.storage == ":memory:":
        raise NotFoundError(
            f"Study {name!r} cannot be loaded from :memory:, which starts empty each time. "
            "Keep the Study that create_study returned, or give it a file as its storage."
        )
    return open_study(connection, name)


def list_studies(storage: Storage = None) -> list[str]:
    """The studies' names."""
    return [info.name for info in study_infos(storage)]


def delete_study(name: str, storage: Storage = None) -> None:
    """Remove a study and all of its runs, for good."""
    connection, name = Connection(storage), _study_name(name)
    uids = {study.name: study.uid for study in _listed(connection)}
    # Once it is known to exist, finding it gone only means that this call was sent twice.
    request = pb.DeleteStudyRequest(
        study=name, study_uid=uids.get(name), allow_missing=name in uids
    )
    connection.call("DeleteStudy", request)


def study_infos(storage: Storage) -> list[StudyInfo]:
    """Without their options, and without loading any."""
    return list(map(info_of, _listed(Connection(storage))))


def _listed(connection: Connection) -> list[pb.Study]:
    pages = connection.pages("ListStudies", pb.ListStudiesRequest())
    return [study for page in pages for study in page.studies]


def _study_name(name: str) -> str:
    return checks.text(name, "The study's name")
