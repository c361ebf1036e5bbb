"""Numbers as people read them, the same in the terminal, the dashboard and the report."""

import math


def figure(value: float | None, error: float | None = None) -> str:
    """`value`, to about the second digit of its `error`, or else to six digits."""
    if value is None or math.isnan(value):
        return "-"
    if value == 0:
        return "0"
    digits = 6
    if error and 0 < error < math.inf:
        spare = math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
        digits = min(max(spare + 2, 2), 15)
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits - 1}e}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:,.{decimals}f}"
    return text if error or not decimals else text.rstrip("0").rstrip(".")


def percent(confidence: float) -> str:
    """Rounded down, so that nobody is told that they can be surer than they are."""
    tenths = math.floor(round(confidence * 1000, 6))
    if tenths >= 999:
        return "99.9%"
    return f"{tenths / 10:g}%" if tenths > 950 else f"{tenths // 10}%"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
