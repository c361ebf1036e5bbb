"""What is asked of the outputs. Each part reads one column of the evidence."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Objective:
    """Its column is the output times `sign`, and so is always minimised."""

    column: int = 0
    output: str = ""  # empty if the study names none
    sign: float = 1.0
    indifference: float | None = None


@dataclass(frozen=True)
class Constraint:
    """Its column is each run's excess over the limit: it is met if the mean is at most 0."""

    column: int
    text: str = ""
    # Within this distance of the limit, either verdict is right.
    tolerance: float | None = None


@dataclass(frozen=True)
class Precision:
    """The 95% interval of its column's mean may reach `half_width` to either side."""

    column: int
    half_width: float
    relative: bool = False  # `half_width` is then a share of the mean
    output: str = ""


@dataclass(frozen=True)
class Question:
    """The objectives take the first columns, and the constraints the next."""

    objectives: tuple[Objective, ...] = (Objective(),)
    constraints: tuple[Constraint, ...] = ()
    precisions: tuple[Precision, ...] = ()
    # The baseline's design number. One that breaks a constraint on parameters is run for the
    # comparison, but may not be selected.
    baseline: int | None = None
    baseline_is_allowed: bool = True

    @property
    def columns(self) -> int:
        after_limits = len(self.objectives) + len(self.constraints)
        return max([after_limits, *(each.column + 1 for each in self.precisions)])

    @property
    def parts(self) -> frozenset[str]:
        """What is asked beyond the best of one output, by the names of the settings."""
        asked = {
            "constraints": bool(self.constraints),
            "objectives": len(self.objectives) > 1,
            "baseline": self.baseline is not None,
            "precision": bool(self.precisions),
        }
        return frozenset(name for name, is_asked in asked.items() if is_asked)
