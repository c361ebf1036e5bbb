"""The command line of a benchmark that repeats studies and writes its tables into the docs."""

import argparse
import sys
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.papers.lab import Lab
from benchmarks.papers.page import DOCS, Page

# A part's name -> its docs page, and what measures its tables.
Parts = Mapping[str, tuple[str, Sequence[Callable[[Lab, Page], None]]]]


def measure(command: str, description: str, parts: Parts) -> bool:
    """Whether any figure missed its target."""
    parser = argparse.ArgumentParser(prog=command, description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--out", type=Path, default=DOCS, help="a folder to use in place of docs/")
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of studies")
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    parser.add_argument("--reuse", action="store_true", help="keep the studies of an earlier run")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(parts)}")
    if arguments.share < 1 and arguments.out == DOCS:
        parser.error("a --share below 1 gives rough figures: send them elsewhere with --out")
    misses = []
    with ProcessPoolExecutor(arguments.workers) as pool:
        lab = Lab(pool, arguments.share, arguments.reuse)
        for part in arguments.parts or parts:
            name, steps = parts[part]
            page = Page(arguments.out, name)
            for step in steps:
                step(lab, page)
            misses += page.misses
    for miss in misses:
        print(f"Missed: {miss}", file=sys.stderr)
    return bool(misses)
