"""A server under bad input: malformed requests, and requests past each limit."""

from benchmarks.papers.page import DOCS, Page


def record(table, figures):
    """Write one row of figures, given by their headings, to the page of measurements."""
    Page(DOCS, "measurements/server.md").table(table, list(figures), [list(figures.values())])
