"""A study's live page and its downloads, redrawn no more often than is cheap."""

import time
import uuid
from dataclasses import dataclass, field

from simselect_protos import simselect_pb2 as pb
from simselect_server.api import replies
from simselect_server.api.service import Service
from simselect_server.report.document import report_of
from simselect_server.report.html import render
from simselect_server.report.reading import Activity, read_activity, read_study
from simselect_server.report.view import View
from simselect_server.storage import statements as sql
from simselect_server.storage.rows import Progress
from simselect_server.studies.results import queries
from simselect_server.web.dashboard.wish import Wish

# Redrawing takes at most this share of one core, for all studies and all tabs together.
_SHARE_OF_A_CORE = 0.1
_LEAST_SECONDS = 1.0
_FORGET_SECONDS = 300.0


@dataclass
class _Watched:
    view: View
    activity: Activity
    revision: int
    read_at: float
    # Tells a page that shows this view from one that shows another.
    version: str = field(default_factory=lambda: uuid.uuid4().hex)
    # Processor time. The first reading counts as free: it is done once, for someone who waits.
    cost: float = 0.0
    asked_at: float = 0.0


class Pages:
    """For one thread at a time."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._watched: dict[str, _Watched] = {}  # by the study's uid

    def make(self, wish: Wish) -> bytes:
        study, revision = self._glance(wish.study)
        watched = self._watch(study, revision)
        view = watched.view
        if wish.kind == "csv":
            return view.table.csv()
        if wish.kind == "report":
            return report_of(view.findings, watched.activity).encode()
        key = wish.sort if view.table.sorts_by(wish.sort) else ""
        page = min(max(wish.page, 1), view.table.pages)
        is_seen = wish.seen == watched.version
        return render(
            "study.html",
            **view.values(study, watched.activity),
            version=watched.version,
            is_seen=is_seen,
            sort=key,
            descending=wish.descending,
            page=page,
            ranks=() if is_seen else view.table.page(key, wish.descending, page),
        ).encode()

    def _glance(self, name: str) -> tuple[pb.Study, int]:
        """The study as stored and its revision, without taking in its new runs."""
        cache = self._service.cache
        if (row := cache.find_row(name)) is not None:
            study_id = row.id
            if found := cache.database.read(lambda session: session.one(sql.PROGRESS, study_id)):
                return replies.study(cache, row, Progress(*found)), Progress(*found).revision
        row, progress = queries.status(cache, name)  # which says why there is no such study
        return replies.study(cache, row, progress), progress.revision

    def _watch(self, study: pb.Study, revision: int) -> _Watched:
        now, began = time.monotonic(), time.thread_time()
        self._watched = {
            uid: each
            for uid, each in self._watched.items()
            if now - each.asked_at < _FORGET_SECONDS
        }
        watched = self._watched.get(study.uid)
        if watched is None:
            watched = self._read(study.name, revision)
        elif self._is_due(watched, study, now):
            if revision == watched.revision:
                watched.activity = read_activity(self._call, study.name)
            else:
                watched = self._read(study.name, revision)
            watched.cost, watched.read_at = time.thread_time() - began, time.monotonic()
        watched.asked_at = time.monotonic()
        self._watched[study.uid] = watched
        return watched

    def _is_due(self, watched: _Watched, study: pb.Study, now: float) -> bool:
        if study.finished and not watched.view.findings.study.finished:
            return True  # the final answer does not wait
        rest = watched.cost * (len(self._watched) / _SHARE_OF_A_CORE - 1)
        return now - watched.read_at >= max(rest, _LEAST_SECONDS)

    def _read(self, name: str, revision: int) -> _Watched:
        findings, activity = read_study(self._call, name)
        return _Watched(View(findings), activity, revision, time.monotonic())

    def _call(self, name: str, request: object) -> object:
        return self._service.handler(name)(request)
