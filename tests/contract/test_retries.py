"""Every call can be sent again, and a message is stored whole or not at all."""

import warnings

import pytest

import simselect
from simselect_protos import simselect_pb2 as pb


def test_an_ask_sent_again_gets_the_same_runs(create, call):
    study = create()
    request = pb.AskRequest(study="study", count=3, worker="w", request_id="once")
    assert call("Ask", request) == call("Ask", request)
    assert study.info().runs_out == 3


def test_a_tell_with_its_next_ask_sent_again_changes_nothing(create, call):
    study = create()
    first, second = call("Ask", pb.AskRequest(study="study", count=2)).runs
    request = pb.TellRequest(
        study="study",
        outcomes=[pb.Outcome(run_id=first.id, value=0), pb.Outcome(run_id=second.id, failure="x")],
        next_ask=pb.AskRequest(count=2, request_id="once"),
    )
    reply, again = call("Tell", request), call("Tell", request)
    assert again.next_ask == reply.next_ask
    assert (reply.repeated_run_ids, again.repeated_run_ids) == ([], [first.id])
    info = study.info()
    assert (info.spent, info.failures, info.runs_out) == (1, 1, 2)


def test_create_and_extend_sent_again_succeed(call):
    request = pb.CreateStudyRequest(
        study="study",
        designs=pb.DesignSet(designs=[pb.Design(name="a")]),
        settings=pb.Settings(budget=50),
        request_id="once",
    )
    assert call("CreateStudy", request) == call("CreateStudy", request)
    request.request_id = "another"
    with pytest.raises(simselect.AlreadyExistsError, match="load_if_exists"):
        call("CreateStudy", request)
    added = pb.DesignSet(designs=[pb.Design(name="b")])
    extend = pb.ExtendStudyRequest(study="study", designs=added, request_id="once")
    assert [call("ExtendStudy", extend).study.design_count for _ in range(2)] == [2, 2]


def test_a_second_tell_is_silent_unless_it_differs(create):
    study = create()
    (run,) = study.ask()
    study.tell(run, 1.5)
    with warnings.catch_warnings(action="error"):
        study.tell(run.id, 1.5)
    with pytest.warns(UserWarning, match="different result"):
        study.tell(run, 2.5)
    assert [record.value for record in study.history()] == [1.5]


@pytest.mark.parametrize(
    ("bad", "error"),
    [
        (pb.Outcome(run_id=2, value=float("nan")), "Run 2 gave NaN"),
        (pb.Outcome(run_id=2), "Run 2 has no result"),
        (pb.Outcome(run_id=999, value=1), "no run 999"),
    ],
)
def test_one_bad_outcome_keeps_its_whole_message_out(create, call, bad, error):
    study = create()
    study.ask(2)
    request = pb.TellRequest(study="study", outcomes=[pb.Outcome(run_id=1, value=1), bad])
    with pytest.raises(simselect.Error, match=error):
        call("Tell", request)
    assert (study.info().spent, study.info().runs_out) == (0, 2)
