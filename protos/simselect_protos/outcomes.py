"""What makes a result valid. The server enforces it; a worker checks first, to fail one run."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice

from simselect_protos import limits
from simselect_protos.constraints import needs_backticks
from simselect_protos.errors import InvalidArgumentError, LimitError
from simselect_protos.names import did_you_mean, nearest

# What a run gave: a number, named numbers, or a path.
Output = float | dict[str, float] | list[float]


def question_numbers(
    output: Output, names: Sequence[str], length: int | None, run: str
) -> list[float]:
    """Return the values of the outputs that the question names, or a path's last value.

    The first of `names` is the objective's, and is empty if the study names none. `run` names
    the run in errors.
    """
    if length is not None:
        return [_end_of_path(output, length, run)]
    if isinstance(output, dict):
        return _named_numbers(output, names, run)
    if not isinstance(output, float):
        raise InvalidArgumentError(
            f"{run} gave a sequence, which only the procedure 'sdba' takes. "
            "Give one number, or a dict of named numbers."
        )
    if len(names) > 1:
        raise InvalidArgumentError(
            f"{run} gave one number, but the study asks about {_listed(filter(None, names))}. "
            "Give a dict with each of these outputs, and the objective, by name."
        )
    return [_checked(output, run)]


def cut_reason(reason: str) -> str:
    """Shorten a failure's reason from the middle, since a traceback ends with its point."""
    encoded = reason.replace("\0", " ").encode(errors="replace")
    if len(encoded) > limits.FAILURE_BYTES:
        head = limits.FAILURE_BYTES // 4
        encoded = encoded[:head] + b" ... " + encoded[head + 5 - limits.FAILURE_BYTES :]
    return encoded.decode(errors="ignore")


def _checked(number: float, source: str) -> float:
    if -limits.OUTPUT_SIZE <= number <= limits.OUTPUT_SIZE:
        return number
    if number - number != 0:
        raise InvalidArgumentError(
            f"{source} gave {'NaN' if number != number else 'infinity'}, which is no result. "
            "Give a finite number, or report the run as failed."
        )
    raise LimitError(
        f"{source} gave {number:g}, past the limit of {limits.OUTPUT_SIZE:g}. "
        "Use larger units or a smaller penalty."
    )


def _named_numbers(outputs: Mapping[str, float], names: Sequence[str], run: str) -> list[float]:
    """Return the named outputs' values. NaN or infinity is refused in these outputs only."""
    limits.check_count(len(outputs), *limits.ON_OUTPUTS)
    for name in outputs:
        limits.check_name(name, "An output's name")
    given = _listed(sorted(outputs))
    if not names[0] and len(outputs) != 1:
        raise InvalidArgumentError(
            f"{run} gave the outputs {given}, and the study does not say which to optimize. "
            "Create it with objective=NAME, or give one number."
        )
    wanted = [names[0] or next(iter(outputs)), *names[1:]]
    for name in wanted:
        if name not in outputs:
            role = "the study's objective" if name == names[0] else "which the study asks about"
            advice, meant = did_you_mean(name, outputs), nearest(name, outputs)
            if name != names[0] and meant and needs_backticks(meant):
                advice += f" In a constraint, write it in backticks: `{meant}`."
            raise InvalidArgumentError(
                f"{run} has no output {name!r}, {role}.{advice} It gave: {given}."
            )
    return [_checked(outputs[name], f"{run}, for output {name!r},") for name in wanted]


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(repr, islice(names, 20))) or "none"


def _end_of_path(path: Output, length: int, run: str) -> float:
    if not isinstance(path, Sequence) or len(path) != length or not path:
        given = f"{len(path):,} values" if isinstance(path, Sequence) else "no sequence"
        raise InvalidArgumentError(
            f"{run} has length {length:,} but gave {given}. "
            "Give a sequence with one output for each step of run.length."
        )
    for number in path:
        _checked(number, run)
    return path[-1]
