"""What open dashboard tabs cost a study whose simulator takes no time.

python -m benchmarks.dashboard

Two servers hold copies of one study, and the tabs watch the second. One worker turns from one to
the other every quarter of a second, so that both meet the same noise.
"""

import math
import re
import statistics
import tempfile
import threading
import time
from pathlib import Path

import psutil

import simselect
from benchmarks.papers.page import DOCS, Page
from benchmarks.scale.common import combined_calls, interleaved_rates, new_study
from simselect_server.storage.backup import backup
from tests.dashboard.site import Site
from tests.support.server import Server

# Designs, tabs, seconds, and runs in a call.
CASES = [(10, 1, 40, 1), (10, 50, 40, 1), (100_000, 50, 150, 100)]
TURN_SECONDS = 0.25


def tab(site, name, version, closed, versions):
    """Asks as the page's script does."""
    while True:
        reply = site.get(site.address(name, seen=version))
        version = version_of(reply)
        versions.add(version)
        if closed.wait(float(reply.headers["Poll-After"])):
            return


def version_of(reply):
    assert reply.status == 200, reply.text
    return re.search('data-version="(.*?)"', reply.text)[1]


def processor_seconds(process):
    return sum(process.cpu_times()[:2])


def measure(folder, designs, tabs, seconds, batch):
    first, second = (str(folder / f"{designs}-{tabs}-{copy}.db") for copy in "ab")
    study = new_study(first, "auto", designs, options={"initial": 2})
    fill = combined_calls(study, min(designs, 10_000))
    while study.info().spent < max(2 * designs, 5000):
        fill()
    study._link.release_own()
    backup(first, Path(second))
    with Server(first, "--http-port", 0) as alone, Server(second, "--http-port", 0) as watched:
        steps = {
            server: combined_calls(simselect.load_study(study.name, server.storage), batch)
            for server in (alone, watched)
        }
        site, closed, versions = Site(watched), threading.Event(), set()
        version = version_of(site.get(site.address(study.name)))
        (renderer,) = psutil.Process(watched.process.pid).children()
        first_page, began = processor_seconds(renderer), time.monotonic()
        arguments = site, study.name, version, closed, versions
        threads = [threading.Thread(target=tab, args=arguments) for _ in range(tabs)]
        for thread in threads:
            thread.start()
        rates = interleaved_rates(steps, round(seconds / TURN_SECONDS / 2), TURN_SECONDS)
        elapsed = time.monotonic() - began
        share = (processor_seconds(renderer) - first_page) / elapsed
        memory = renderer.memory_info().rss
        closed.set()
        for thread in threads:
            thread.join()
        for server in steps:
            simselect.delete_study(study.name, server.storage)
    usual = statistics.fmean(rates[alone])
    changes = [(b - a) / usual for a, b in zip(rates[alone], rates[watched], strict=True)]
    error = 2 * statistics.stdev(changes) / math.sqrt(len(changes))
    return (
        *(f"{designs:,}", str(tabs), f"{1 + statistics.fmean(changes):.2f} ± {error:.2f}"),
        *(f"{share:.0%}", f"{elapsed / max(len(versions) - 1, 1):.0f} s", f"{first_page:.0f} s"),
        f"{memory / 2**20:.0f} MB",
    )


def main():
    headings = (
        *("Designs", "Tabs", "Speed, watched ÷ not", "Pages' share of a core"),
        *("Charts redrawn every", "First page", "Memory"),
    )
    with tempfile.TemporaryDirectory() as folder:
        rows = [measure(Path(folder), *case) for case in CASES]
    Page(DOCS, "measurements/dashboard.md").table("watching", headings, rows)


if __name__ == "__main__":
    main()
