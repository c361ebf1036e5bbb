"""The runs that this process holds: renewed while it lives, and given back when it ends."""

import atexit
import contextlib
import os
import threading
import time
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

from simselect._transport.address import is_remote
from simselect._transport.connection import Connection
from simselect._worker.standby import Holder, Standby
from simselect_protos import limits
from simselect_protos import simselect_pb2 as pb
from simselect_protos.errors import Error, NotFoundError

LEASE_SECONDS = 60.0
RENEW_SECONDS = 15.0
# The standby process steps in when a renewal is this late.
STANDBY_SECONDS = 5.0
# A thread that wakes this much too late is being kept from the GIL.
_STARVED_SECONDS = 1.0


class Leases:
    """The leases on one study's runs, shared by all of its handles in this process."""

    def __init__(self, study: str, uid: str) -> None:
        self._study, self._uid = study, uid
        self._workers: dict[int, str] = {}  # by run
        self._connections: dict[int, Connection] = {}  # by run, the one that asked for it
        # Runs that a loop handed out before it was left. They are not renewed.
        self._abandoned: set[int] = set()

    def hold(self, connection: Connection, worker: str, run_ids: list[int]) -> None:
        with _keeper.lock:
            self._workers.update(dict.fromkeys(run_ids, worker))
            self._connections.update(dict.fromkeys(run_ids, connection))
            self._abandoned.difference_update(run_ids)
            # Nothing outlives a study in memory, and holding it here would keep it for ever.
            if connection.storage != ":memory:":
                _keeper.keep(self, connection).announce(self.holder(connection, worker))

    def holder(self, connection: Connection, worker: str) -> Holder:
        return connection.storage, self._study, self._uid, worker

    def forget(self, run_ids: Iterable[int]) -> None:
        with _keeper.lock:
            for run_id in run_ids:
                self._workers.pop(run_id, None)
                self._connections.pop(run_id, None)
                self._abandoned.discard(run_id)
            if not self._workers:
                _keeper.kept.pop(self, None)

    def holds(self, run_id: int) -> bool:
        return run_id in self._workers

    def held_by(self, worker: str) -> list[int]:
        with _keeper.lock:
            return [run for run, holder in self._workers.items() if holder == worker]

    def abandon(self, run_ids: Iterable[int]) -> None:
        with _keeper.lock:
            self._abandoned.update(filter(self.holds, run_ids))

    def abandoned(self) -> list[int]:
        with _keeper.lock:
            return list(self._abandoned)

    def release(
        self, connection: Connection, run_ids: Iterable[int], patience: float | None = None
    ) -> None:
        batches = list(self._by_worker(run_ids))
        for _, batch in batches:
            self.forget(batch)  # first, so that they expire if the server cannot be told
        for worker, batch in batches:
            request = pb.ReleaseRunsRequest(
                study=self._study, study_uid=self._uid, worker=worker, run_ids=batch
            )
            connection.call("ReleaseRuns", request, patience)

    def release_all(self, connection: Connection) -> None:
        self.release(connection, list(self._workers), patience=0)

    def close(self, connection: Connection) -> None:
        """Give back the runs that this connection asked for. Other handles keep theirs."""
        with _keeper.lock:
            own = [run for run, asker in self._connections.items() if asker is connection]
            others = [asker for asker in self._connections.values() if asker is not connection]
            if others and self in _keeper.kept:
                _keeper.kept[self] = others[0]
        with contextlib.suppress(Error):  # their leases will end
            self.release(connection, own, patience=0)
        rest()

    def renew(self, connection: Connection) -> None:
        with _keeper.lock:
            live = self._workers.keys() - self._abandoned
        for worker, batch in self._by_worker(live):
            request = pb.RenewLeasesRequest(
                study=self._study, study_uid=self._uid, worker=worker, run_ids=batch
            )
            try:
                lost = connection.call("RenewLeases", request, patience=0).lost_run_ids
            except NotFoundError:
                lost = batch
            # One that was given back may be leased to the same worker again by now.
            self.forget(run for run in lost if self._workers.get(run) is worker)

    def _by_worker(self, run_ids: Iterable[int]) -> Iterator[tuple[str, list[int]]]:
        grouped = defaultdict(list)
        for run_id in run_ids:
            if worker := self._workers.get(run_id):
                grouped[worker].append(run_id)
        for worker, runs in grouped.items():
            for first in range(0, len(runs), limits.RUNS_PER_MESSAGE):
                yield worker, runs[first : first + limits.RUNS_PER_MESSAGE]


class _Keeper:
    def __init__(self) -> None:
        # Reentrant, since a collected generator gives its runs back from anywhere.
        self.lock = threading.RLock()
        self.kept: dict[Leases, Connection] = {}
        self.standby: Standby | None = None
        self._started = False

    def keep(self, leases: Leases, connection: Connection) -> Standby:
        self.kept[leases] = connection
        if not self._started:
            self._started = True
            threading.Thread(target=self._renew, name="simselect-leases", daemon=True).start()
            atexit.register(self._release)
        self.standby = self.standby or Standby(patience=RENEW_SECONDS + STANDBY_SECONDS)
        return self.standby

    def rest(self) -> None:
        with self.lock:
            if self.standby and not self.kept:
                standby, self.standby = self.standby, None
                standby.end()

    def _renew(self) -> None:
        while True:
            due = time.monotonic() + RENEW_SECONDS
            time.sleep(RENEW_SECONDS)
            is_starved = time.monotonic() - due > _STARVED_SECONDS
            self._for_each(self._renew_if_remote if is_starved else Leases.renew)
            with self.lock:
                self.rest()
                if self.standby and not is_starved:
                    self.standby.note_renewal(
                        leases.holder(connection, worker)
                        for leases, connection in self.kept.copy().items()
                        for worker in set(leases._workers.values())
                    )

    def _renew_if_remote(self, leases: Leases, connection: Connection) -> None:
        """Leave a database to the standby: losing the GIL in a write would lock others out."""
        standby = self.standby
        if is_remote(connection.storage) or not (standby and standby.is_alive):
            leases.renew(connection)

    def _release(self) -> None:
        if self is _keeper:  # a forked child inherits its parent's exit handlers
            self._for_each(Leases.release_all)
            self.rest()

    def _for_each(self, action: Callable[[Leases, Connection], None]) -> None:
        for leases, connection in self.kept.copy().items():
            # A lease that is lost costs at most a run made twice.
            with contextlib.suppress(Error):
                action(leases, connection)


_keeper = _Keeper()
_by_study: "weakref.WeakValueDictionary[tuple[str, str], Leases]" = weakref.WeakValueDictionary()


def leases_of(storage: str, study: str, uid: str) -> Leases:
    with _keeper.lock:
        return _by_study.setdefault((storage, uid), Leases(study, uid))


def rest() -> None:
    """End the standby process, unless runs are still held."""
    _keeper.rest()


def _start_afresh() -> None:
    global _keeper
    if _keeper.standby:
        _keeper.standby.close_pipe()  # or it would outlive the parent
    _inherited.append(_keeper)  # its connections must not be closed here
    _keeper = _Keeper()
    for leases in list(_by_study.values()):
        leases.forget(list(leases._workers))


_inherited: list[_Keeper] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
