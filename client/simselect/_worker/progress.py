"""The progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from simselect._values.info import StudyInfo

# Takes how much of the budget is spent.
Progress = Callable[[int], None]


@contextmanager
def progress_bar(info: StudyInfo, wanted: bool | None) -> Iterator[Progress]:
    """By default it shows only where somebody is watching."""
    if not (sys.stderr is not None and sys.stderr.isatty() if wanted is None else wanted):
        yield lambda spent: None
        return
    from rich import progress
    from rich.console import Console

    unit = "observations" if info.rule == "sdba" else "runs"
    # With a confidence to reach, the budget is no forecast.
    total = None if info.confidence else info.budget
    of_budget = f" of {'' if total else 'at most '}{info.budget:,}" if info.budget else ""
    columns: list[progress.ProgressColumn] = [
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn(f"{{task.completed:,}}{of_budget} {unit}"),
        progress.TimeRemainingColumn(elapsed_when_finished=True)
        if total
        else progress.TimeElapsedColumn(),
    ]
    with progress.Progress(
        *columns,
        console=Console(stderr=True),
        # What a simulator prints must stay on standard output.
        redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),
        refresh_per_second=4,
        speed_estimate_period=3600,
    ) as bar:
        task = bar.add_task(info.name[:40], total=total, completed=info.spent)
        yield lambda spent: bar.update(task, completed=spent)
