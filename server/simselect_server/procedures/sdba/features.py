"""The terms that a mean curve is made of. Their text is matched against patterns, never run."""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from simselect_protos.kinds import Choice, Instance, Whole
from simselect_protos.names import unknown
from simselect_server.procedures.data.arrays import Floats
from simselect_server.procedures.options import Options, RefusalError

NAMED = {
    "linear": ["x"],
    "quadratic": ["x", "x^2"],
    "cubic": ["x", "x^2", "x^3"],
    "log": ["log(x)"],
}
DEFAULT = "quadratic"
# Past these, double precision cannot tell the terms apart.
MOST_TERMS = 8
HIGHEST_POWER = 7

_NUMBER = r"(?:\d{1,9}(?:\.\d{0,20})?|\.\d{1,20})"
_POWER = re.compile(rf"x\^(-?{_NUMBER})")
_SCALED = re.compile(rf"(sin\(|cos\(|exp\(-)(?:({_NUMBER})\*)?(pi\*)?x(?:/({_NUMBER}))?\)")
_SPELLINGS = {
    "1": "x^0",
    "x": "x^1",
    "1/x": "x^-1",
    "sqrt(x)": "x^0.5",
    "log": "log(x)",
    "sin": "sin(x)",
    "cos": "cos(x)",
}
_EXAMPLES = "'x', 'x^2', 'sqrt(x)', '1/x', 'log(x)', 'exp(-x/10)', 'sin(2*pi*x/7)' or 'cos(0.5*x)'"


@dataclass(frozen=True)
class Term:
    name: str
    kind: Literal["power", "log", "sin", "cos", "decay"]
    # The exponent of a power; otherwise the factor on x.
    number: float = 1.0

    def at(self, x: Floats) -> Floats:
        if self.kind == "power":
            return x**self.number
        if self.kind == "log":
            return np.log(x)
        if self.kind == "decay":
            return np.exp(-self.number * x)
        angle = self.number * x
        wave = np.sin(angle) if self.kind == "sin" else np.cos(angle)
        # Otherwise the rounding error of sin(pi*x) would pass for a feature.
        return np.where(np.abs(wave) < 1e-15 * angle, 0.0, wave)


CONSTANT = Term("1", "power", 0.0)


@dataclass(frozen=True)
class Model:
    """The form of the mean curve and of the noise, and the position that is asked about."""

    terms: tuple[Term, ...]
    point: int
    noise_grows: bool = False

    @property
    def names(self) -> list[str]:
        return [term.name for term in self.terms]

    def features(self, length: int) -> Floats:
        """A row for each term, a column for each position from 1 to `length`."""
        return self._at(np.arange(1.0, length + 1))

    def target(self) -> Floats:
        """The features at the point."""
        return self._at(np.array([float(self.point)]))[:, 0]

    def weights(self, length: int) -> Floats:
        """The inverse variance at each position, up to a common factor."""
        return 1 / np.arange(1.0, length + 1) if self.noise_grows else np.ones(length)

    def _at(self, x: Floats) -> Floats:
        return np.array([term.at(x) for term in self.terms])


_FEATURES = Instance(str, list, tuple, expected=f"one of {', '.join(NAMED)}, or a list of terms")


@dataclass(frozen=True)
class ModelOptions(Options):
    point: Annotated[int | None, Whole(1)] = None
    features: Annotated[Any, _FEATURES] = DEFAULT
    noise: Annotated[str, Choice("constant", "linear")] = "constant"


def read_model(options: ModelOptions) -> Model:
    point = options.point
    if point is None:
        raise RefusalError(
            "Procedure 'sdba' needs the option 'point': the position in a run's path whose mean "
            "you want, counted from 1. For the 20th customer, give options={'point': 20}."
        )
    given = options.features
    if isinstance(given, str):
        if given not in NAMED:
            refusal = unknown("value of option 'features':", given, NAMED)
            raise RefusalError(f"{refusal} Or give a list of terms such as {_EXAMPLES}.")
        given = NAMED[given]
    if not given:
        raise options.bad("features", _FEATURES.expected)
    return Model(parse_terms(list(given)), point, options.noise == "linear")


def parse_terms(texts: list[object]) -> tuple[Term, ...]:
    """The constant comes first, listed or not: without it the answer would depend on the origin."""
    terms = [term for term in map(_parse, texts) if (term.kind, term.number) != ("power", 0)]
    if len(terms) >= MOST_TERMS:
        raise RefusalError(
            f"Option 'features' has {len(terms):,} terms beside the constant. "
            f"Keep at most {MOST_TERMS - 1}."
        )
    return (CONSTANT, *terms)


def _parse(given: object) -> Term:
    name = "".join(given.split()).lower().replace("**", "^") if isinstance(given, str) else ""
    text = _SPELLINGS.get(name, name)
    if text == "log(x)":
        return Term(text, "log")
    if (power := _POWER.fullmatch(text)) and abs(float(power[1])) <= HIGHEST_POWER:
        return Term(name, "power", float(power[1]))
    if (scaled := _SCALED.fullmatch(text)) and (divisor := float(scaled[4] or 1)):
        factor = float(scaled[2] or 1) * (math.pi if scaled[3] else 1) / divisor
        if text.startswith("exp"):
            return Term(text, "decay", factor)
        return Term(text, "sin" if text.startswith("sin") else "cos", factor)
    raise RefusalError(
        f"Option 'features' has the unknown term {given!r:.80}. Write each term as text, such as "
        f"{_EXAMPLES}, with powers from -{HIGHEST_POWER} to {HIGHEST_POWER}."
    )
