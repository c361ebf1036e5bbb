"""Constraints: texts that compare linear expressions. They are parsed, never evaluated."""

import itertools
import math
import re
from dataclasses import dataclass

from simselect_protos.errors import InvalidArgumentError

_NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"""\s*(?:
        (?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>{_NAME}) | `(?P<quoted>[^`]+)`
      | (?P<sign><=|>=|==|!=|\S)
    )""",
    re.VERBOSE,
)
# Each comparison as (the factor on left minus right, its relation to zero).
_COMPARISONS = {
    "<=": (1, "<="),
    "\u2264": (1, "<="),
    "<": (1, "<"),
    ">=": (-1, "<="),
    "\u2265": (-1, "<="),
    ">": (-1, "<"),
    "==": (1, "=="),
    "=": (1, "=="),
    "!=": (1, "!="),
}
_MOST_NESTING = 20
_EXAMPLE = "Write it like 'wait <= 10' or 'served >= 0.95 * arrived', with odd names in `backticks`"
_ADVICE = {
    "%": "Write a share as a plain number, such as 0.95",
    ",": "Write numbers with a point and no separators, and give each constraint by itself",
    "and": "Give each constraint by itself, in a list",
}

# The coefficient of each name. The constant term is under the empty name.
_Sum = dict[str, float]


@dataclass(frozen=True)
class Comparison:
    """The sum of `weights` times their names' values, plus `constant`, against zero."""

    text: str
    weights: dict[str, float]
    constant: float
    relation: str  # "<=", "<", "==" or "!="


def parse_constraint(text: str) -> list[Comparison]:
    """Parse a constraint into comparisons, one for each link of a chain like "2 <= x <= 5"."""
    return _Parser(text).comparisons()


def needs_backticks(name: str) -> bool:
    return not re.fullmatch(_NAME, name)


def is_split(name: str, text: str) -> bool:
    """Say whether the text has a name such as max-queue bare, so that it reads as arithmetic."""
    bare = re.sub("`[^`]+`", "`", text)
    is_odd = needs_backticks(name) and re.search(_NAME, name)
    return bool(is_odd and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", bare))


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = list(_TOKEN.finditer(text))
        self._at = 0

    def comparisons(self) -> list[Comparison]:
        sides, signs = [self._side()], []
        while sign := self._take(*_COMPARISONS):
            signs.append(sign)
            sides.append(self._side())
        if self._at < len(self._tokens):
            raise self._unexpected()
        if not signs:
            raise self._error("it compares nothing", _EXAMPLE)
        pairs = zip(itertools.pairwise(sides), signs, strict=True)
        return [self._comparison(left, sign, right) for (left, right), sign in pairs]

    def _comparison(self, left: tuple[str, _Sum], sign: str, right: tuple[str, _Sum]) -> Comparison:
        factor, relation = _COMPARISONS[sign]
        terms = _scaled(_added(left[1], right[1], -1), factor)
        if not all(map(math.isfinite, terms.values())):
            raise self._error("a number in it is too large", "Use larger units")
        weights = {name: weight for name, weight in terms.items() if name and weight}
        if not weights:
            raise self._error("it limits no output or parameter", _EXAMPLE)
        return Comparison(f"{left[0]} {sign} {right[0]}", weights, terms.get("", 0.0), relation)

    def _side(self) -> tuple[str, _Sum]:
        first = self._at
        terms = self._sum(0)
        written = self._text[self._tokens[first].start() : self._tokens[self._at - 1].end()]
        return written.strip(), terms

    def _sum(self, depth: int) -> _Sum:
        terms = self._product(depth)
        while sign := self._take("+", "-"):
            terms = _added(terms, self._product(depth), -1 if sign == "-" else 1)
        return terms

    def _product(self, depth: int) -> _Sum:
        terms = self._factor(depth)
        while sign := self._take("*", "/"):
            other = self._factor(depth)
            if sign == "*" and terms.keys() == {""}:
                terms, other = other, terms
            if other.keys() != {""}:
                raise self._error(
                    "it multiplies or divides by a name, so it is not linear",
                    "Have the simulator return that product or ratio as an output, and limit that",
                )
            if sign == "/" and not other[""]:
                raise self._error("it divides by zero", "Mend the divisor")
            terms = _scaled(terms, other[""] if sign == "*" else 1 / other[""])
        return terms

    def _factor(self, depth: int) -> _Sum:
        if depth > _MOST_NESTING:
            raise self._error("it is nested too deeply", "Use fewer brackets")
        if sign := self._take("+", "-"):
            return _scaled(self._factor(depth + 1), -1 if sign == "-" else 1)
        if self._take("("):
            terms = self._sum(depth + 1)
            if not self._take(")"):
                raise self._unexpected()
            return terms
        if self._at == len(self._tokens) or self._tokens[self._at]["sign"]:
            raise self._unexpected()
        token = self._tokens[self._at]
        self._at += 1
        if token["number"]:
            return {"": float(token["number"].replace("_", ""))}
        return {token["name"] or token["quoted"]: 1.0}

    def _take(self, *signs: str) -> str | None:
        if self._at < len(self._tokens) and (sign := self._tokens[self._at]["sign"]) in signs:
            self._at += 1
            return sign
        return None

    def _unexpected(self) -> InvalidArgumentError:
        if self._at == len(self._tokens):
            return self._error("it ends too early", _EXAMPLE)
        found = self._tokens[self._at][0].strip()
        return self._error(f"{found!r:.80} is out of place", _ADVICE.get(found, _EXAMPLE))

    def _error(self, cause: str, mend: str) -> InvalidArgumentError:
        return InvalidArgumentError(
            f"The constraint {self._text!r} cannot be read: {cause}. {mend}."
        )


def _scaled(terms: _Sum, factor: float) -> _Sum:
    return {name: weight * factor for name, weight in terms.items()}


def _added(terms: _Sum, others: _Sum, factor: float) -> _Sum:
    return terms | {name: terms.get(name, 0.0) + factor * each for name, each in others.items()}
