"""Where the figures go: tables into the marked places of a docs page, plots beside it."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[2] / "docs"
PAGE = "measurements/published-figures.md"


class Page:
    def __init__(self, folder: Path, name: str = PAGE) -> None:
        self.folder, self.name = folder, name
        self.misses: list[str] = []
        (folder / "figures").mkdir(parents=True, exist_ok=True)
        if not (folder / name).exists():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes((DOCS / name).read_bytes())

    def table(self, name: str, heads: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        lines = [heads, ["---"] * len(heads), *rows]
        table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        print(f"\n{name}\n{table}", flush=True)
        path = self.folder / self.name
        place = re.compile(f"(?<=<!-- table: {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
        text = path.read_text(encoding="utf-8")
        text, found = place.subn(lambda _: f"\n{table}\n\n", text, count=1)
        if not found:
            raise ValueError(f"{path} has no place for the table {name!r}.")
        path.write_text(text, encoding="utf-8")

    def held(self, holds: bool, what: str, cell: str) -> str:
        """Return the cell, in bold and remembered if its figure is outside its bounds."""
        if holds:
            return cell
        self.misses.append(f"{what}: {cell}")
        return f"**{cell}**"

    @contextmanager
    def plots(self, name: str, rows: int, columns: int) -> Iterator[list[Axes]]:
        figure = Figure(figsize=(max(3.7 * columns, 7), 3.4 * rows + 0.4), layout="constrained")
        panels = list(figure.subplots(rows, columns, squeeze=False).flat)
        yield panels
        for panel in panels:
            panel.set_xlabel("Runs")
            panel.set_ylabel(panel.get_ylabel() or "P(CS)")
            panel.grid(alpha=0.3)
            panel.legend(fontsize="small", loc="lower right")
        figure.savefig(self.folder / "figures" / f"{name}.png", dpi=100)


def share(outcomes: np.ndarray) -> str:
    """With its standard error."""
    mean = outcomes.mean()
    return f"{mean:.3f} ± {math.sqrt(mean * (1 - mean) / outcomes.size):.3f}"


def runs(value: float, error: float) -> str:
    if math.isinf(value):
        return "not reached"
    return f"{value:,.0f} ± {error:,.0f}" if math.isfinite(error) else f"about {value:,.0f}"


def mean_runs(counts: np.ndarray) -> str:
    return runs(counts.mean(), counts.std(ddof=1) / math.sqrt(counts.size))
