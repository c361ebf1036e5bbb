"""What a simulator returned, as an outcome that can travel."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from simselect_protos import limits
from simselect_protos import simselect_pb2 as pb
from simselect_protos.errors import InvalidArgumentError
from simselect_protos.outcomes import Output, cut_reason


@dataclass(frozen=True, slots=True)
class Failure:
    reason: str
    # Which attempt failed; 0 for whichever is leased now.
    attempt: int = 0


# A run's id, and what came of it.
Outcome = tuple[int, Output | Failure]


def output_of(value: Any, run: str) -> Output:
    """Plain floats in place of whatever kind of number was given. `run` names it in errors."""
    if type(value) is float:
        return value
    if isinstance(value, Mapping):
        limits.check_count(len(value), *limits.ON_OUTPUTS)
        return {
            limits.check_unicode(str(name)): _number(each, f"{run}, for output {name!r:.80},")
            for name, each in value.items()
        }
    is_scalar = isinstance(value, str | bytes) or getattr(value, "ndim", None) == 0
    if is_scalar or not isinstance(value, Iterable):
        return _number(value, run)
    return [_number(each, run) for each in value]


def outcome_message(run_id: int, output: Output | Failure) -> pb.Outcome:
    if isinstance(output, float):
        return pb.Outcome(run_id=run_id, value=output)
    if isinstance(output, Failure):
        return pb.Outcome(run_id=run_id, failure=cut_reason(output.reason), attempt=output.attempt)
    return pb.Outcome(run_id=run_id, **output_field(output))


def output_field(output: Output) -> dict[str, Any]:
    """The field of an Outcome or an ImportedResult that holds this output."""
    if isinstance(output, dict):
        return {"outputs": pb.Outputs(values=output)}
    return {"path": pb.Path(values=output)} if isinstance(output, list) else {"value": output}


def _number(value: Any, run: str) -> float:
    if not isinstance(value, str | bytes | complex):
        try:
            return float(value)
        except OverflowError:
            return float("inf")
        except (TypeError, ValueError):
            pass
    mend = "Does the simulator lack a return?" if value is None else "Give a number."
    raise InvalidArgumentError(f"{run} gave {value!r:.80}, which is not a number. {mend}")
