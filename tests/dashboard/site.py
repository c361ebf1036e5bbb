"""A server's dashboard, and studies to show on it."""

import html
import random
import re
import urllib.error
import urllib.request
from urllib.parse import urlencode

import simselect

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Site:
    def __init__(self, server):
        self.server, self.storage = server, server.storage
        self.url = server.wait_for(r"http://[\d.]+:\d+")[0]

    def address(self, name, path="/studies", **query):
        return f"{self.url}{path}?{urlencode({'name': name, **query})}"

    def get(self, address, method="GET"):
        """The reply, whatever its status, with its body as `text`."""
        try:
            reply = _DIRECT.open(urllib.request.Request(address, method=method))
        except urllib.error.HTTPError as error:
            reply = error
        with reply:
            reply.text = reply.read().decode("utf-8-sig")
        return reply


def text_of(page):
    body = re.sub(r"<(style|script)>.*?</\1>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def noisy(run):
    return run.params["x"] + random.Random(f"{run.seed} {run.design}").gauss(0, 1)


def line_study(storage, name="line", designs=5, **settings):
    """Design x has the mean x."""
    settings = {"budget": 20 * designs, "seed": 7} | settings
    grid = simselect.grid(x=list(range(designs)))
    return simselect.create_study(name, grid, storage=storage, **settings)


def advance(study, runs, simulate=noisy):
    while runs > 0 and (batch := study.ask(min(runs, 10))):
        study.tell_many((run, simulate(run)) for run in batch)
        runs -= len(batch)
