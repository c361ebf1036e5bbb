"""Numbers such as -999, which a simulator writes in place of a missing result."""

from collections.abc import Callable, Iterator, Sequence

from simselect._files.tables.runs import FileRun
from simselect._files.tables.source import names

_NINES = [10.0**digits - less for digits in range(2, 16) for less in (1, 0.1, 0.01)]
_HUGE = [*(float(f"1e{power}") for power in range(6, 39)), 2**31 - 1, 2**31, 2**32 - 1]
_CODES = frozenset([0, -1, -9, *(sign * each for each in _NINES + _HUGE for sign in (1, -1))])


def sentinel_warnings(
    runs: Sequence[FileRun], output: str, value_of: Callable[[FileRun], object]
) -> Iterator[str]:
    """Warn of each usual code for "no result" that lies far from the output's other values."""
    codes = sorted(_CODES.intersection(map(value_of, runs)))
    others = {x for x in map(value_of, runs if codes else ()) if isinstance(x, float)} - _CODES
    low, high = min(others, default=0), max(others, default=0)
    for code in codes if len(others) > 3 else ():
        if max(low - code, code - high) > 2 * (high - low) or (code < 0 < low and 0 not in codes):
            designs = names(dict.fromkeys(run.design for run in runs if value_of(run) == code), 4)
            yield (
                f"{output!r} is {code:.15g} in runs of {designs}, far from its other values, and "
                "counts as a result. If it stands for a failed run, empty those cells."
            )
