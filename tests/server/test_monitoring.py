"""Logs and metrics."""

import logging
import re
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from simselect_protos import simselect_pb2 as pb
from simselect_protos.errors import Error, NotFoundError
from simselect_server import dispatch
from simselect_server.api.service import Service

DOCS = Path(__file__).parents[2] / "docs" / "server.md"
NAME = 'a "study"\nof two lines'


def scrape(http):
    families = text_string_to_metric_families(http.request("GET", "/metrics").body.decode())
    return {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in families
        for sample in family.samples
    }


def test_metrics_count_calls_errors_and_each_study_s_progress(http, rpc):
    before = scrape(http)
    http.call("CreateStudy", study=NAME, designs={"grid": {"x": [1, 2]}}, settings={"budget": 40})
    rpc.send("Ask", pb.AskRequest(study=NAME, count=5).SerializeToString())
    rpc.send("Ask", pb.AskRequest(study="other").SerializeToString())
    outcomes = [{"run_id": 1, "value": 1}, {"run_id": 2, "failure": "crash"}]
    http.call("Tell", study=NAME, outcomes=outcomes)
    after = scrape(http)

    def rise(*key):
        return after[key] - before.get(key, 0)

    assert rise("simselect_call_seconds_count", "Ask", "grpc") == 2
    assert rise("simselect_call_seconds_count", "Tell", "http") == 1
    assert rise("simselect_call_seconds_sum", "Tell", "http") > 0
    assert rise("simselect_errors_total", "Ask", "grpc", "NOT_FOUND") == 1
    gauges = {"spent": 1, "budget": 40, "runs_out": 3, "failures": 1, "finished": 0}
    assert {name: after[f"simselect_study_{name}", NAME] for name in gauges} == gauges
    assert after[("simselect_database_up",)] == 1

    names = {re.sub("_(bucket|count|sum)$", "", key[0]) for key in after}
    ours = {name for name in names if name.startswith("simselect_") and "_created" not in name}
    assert ours <= set(re.findall(r"`(simselect_\w+)", DOCS.read_text(encoding="utf-8")))


def test_the_log_tells_a_study_s_life(http, open_server):
    settings = {"budget": 40, "direction": "minimize"}
    http.call("CreateStudy", study="life", designs={"grid": {"x": [1]}}, settings=settings)
    http.call("Ask", study="life")
    http.call("Tell", study="life", outcomes=[{"run_id": 1, "failure": "no licence\nERROR forged"}])
    http.call("StopStudy", study="life")
    http.call("DeleteStudy", study="life")
    assert re.findall(r"INFO Study 'life':? (.*)", open_server.log) == [
        "created with 1 design",
        r"run 1 failed: 'no licence\nERROR forged'",
        "stopped",
        "deleted",
    ]


def test_a_flood_of_one_error_is_logged_once_and_then_counted(caplog, monkeypatch):
    dispatcher = dispatch.Dispatcher(Service(":memory:"))
    with caplog.at_level(logging.INFO, "simselect.server"):
        for _ in range(100):
            dispatcher.record("grpc", "Ask", NotFoundError("No\nsuch study."))
        monkeypatch.setattr(dispatch, "_QUIET_SECONDS", 0)
        dispatcher.record("grpc", "Ask", NotFoundError("Again."))
    assert caplog.messages == [
        "Ask over grpc: NOT_FOUND: No such study.",
        "Ask over grpc: NOT_FOUND: Again. (99 more like it since the last line)",
    ]


def test_a_defect_s_traceback_goes_to_the_log_and_not_to_the_caller(caplog):
    def broken(_):
        raise KeyError("private")

    handle = dispatch.Dispatcher(Service(":memory:")).handler("http", "Ask", broken, bytes)
    with pytest.raises(Error, match=r"^Ask met a defect in the server: see its log\.$"):
        handle(b"")
    assert "KeyError: 'private'" in caplog.text
