"""Numbers as people read them, the same in the terminal, the dashboard and the report."""

import math


def figure(value: float | None, error: float | None = None) -> str:
    """`value`, to about the second digit of its `error`, or else to six digits."""
    if value is None or math.isnan(value):
        return "-"
    if value == 0:
        return "0"
    size = math.floor(math.log10(abs(value)))
    if not error or not 0 < error < math.inf:
        text = _written(value, size, last_digit=size - 5)
        return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text
    return _written(value, size, last_digit=max(math.floor(math.log10(error)) - 1, size - 14))


def _written(value: float, size: int, last_digit: int) -> str:
    """`size` and `last_digit` are powers of ten."""
    if not -5 < max(size, last_digit + 1) < 15:
        return f"{value:.{max(size - last_digit, 0)}e}"
    return f"{value:z,.{max(-last_digit, 0)}f}"


def percent(confidence: float) -> str:
    """Rounded down, so that nobody is told that they can be surer than they are."""
    tenths = math.floor(round(confidence * 1000, 6))
    if tenths >= 999:
        return "99.9%"
    if tenths < 10:
        return "under 1%"
    return f"{tenths / 10:g}%" if tenths > 950 else f"{tenths // 10}%"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
