"""Stops `optimize` before it adds an edited model's results to those of the earlier one.

The study keeps a fingerprint and a few results of each simulator that has worked on it. A known
fingerprint costs nothing. A new one must give the results of an earlier simulator.
"""

import contextlib
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from simselect._values.outputs import Failure, Outcome
from simselect._values.run import Run
from simselect._worker.batch import BatchOutcomes, add_traceback
from simselect._worker.link import Link
from simselect._worker.model.comparison import MOST_FAILURES, Comparison, Repeat, Verdict, compare
from simselect._worker.model.fingerprint import fingerprint_of
from simselect._worker.model.samples import Sample, SampleKeeper, records_of, sample_of
from simselect._worker.progress import say
from simselect_protos import simselect_pb2 as pb
from simselect_protos.errors import ConflictError, SimulatorError, UnknownCallError

# How many runs are repeated when the fingerprint differs, and when there is none to go by.
_RUNS_AFTER_AN_EDIT = 3
_RUNS_WITH_NO_FINGERPRINT = 1
_MOST_MODELS_COMPARED = 4
_HISTORY_READ = 200
# A simulator's samples are stored again whenever its results have grown by this factor.
_GROWTH = 4
# If they were stored already, it waits for this many, since a thousand workers may be starting.
_RESULTS_BEFORE_REFRESH = 100


class _Mark(NamedTuple):
    """A fingerprint as it is stored."""

    code: str
    files: frozenset[str]


# By study uid, the simulators that passed in this process, also as their own runs left them.
_passed_here: dict[str, set[_Mark]] = {}


class ModelGuard:
    def __init__(self, link: Link, simulator: object, repeat: Repeat, accepts_change: bool) -> None:
        self._link, self._simulator, self._simulate = link, simulator, repeat
        # The reason and the traceback of each repeat that failed.
        self._failures: list[tuple[str, str]] = []
        self._accepts_change = accepts_change
        self._fingerprint = fingerprint_of(simulator)
        self._keeper = SampleKeeper()
        # The files that it reads, known once it has run.
        self._files: frozenset[str] | None = None
        self._has_passed = self._is_finished = False
        self.warning = ""
        self._has_fingerprints = True  # a server of the first release keeps none
        self._results, self._results_stored, self._next_store = 0, 0.0, 1.0

    def check(self, *, is_finished: bool) -> None:
        """Check a study that has results, and raise ConflictError if the model has changed.

        Raise SimulatorError if an edit has broken it, so that no design is blamed. Nothing can be
        mixed into a study that has finished, so there it only sets `warning`.
        """
        self._is_finished = is_finished
        stored = self._exchange()
        if self._find_own(stored):
            return
        if any(each.samples for each in stored):
            self._compare_with(stored)
        elif stored or not self._has_fingerprints:
            self._compare_with_history(is_binding=True)
        elif not is_finished:
            # Results that were told by hand or by other programs need not be this one's.
            self._compare_with_history(is_binding=False)
        if self._has_passed and self._keeper.samples():
            self._store()
        is_broken = not self._has_passed and len(self._failures) >= MOST_FAILURES
        if is_broken and stored and not is_finished:
            raise self._broken()

    def observe(self, runs: Sequence[Run], outcomes: Sequence[Outcome]) -> None:
        """Take note of results before they are told. Raise ConflictError if they must not be."""
        for run, (_, output) in zip(runs, outcomes, strict=False):
            if not isinstance(output, Failure):
                self._keeper.add(run, output)
                self._results += 1
        if self._results < self._next_store:
            return
        self._next_store = _GROWTH * self._results
        # Of workers that start together, the first to get a result sets the model.
        if not self._has_passed and (rivals := self._exchange(store=True, only_if_first=True)):
            if self._find_own(rivals):
                return
            self._compare_with(rivals)
            if not self._has_passed:
                self._warn("cannot be checked, because it fails on runs that had a result")
        self._has_passed = True
        self._store()

    def finish(self) -> None:
        """Store the latest samples, once the work has ended normally."""
        if self._has_passed and self._results_stored < self._results:
            self._store()

    def admitted(self, outcomes: Sequence[Outcome]) -> Sequence[Outcome]:
        """Return the outcomes to tell on leaving: none, unless the model is the study's own."""
        return outcomes if self._has_passed else ()

    def remember(self) -> None:
        """Accept the simulator as its runs left it, since a counter or a cache is no edit."""
        if self._has_passed:
            files = self._files_read()
            codes = self._fingerprint.code, fingerprint_of(self._simulator).code
            _passed_here.setdefault(self._link.uid, set()).update(_Mark(c, files) for c in codes)

    def _find_own(self, stored: Iterable[pb.Simulator]) -> bool:
        files = self._fingerprint.inputs.digests()

        def is_own(mark: _Mark | pb.Simulator) -> bool:
            # The files that it writes are not stored, and are among `files` now.
            return mark.code == self._fingerprint.code and files.issuperset(mark.files)

        own = next(filter(is_own, stored), None)
        if own is not None:
            self._files = frozenset(own.files)
            self._pass(list(map(sample_of, own.samples)))
            self._next_store = _RESULTS_BEFORE_REFRESH
        elif any(map(is_own, _passed_here.get(self._link.uid, ()))):
            # Its fingerprint holds this process's state, and would be of no use to another.
            self._has_passed = True
            self._results_stored = self._next_store = math.inf
        return self._has_passed

    def _compare_with(self, stored: Iterable[pb.Simulator]) -> None:
        """Compare with the models that the study has accepted. Agreeing with one is enough."""
        models: list[list[Sample]] = []
        seen: set[int] = set()
        for simulator in stored:
            # Versions of one model pass their samples on, so the latest stands for them all.
            run_ids = {record.run.id for record in simulator.samples}
            if run_ids and seen.isdisjoint(run_ids):
                models.append(list(map(sample_of, simulator.samples)))
            seen |= run_ids
        self._judge(models[:_MOST_MODELS_COMPARED], _RUNS_AFTER_AN_EDIT, is_binding=True)

    def _compare_with_history(self, *, is_binding: bool) -> None:
        request = pb.ListRunsRequest(study=self._link.name, page_size=_HISTORY_READ)
        records = self._link.connection.call("ListRuns", request).records
        samples = SampleKeeper(sample_of(each) for each in records if not each.imported).samples()
        if samples:
            self._judge([samples], _RUNS_WITH_NO_FINGERPRINT, is_binding=is_binding)

    def _judge(self, models: Sequence[list[Sample]], runs: int, *, is_binding: bool) -> None:
        if self._accepts_change:
            self._warn("is new to it, and was accepted unchecked")
            self._pass([])
            return
        change: Comparison | None = None
        for samples in models:
            found = compare(self._repeat, samples, self._link.output_names, runs)
            if found.verdict is Verdict.CHANGED:
                change = change or found
            elif found.verdict is not Verdict.FAILED:
                self._warn_of_doubt(found, is_edited=runs == _RUNS_AFTER_AN_EDIT)
                self._pass(samples)
                return
        if change:
            self._report_change(change.evidence, is_binding=is_binding)

    def _repeat(self, runs: Sequence[Run]) -> BatchOutcomes:
        batch = self._simulate(runs)
        failures = [output for _, output in batch.outcomes if isinstance(output, Failure)]
        self._failures += [(failure.reason, batch.traceback) for failure in failures]
        return batch

    def _broken(self) -> SimulatorError:
        reason, traceback = self._failures[-1]
        error = SimulatorError(
            f"The simulator has changed since study {self._link.name!r} stored its results, and "
            f"fails on every design that was tried again: {reason.rstrip('.')}. "
            "Nothing was stored. Mend the simulator, and start it again."
        )
        add_traceback(error, traceback)
        return error

    def _report_change(self, evidence: str, *, is_binding: bool) -> None:
        changed = (
            f"The model has changed since study {self._link.name!r} stored its results: {evidence}."
        )
        start_anew = (
            "Give the study a new name, or delete it (delete_study, or `simselect delete`)."
        )
        if not is_binding:
            self._warn(f"differs from the program that told its results: {evidence}")
            self._pass([])
        elif self._is_finished:
            self.warning = f"{changed} This answer is the earlier model's. {start_anew}"
            say(self.warning)
        else:
            raise ConflictError(
                f"{changed} No new result was stored. {start_anew} If both stand for the same "
                "system, pool their results with optimize(..., accept_changed_model=True), or "
                "`run --accept-changed-model`."
            )

    def _warn_of_doubt(self, found: Comparison, *, is_edited: bool) -> None:
        if found.verdict is Verdict.OTHER_OUTPUT_CHANGED:
            self._warn(f"differs in an output that the study does not ask about: {found.evidence}")
        elif found.verdict is Verdict.UNREPEATABLE and is_edited:
            self._warn("was edited and cannot be checked, because a seed does not fix its result")

    def _warn(self, finding: str) -> None:
        ending = "" if self._is_finished else " Old and new results are pooled."
        say(f"The simulator of study {self._link.name!r} {finding}.{ending}")

    def _pass(self, samples: list[Sample]) -> None:
        self._has_passed, self._keeper = True, SampleKeeper([*samples, *self._keeper.samples()])

    def _files_read(self) -> frozenset[str]:
        if self._files is None:
            self._files = self._fingerprint.inputs.unwritten_digests()
        return self._files

    def _store(self) -> None:
        self._results_stored = self._results
        self._exchange(store=True)

    def _exchange(self, *, store: bool = False, only_if_first: bool = False) -> list[pb.Simulator]:
        """Return the study's simulators, the latest first, unless this one is stored."""
        if not self._has_fingerprints:
            return []
        request = pb.RegisterSimulatorRequest(
            study=self._link.name, study_uid=self._link.uid, only_if_first=only_if_first
        )
        if store:
            request.simulator.code = self._fingerprint.code
            request.simulator.files.extend(sorted(self._files_read()))
            request.simulator.samples.extend(records_of(self._keeper.samples()))
        with contextlib.suppress(UnknownCallError):
            return list(self._link.connection.call("RegisterSimulator", request).simulators)
        self._has_fingerprints = False
        return []
