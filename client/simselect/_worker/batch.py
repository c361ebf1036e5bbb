"""Simulating a few runs in a row, wherever that happens. Whatever goes wrong is a failure."""

import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from simselect._values.outputs import Failure, Outcome, output_of
from simselect._values.run import Run
from simselect._worker.pacing import BATCH_SECONDS
from simselect_protos.errors import Error
from simselect_protos.outcomes import question_numbers

Simulator = Callable[[Run], Any]


@dataclass(slots=True)
class Batch:
    """Filled as the runs end, so that an interrupt loses none."""

    outcomes: list[Outcome] = field(default_factory=list)
    seconds: float = 0.0
    traceback: str = ""
    interrupted: bool = False

    def simulate(
        self, simulate: Simulator, runs: Sequence[Run], output_names: Sequence[str]
    ) -> None:
        """Ends early at a failure, whose retry is due next, or if the runs turn out slow."""
        started = time.perf_counter()
        for run in runs:
            try:
                label = f"Run {run.id}"
                output = output_of(simulate(run), label)
                question_numbers(output, output_names, run.length, label)
            except Exception as error:
                self.fail(run, error)
                break
            self.outcomes.append((run.id, output))
            if time.perf_counter() - started > 5 * BATCH_SECONDS:
                break
        self.seconds = time.perf_counter() - started

    def fail(self, run: Run, error: BaseException) -> None:
        self.outcomes.append((run.id, Failure(_reason(error), run._attempt)))
        if not isinstance(error, Error):
            self.traceback = "".join(traceback.format_exception(error))


def simulate_batch(simulate: Simulator, runs: Sequence[Run], output_names: Sequence[str]) -> Batch:
    """An executor's task."""
    batch = Batch()
    try:
        batch.simulate(simulate, runs, output_names)
    except KeyboardInterrupt:
        batch.interrupted = True
    except SystemExit as error:
        batch.fail(runs[len(batch.outcomes)], error)
    return batch


def _reason(error: BaseException) -> str:
    if isinstance(error, Error):
        return str(error)
    reason = "".join(traceback.format_exception_only(error)).strip()
    frames = traceback.extract_tb(error.__traceback__)[1:]
    if not frames:
        return reason
    return f"{reason} ({Path(frames[-1].filename).name}, line {frames[-1].lineno})"
