"""Rerun the papers' experiments, and write the tables and plots of docs/published-figures.md."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.papers import experiments, few_designs, guarantees, ordinal, scale
from benchmarks.papers.lab import Lab
from benchmarks.papers.page import DOCS, Page

PARTS = {
    "few-designs": (few_designs.three_designs, few_designs.five_and_ten_designs),
    "experiments": (experiments.first_experiment, experiments.runs_needed),
    "guarantees": (guarantees.constants, guarantees.hardest_case, guarantees.costs),
    "ordinal": (ordinal.search, ordinal.whole_studies),
    "scale": (scale.planning, scale.grid_memory),
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--out", type=Path, default=DOCS, help="a folder to use in place of docs/")
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of studies")
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    parser.add_argument("--reuse", action="store_true", help="add to the studies of earlier runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    if arguments.share < 1 and arguments.out == DOCS:
        parser.error("a --share below 1 gives rough figures: send them elsewhere with --out")
    page = Page(arguments.out)
    with ProcessPoolExecutor(arguments.workers) as pool:
        lab = Lab(pool, arguments.share, arguments.reuse)
        for part in arguments.parts or PARTS:
            for measure in PARTS[part]:
                measure(lab, page)
    for miss in page.misses:
        print(f"Missed: {miss}", file=sys.stderr)
    return bool(page.misses)


if __name__ == "__main__":
    sys.exit(main())
