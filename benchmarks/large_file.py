"""The time and memory of `simselect analyze` on a large file, beside an earlier commit's.

    python -m benchmarks.large_file [--against COMMIT]

It needs the project's git history, and Linux.
"""

import argparse
import json
import math
import os
import platform
import random
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

from benchmarks.papers.page import DOCS, Page

FIRST_RELEASE = "05bfd1a"
PACKAGES = ("client", "server", "protos")
REPLICATIONS = 5_000
# For each case, the column that tells a design's runs apart.
CASES = {"Numbered runs": "rep", "Shared seeds": "seed"}


def write_results(path, numbering):
    draw = random.Random(1)
    seeds = draw.sample(range(1, 2**31), REPLICATIONS)
    numbers = seeds if numbering == "seed" else range(1, REPLICATIONS + 1)
    with path.open("w") as file:
        file.write(f"nurses,beds,{numbering},cost,wait\n")
        for nurses, beds, number in product(range(1, 11), range(10, 20), numbers):
            cost = draw.gauss(100 + (nurses - 4) ** 2 + (beds - 15) ** 2, 10)
            file.write(f"{nurses},{beds},{number},{cost:.6f},{draw.expovariate(0.1):.6f}\n")


def analyze(root, file):
    """The best design, the processor seconds and the peak megabytes of the source under `root`."""
    command = [sys.executable, "-m", "simselect", "analyze", file, "--objective", "cost", "--json"]
    path = os.pathsep.join(str(root / package) for package in PACKAGES)
    with subprocess.Popen(
        command, env=os.environ | {"PYTHONPATH": path}, stdout=subprocess.PIPE
    ) as process:
        best = json.loads(process.stdout.read())["best"]
        usage = os.wait4(process.pid, 0)[2]
    return best, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--against", default=FIRST_RELEASE, metavar="COMMIT")
    parser.add_argument("--out", type=Path, default=DOCS, help="a folder to use in place of docs/")
    arguments = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as name:
        earlier, file = Path(name), Path(name, "results.csv")
        archive = subprocess.check_output(
            ["git", "archive", arguments.against, *PACKAGES], cwd=DOCS.parent
        )
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        for case, numbering in CASES.items():
            write_results(file, numbering)
            (old, *before), (new, *now) = analyze(earlier, file), analyze(DOCS.parent, file)
            if new["name"] != old["name"] or not math.isclose(new["mean"], old["mean"]):
                sys.exit(f"The answers differ: {old} and {new}")
            rows += [
                [case, measure, f"{then:,.{places}f}", f"{each:,.{places}f}", f"{each / then:.2f}"]
                for (measure, places), then, each in zip(
                    [("Seconds", 1), ("MB", 0)], before, now, strict=True
                )
            ]
    (arguments.out / "measurements").mkdir(parents=True, exist_ok=True)
    page = Page(arguments.out, "measurements/files.md")
    page.table("analyze", ["File", "Measure", f"At {arguments.against}", "Now", "Ratio"], rows)
    machine = [
        platform.system(),
        platform.machine(),
        str(os.cpu_count()),
        platform.python_version(),
    ]
    page.table("machine", ["System", "Processor", "Cores", "Python"], [machine])


if __name__ == "__main__":
    main()
