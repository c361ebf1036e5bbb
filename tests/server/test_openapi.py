"""The contract as the product gives it out: as text, and as an OpenAPI description."""

import subprocess
import sys
import zipfile

import hypothesis
import pytest
import schemathesis
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from simselect_protos.calls import CALLS
from tests.support.models import ROOT

CONTRACT = (ROOT / "protos/simselect/v1/simselect.proto").read_text("utf-8")
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]
QUESTIONS = {
    "constraints": {"objective": "cost", "constraints": ["wait <= 5", "x >= 2"], "budget": 60},
    "baseline": {"objective": "cost", "baseline": {"x": 4}, "budget": 60},
    "objectives": {"objectives": {"cost": "minimize", "wait": "minimize"}, "budget": 60},
    "precision": {"objective": "cost", "precision": {"cost": "5%", "wait": 0.5}},
}


@pytest.fixture(scope="module")
def schema(open_server):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "*")
        yield schemathesis.openapi.from_url(f"{open_server.http}/openapi.json")


def test_the_built_wheel_prints_the_contract(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    with zipfile.ZipFile(*tmp_path.glob("*.whl")) as wheel:
        wheel.extractall(tmp_path)
    assert (tmp_path / "simselect_protos/simselect.proto").exists()
    command = [sys.executable, "-m", "simselect", "proto"]
    assert subprocess.check_output(command, cwd=tmp_path, encoding="utf-8") == CONTRACT


def test_the_server_has_the_contract_and_describes_it_in_its_words(http, schema):
    assert http.request("GET", "/simselect.proto").body.decode() == CONTRACT
    schema.validate()
    described = schema.raw_schema
    assert list(described["paths"]) == [f"/v1/{call}" for call in CALLS]
    assert all(path["post"]["description"] for path in described["paths"].values())
    run = described["components"]["schemas"]["Run"]
    assert run["description"] == "One replication of one design."
    assert run["properties"]["replication"]["description"] == "From 1, for each design."


@pytest.mark.parametrize("call", CALLS)
def test_generated_requests_get_the_replies_described(http, schema, call):
    http.call("CreateStudy", study="s", designs={"grid": {"x": [1, 2]}}, settings={"budget": 40})
    http.call("Ask", study="s", count=2)
    http.call("Tell", study="s", outcomes=[{"run_id": 1, "value": 1}, {"run_id": 2, "failure": ""}])

    @hypothesis.settings(
        max_examples=10,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(schema[f"/v1/{call}"]["POST"].as_strategy())
    def check(case):
        # Otherwise nearly every request would stop at an unknown study.
        if "study" in CALLS[call].request.DESCRIPTOR.fields_by_name:
            case.body |= {"study": "s"}
            case.body.pop("study_uid", None)
        case.call_and_validate(checks=CHECKS)

    check()


@pytest.mark.parametrize("question", QUESTIONS)
def test_each_question_is_answered_over_http_as_described(http, schema, question):
    def call(name, **request):
        case = schema[f"/v1/{name}"]["POST"].Case(body={"study": "s", **request})
        reply = case.call_and_validate(checks=CHECKS)
        assert reply.status_code == 200, reply.text
        return reply.json()

    def outcome(run):
        x, noise = run["params"]["x"], run["seed"] % 100 / 100
        return {"run_id": run["id"], "outputs": {"cost": 10 * x + noise, "wait": 12 / x + noise}}

    asked = QUESTIONS[question] | {"labels": {"wait": "Wait"}, "units": {"wait": "min"}, "seed": 1}
    study = call("CreateStudy", designs={"grid": {"x": [1, 2, 3, 4]}}, settings=asked)["study"]
    assert {name: study["settings"][name] for name in asked} == asked
    batch = {"count": 50, "within_stage": True}
    reply = call("Ask", **batch)
    while reply["state"] == "work":
        reply = call("Tell", outcomes=[*map(outcome, reply["runs"])], next_ask=batch)["next_ask"]
    designs = call("GetResult")["designs"]
    selected = [design["params"]["x"] for design in designs if design["selected"]]
    assert selected == {"constraints": [3], "objectives": [1, 2, 3, 4]}.get(question, [1])
    assert reply["stop_reason"] == ("precision" if question == "precision" else "budget")
    if question == "baseline":
        assert designs[0]["improvement"] == pytest.approx(30, abs=1)
    (summarized,) = call("SummarizeOutputs", designs=[designs[0]["number"]])["designs"]
    assert summarized["outputs"] == designs[0]["outputs"] != {}
