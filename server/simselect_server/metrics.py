"""What the server tells Prometheus."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.exposition import generate_latest
from prometheus_client.registry import Collector

from simselect_protos.errors import StorageError
from simselect_server.api.service import Service
from simselect_server.studies.results import queries

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_BUCKET_SECONDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30)
_STUDY_GAUGES = {
    "spent": "Results that count, in the budget's unit.",
    "budget": "The study's budget, if it has one.",
    "runs_out": "Runs that are leased now.",
    "failures": "Failed attempts so far.",
    "finished": "1 once the study has ended.",
}
_PAGE = 1000


class Metrics:
    def __init__(self, service: Service) -> None:
        self._registry = CollectorRegistry()
        self.call_seconds = Histogram(
            "simselect_call_seconds",
            "Time from a request's last byte to its reply or its error.",
            ["protocol", "call"],
            buckets=_BUCKET_SECONDS,
            registry=self._registry,
        )
        self.errors = Counter(
            "simselect_errors",
            "Requests that ended in an error. The call is empty if none was begun.",
            ["protocol", "call", "reason"],
            registry=self._registry,
        )
        self._registry.register(_Studies(service))
        ProcessCollector(registry=self._registry)

    def text(self) -> bytes:
        return generate_latest(self._registry)


class _Studies(Collector):
    """Study metrics, read from the database at each scrape so that calls pay nothing."""

    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        try:
            studies, readable = list(self._statuses()), True
        except StorageError:
            studies, readable = [], False
        yield GaugeMetricFamily("simselect_database_up", "1 if it can be read.", value=readable)
        gauges = {
            name: GaugeMetricFamily(f"simselect_study_{name}", text, labels=["study"])
            for name, text in _STUDY_GAUGES.items()
        }
        for row, progress in studies:
            gauges["spent"].add_metric([row.name], progress.spent)
            gauges["runs_out"].add_metric([row.name], progress.runs_out)
            gauges["failures"].add_metric([row.name], progress.failures)
            gauges["finished"].add_metric([row.name], progress.stop_reason is not None)
            if row.settings.budget is not None:
                gauges["budget"].add_metric([row.name], row.settings.budget)
        yield from gauges.values()

    def _statuses(self) -> Iterator[queries.Status]:
        after = ""
        while page := queries.statuses(self._service.cache, after, _PAGE):
            yield from page
            after = page[-1][0].name
