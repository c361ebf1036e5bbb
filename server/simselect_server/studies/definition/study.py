"""What a study asks: checking it, building its procedure, and comparing it with the stored one."""

import json
import math
import secrets
import uuid
from dataclasses import dataclass, field
from typing import Any

from simselect_protos import limits
from simselect_protos.errors import InvalidArgumentError
from simselect_server import procedures
from simselect_server.procedures.base import Goal, Procedure
from simselect_server.procedures.options import RefusalError
from simselect_server.storage.rows import StudyRow
from simselect_server.studies.definition.catalogue import Catalogue, to_json


@dataclass(frozen=True)
class Settings:
    direction: str = "minimize"
    budget: int | None = None
    confidence: float | None = None
    indifference: float | None = None
    top: int = 1
    procedure: str = "auto"
    options: dict[str, Any] = field(default_factory=dict)
    objective: str | None = None
    common_seeds: bool | None = None
    seed: int | None = None

    def check(self) -> None:
        """Ranges only. Whether the settings suit each other is for the procedure to say."""
        check_budget(self.budget)
        if self.confidence is not None and not 0 < self.confidence < 1:
            raise InvalidArgumentError(
                f"A confidence of {self.confidence:g} is not between 0 and 1. For 95%, give 0.95."
            )
        if self.indifference is not None and not 0 < self.indifference < math.inf:
            raise InvalidArgumentError(
                f"An indifference of {self.indifference:g} is not a positive number. Give the "
                "smallest difference that matters, or leave it out."
            )
        if self.top < 1:
            raise InvalidArgumentError(f"top={self.top} selects nothing. Give 1 or more.")
        if self.seed is not None and self.seed < 0:
            raise InvalidArgumentError(f"The seed {self.seed} is negative. Give 0 or more.")
        limits.check_text(self.procedure, "The procedure's name")
        if self.objective is not None:
            limits.check_name(self.objective, "The objective's name")


def check_budget(budget: int | None) -> None:
    if budget is None:
        return
    if budget < 1:
        raise InvalidArgumentError(f"A budget of {budget} allows no run. Give a larger one.")
    limits.check_count(budget, *limits.ON_BUDGET)


def new_study_row(
    name: str, catalogue: Catalogue, settings: Settings, request_id: str, now: float
) -> StudyRow:
    """The row to store, with its defaults filled in, once its procedure has accepted it."""
    if settings.top > len(catalogue):
        raise InvalidArgumentError(
            f"top={settings.top} is more than the {len(catalogue)} designs. Select fewer."
        )
    try:
        kind = procedures.procedure_class(settings.procedure)
        if settings.budget is None and None in (settings.confidence, settings.indifference):
            raise InvalidArgumentError(
                "The study has no end. Give a budget, or a confidence with an indifference."
            )
        if not kind.samples_designs:
            catalogue.check_listable()
        common_seeds = settings.common_seeds
        row = StudyRow(
            id=0,
            name=name,
            uid=uuid.uuid4().hex,
            direction=settings.direction,
            budget=settings.budget,
            confidence=settings.confidence,
            indifference=settings.indifference,
            top=settings.top,
            procedure=settings.procedure,
            rule=settings.procedure,
            options=to_json(settings.options),
            objective=settings.objective,
            common_seeds=kind.prefers_common_seeds if common_seeds is None else common_seeds,
            # Small enough for every language's JSON to hold exactly.
            seed=secrets.randbits(48) if settings.seed is None else settings.seed,
            grid=to_json(catalogue.grid.axes) if catalogue.grid else None,
            first_design_count=len(catalogue),
            design_count=len(catalogue),
            unpaired_imports=False,
            creation_id=request_id,
            extension_id="",
            created_at=now,
        )
        procedures.build(row.procedure, goal_of(row), settings.options)
        return row._replace(rule=procedures.resolve(row.procedure, goal_of(row)))
    except RefusalError as refusal:
        raise InvalidArgumentError(str(refusal)) from None


def goal_of(row: StudyRow) -> Goal:
    return Goal(
        designs=row.design_count,
        budget=row.budget,
        confidence=row.confidence,
        indifference=row.indifference,
        top=row.top,
        common_seeds=bool(row.common_seeds) and not row.unpaired_imports,
        seed=row.seed,
        sign=-1.0 if row.direction == "maximize" else 1.0,
        added=row.design_count - row.first_design_count,
    )


def procedure_of(row: StudyRow) -> Procedure:
    try:
        return procedures.build(row.rule, goal_of(row), json.loads(row.options))
    except RefusalError as refusal:
        raise InvalidArgumentError(str(refusal)) from None


def differences(
    row: StudyRow, stored: Catalogue, settings: Settings, given: Catalogue
) -> list[str]:
    """How a definition differs from the stored one, in ways that forbid resuming."""
    compared = ["direction", "confidence", "indifference", "top", "procedure", "objective"]
    pairs = {name: (getattr(row, name), getattr(settings, name)) for name in compared}
    pairs["options"] = (json.loads(row.options), settings.options)
    if settings.seed is not None:
        pairs["seed"] = (row.seed, settings.seed)
    if settings.common_seeds is not None:
        pairs["common_seeds"] = (bool(row.common_seeds), settings.common_seeds)
    found = [
        f"{name} was {before!r:.200} and is now {after!r:.200}"
        for name, (before, after) in pairs.items()
        if before != after
    ]
    if difference := _design_difference(row, stored, given):
        found.append(f"the designs differ ({difference})")
    return found


def _design_difference(row: StudyRow, stored: Catalogue, given: Catalogue) -> str | None:
    """The first designs must all be given, in any order; those added since may be."""
    if given.grid and to_json(given.grid.axes) == row.grid:
        return None
    if not (stored.listable and given.listable):
        return "the grid has other axes or values"
    missing = {stored[number].name for number in range(row.first_design_count)}
    for design in given:
        number = stored.number_of(design.name)
        if number is None:
            return f"{design.name!r} is new; add designs with extend"
        if not design.same_params(stored[number]):
            return (
                f"{design.name!r} had the parameters {stored[number].params:.200} "
                f"and now has {design.params:.200}"
            )
        missing.discard(design.name)
    return f"{min(missing)!r} is missing" if missing else None
