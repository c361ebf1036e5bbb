"""Whether a simulator still gives the results that are stored, found by repeating some runs."""

import enum
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from simselect._values.outputs import Failure
from simselect._values.run import Run
from simselect._worker.batch import BatchOutcomes
from simselect._worker.model.samples import Sample, by_name

# Simulates all of the runs, in a row and in one process.
Repeat = Callable[[Sequence[Run]], BatchOutcomes]

# Repeats beyond the least that will do are made only within this time.
_SECONDS = 20.0
MOST_FAILURES = 5
_MOST_CONFIRMATIONS = 200
_CONFIRMATION_SECONDS = 5.0
# A program that calls srand(time(NULL)) repeats itself for this long.
_CLOCK_SEED_SECONDS = 1.0


class Verdict(enum.Enum):
    SAME = enum.auto()
    CHANGED = enum.auto()
    # Only outputs that the question does not name have changed.
    OTHER_OUTPUT_CHANGED = enum.auto()
    UNREPEATABLE = enum.auto()
    FAILED = enum.auto()


class Comparison(NamedTuple):
    verdict: Verdict
    # What showed it, as a clause.
    evidence: str = ""


def compare(
    repeat: Repeat, samples: Sequence[Sample], names: Sequence[str], runs: int
) -> Comparison:
    """Repeat that many `runs`, or more if their outputs could agree by chance.

    `names` are the question's outputs. The first is the objective, and may be empty.
    """
    started, found = time.monotonic(), Comparison(Verdict.FAILED)
    columns = zip(*(_asked(each.outputs, names) for each in samples), strict=True)
    scales = [max(column) - min(column) for column in columns]
    # The places in `names` of the outputs that have been round numbers in every repeat.
    round_so_far = set(range(len(names)))
    for run, stored, outputs in _repeated(repeat, samples):
        before, now = _asked(stored, names), _asked(outputs, names)
        for place, name in enumerate(names):
            if _differ(before[place], now[place], scales[place]):
                if not _repeats_itself(repeat, run, names, place, before[place], now[place]):
                    return Comparison(Verdict.UNREPEATABLE)
                return Comparison(Verdict.CHANGED, _told(run, name, before[place], now[place]))
        if found.verdict is not Verdict.OTHER_OUTPUT_CHANGED:
            found = _compare_other_outputs(run, stored, outputs)
        round_so_far = {place for place in round_so_far if _is_round(now[place])}
        runs -= 1
        if (runs <= 0 and not round_so_far) or time.monotonic() - started > _SECONDS:
            break
    return found


def _repeated(
    repeat: Repeat, samples: Sequence[Sample]
) -> Iterator[tuple[Run, dict[str, float], dict[str, float]]]:
    """Yield each run with its stored and its new outputs, until too many have failed."""
    failures = 0
    for run, stored in samples:
        if outputs := _simulate(repeat, [run]):
            yield run, stored, outputs[0]
        elif (failures := failures + 1) == MOST_FAILURES:
            return


def _compare_other_outputs(run: Run, stored: dict[str, float], now: dict[str, float]) -> Comparison:
    for name in sorted(stored.keys() & now.keys()):
        if math.isfinite(stored[name] + now[name]) and _differ(stored[name], now[name], 0.0):
            evidence = _told(run, name, stored[name], now[name])
            return Comparison(Verdict.OTHER_OUTPUT_CHANGED, evidence)
    return Comparison(Verdict.SAME)


def _repeats_itself(
    repeat: Repeat, run: Run, names: Sequence[str], place: int, before: float, now: float
) -> bool:
    """Whether the new value comes every time. A count, or a zero, can come twice by chance.

    The repeats share a process, so that a generator which is seeded only once moves on.
    """
    time.sleep(_CLOCK_SEED_SECONDS)
    started, done, size = time.monotonic(), 0, 4 if _is_round(now) else 2
    while True:
        values = [_asked(each, names)[place] for each in _simulate(repeat, [run] * size)]
        # Rounding errors may vary, so long as they are nothing beside the change.
        if len(values) < size or any(abs(each - now) > 1e-3 * abs(before - now) for each in values):
            return False
        done += size
        is_late = time.monotonic() - started > _CONFIRMATION_SECONDS
        if not _is_round(now) or is_late or done >= _MOST_CONFIRMATIONS:
            return True
        size = done


def _simulate(repeat: Repeat, runs: Sequence[Run]) -> list[dict[str, float]]:
    outcomes = repeat(runs).outcomes
    return [by_name(output) for _, output in outcomes if not isinstance(output, Failure)]


def _asked(outputs: dict[str, float], names: Sequence[str]) -> list[float]:
    """Return the values of the question's outputs. A lone output counts, whatever its name."""
    if len(outputs) == len(names) == 1:
        return list(outputs.values())
    return [outputs.get(name, math.nan) for name in names]


def _differ(before: float, now: float, scale: float) -> bool:
    """Whether by more than rounding: another machine's, or that of printing six digits.

    `scale` is how much results vary, which matters where they are all near a large number.
    """
    size = max(abs(before), abs(now))
    return abs(before - now) > max(1e-12 * size, min(1e-5 * size, 1e-3 * scale or math.inf))


def _is_round(value: float) -> bool:
    return float(f"{value:.4g}") == value


def _told(run: Run, name: str, before: float, now: float) -> str:
    digits = 6 if f"{before:.6g}" != f"{now:.6g}" else 15
    output = f" for {name!r}" if name else ""
    return (
        f"run {run.id} ({run.design}; seed {run.seed}) gave {before:.{digits}g}{output}, "
        f"and now gives {now:.{digits}g}"
    )
