"""What makes a result valid. The server enforces it; a worker checks first, to fail one run."""

from collections.abc import Mapping, Sequence

from simselect_protos import limits
from simselect_protos.errors import InvalidArgumentError, LimitError

# What a run gave: a number, named numbers, or a path.
Output = float | dict[str, float] | list[float]


def objective_of(output: Output, objective: str | None, length: int | None, run: str) -> float:
    """The number that the study optimizes (of a path, its last). `run` names it in errors."""
    if length is not None:
        return _end_of_path(output, length, run)
    if isinstance(output, float):
        return _checked(output, run)
    if isinstance(output, dict):
        return _named_objective(output, objective, run)
    raise InvalidArgumentError(
        f"{run} gave a sequence, which only the procedure 'sdba' takes. "
        "Give one number, or a dict of named numbers."
    )


def cut_reason(reason: str) -> str:
    """A failure's reason within its limit. Both ends are kept: a traceback's point is its last."""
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


def _named_objective(outputs: Mapping[str, float], objective: str | None, run: str) -> float:
    limits.check_count(len(outputs), *limits.ON_OUTPUTS)
    for name, number in outputs.items():
        limits.check_name(name, "An output's name")
        _checked(number, f"{run}, for output {name!r},")
    if objective is not None and objective in outputs:
        return outputs[objective]
    if objective is None and len(outputs) == 1:
        return next(iter(outputs.values()))
    names = ", ".join(map(repr, sorted(outputs)[:10])) or "none"
    if objective is None:
        raise InvalidArgumentError(
            f"{run} gave the outputs {names}, and the study does not say which to optimize. "
            "Create it with objective=NAME, or give one number."
        )
    raise InvalidArgumentError(
        f"{run} has no output {objective!r}, the study's objective. It gave: {names}."
    )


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
