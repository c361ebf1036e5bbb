"""Pages of a reply, each small enough for a client's default limit."""

import threading
import uuid
from collections import OrderedDict
from collections.abc import Iterable
from typing import Generic, TypeVar

from google.protobuf.message import Message

from simselect_protos import limits
from simselect_protos.errors import ExpiredPageError, InvalidArgumentError

Item = TypeVar("Item", bound=Message)
Snapshot = TypeVar("Snapshot")

_MOST_ITEMS = 10_000


def page_size(asked: int) -> int:
    if asked < 0:
        raise InvalidArgumentError(f"A page size of {asked} is negative. Give 0 or more.")
    return min(asked or _MOST_ITEMS, _MOST_ITEMS)


def position(token: str) -> int:
    if token and not (token.isascii() and token.isdigit() and len(token) < 19):
        raise InvalidArgumentError("That is no page token of this list. Use the one it gave.")
    return int(token or 0)


def fill(items: Iterable[Item], size: int, room: int = limits.PAGE_BYTES) -> list[Item]:
    """Return the first items: at least one, at most `size`, and at most `room` bytes."""
    page: list[Item] = []
    for item in items:
        room -= item.ByteSize() + 4
        if page and room < 0:
            break
        page.append(item)
        if len(page) == size:
            break
    return page


class Snapshots(Generic[Snapshot]):
    """Answers that are being read page by page, kept so that the pages agree."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._kept: OrderedDict[str, Snapshot] = OrderedDict()
        self._lock = threading.Lock()

    def keep(self, snapshot: Snapshot) -> str:
        key = uuid.uuid4().hex
        with self._lock:
            self._kept[key] = snapshot
            while len(self._kept) > self._most:
                self._kept.popitem(last=False)
        return key

    def find(self, key: str) -> Snapshot:
        with self._lock:
            if key not in self._kept:
                raise ExpiredPageError(
                    "The answer that this page belongs to is gone. Start from the first page."
                )
            self._kept.move_to_end(key)
            return self._kept[key]

    def drop(self, key: str) -> None:
        with self._lock:
            self._kept.pop(key, None)
