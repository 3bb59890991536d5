"""A publisher's recent messages, bounded in bytes, in the order they were sent."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, Protocol, TypeVar

from ._side import Place, Places

_ENTRY_OVERHEAD_BYTES = 320
_PAGE_BYTES = 1 << 20
_PAGE_MESSAGES = 500


class Entry(NamedTuple):
    order: int
    sent_s: float
    topic: str
    run: str
    seq: int
    payload: bytes


class _Shelf:
    """One topic's entries, by their count since the topic began."""

    def __init__(self) -> None:
        self.entries: dict[int, Entry] = {}
        self.end = 0
        self.runs: dict[str, tuple[int, int]] = {}
        """For each run: the count that its seq 0 has, and the count after its last entry."""

    @property
    def start(self) -> int:
        return self.end - len(self.entries)

    def after(self, run: str, seq: int) -> int:
        if run not in self.runs:
            return self.start
        zero, end = self.runs[run]
        return max(self.start, min(zero + seq + 1, end))

    def since(self, first: int) -> Iterator[Entry]:
        return (self.entries[count] for count in range(first, self.end))

    def newest(self, seconds: float, limit_bytes: float) -> int:
        """Where the entries begin that are this close to the last one. The last always counts."""
        first = self.end - 1
        horizon = self.entries[first].sent_s - seconds
        while first > self.start and self.entries[first - 1].sent_s >= horizon:
            limit_bytes -= len(self.entries[first].payload) + _ENTRY_OVERHEAD_BYTES
            if limit_bytes < len(self.entries[first - 1].payload):
                break
            first -= 1
        return first


class History:
    """The oldest message goes first, but each topic keeps its last, for late displays and exact gaps."""

    def __init__(self, limit_bytes: float) -> None:
        self._limit_bytes = limit_bytes
        self._bytes = 0
        self._order = 0
        self._queue: deque[tuple[_Shelf, int, int]] = deque()
        self._shelves: dict[str, _Shelf] = {}

    def add(self, topic: str, run: str, seq: int, payload: bytes, sent_s: float) -> None:
        shelf = self._shelves.get(topic)
        if shelf is None:
            shelf = self._shelves[topic] = _Shelf()
        if shelf.entries:
            # An entry joins the queue for eviction only once it is no longer its topic's last.
            size = len(shelf.entries[shelf.end - 1].payload) + _ENTRY_OVERHEAD_BYTES
            self._queue.append((shelf, shelf.end - 1, size))
            self._bytes += size
        shelf.entries[shelf.end] = Entry(self._order, sent_s, topic, run, seq, payload)
        shelf.runs[run] = (shelf.end - seq, shelf.end + 1)
        shelf.end += 1
        self._order += 1
        while self._bytes > self._limit_bytes:
            oldest, count, size = self._queue.popleft()
            del oldest.entries[count]
            self._bytes -= size

    def forget(self, topic: str) -> None:
        self._shelves.pop(topic, None)

    def topics(self, prefixes: Iterable[str]) -> list[str]:
        wanted = tuple(prefixes)
        return [topic for topic in self._shelves if topic.startswith(wanted)]

    def tail(self, topic: str, seconds: float, limit_bytes: float) -> list[Entry]:
        shelf = self._shelves.get(topic)
        return list(shelf.since(shelf.newest(seconds, limit_bytes))) if shelf else []

    def page(
        self,
        prefixes: Iterable[str],
        positions: Places,
        latest: bool,
        others: Mapping[str, list[Place]] | None = None,
    ) -> tuple[list[Entry], bool]:
        """The first entries after these positions, and whether more follow.

        With `latest`, a new topic starts at its last entry and a known one goes back a second at most.
        """
        sources = []
        for topic in self.topics(prefixes):
            shelf = self._shelves[topic]
            known = (place for place in (others or {}).get(topic, ()) if place[0] in shelf.runs)
            position = next(known, positions.get(topic))
            first = shelf.after(*position) if position else shelf.end - 1 if latest else shelf.start
            if latest and first < shelf.end - 1:
                first = max(first, shelf.newest(1.0, _PAGE_BYTES))
            if first < shelf.end:
                sources.append(shelf.since(first))
        return first_page(heapq.merge(*sources))


class _Stored(Protocol):
    @property
    def payload(self) -> bytes: ...


S = TypeVar("S", bound=_Stored)


def first_page(messages: Iterable[S]) -> tuple[list[S], bool]:
    """As many messages as go in one reply, and whether more follow."""
    page: list[S] = []
    size = 0
    for message in messages:
        if size >= _PAGE_BYTES or len(page) >= _PAGE_MESSAGES:
            return page, True
        page.append(message)
        size += len(message.payload)
    return page, False
