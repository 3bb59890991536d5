"""The publisher and the subscriber with what the service's own parts need beyond the client API."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from . import _side
from ._events import Malformed, Message
from ._link import Link
from ._publisher import Counter, Publisher
from ._subscriber import Subscriber
from ._wire import SILENCE

Tail = list[tuple[str, int, bytes]]
"""The run, seq and bytes of a topic's newest messages, which a subscriber may not have yet."""
Behind = Mapping[str, _side.Place | None]
"""The topics on which a reader is behind what it was handed; None where it has not begun."""


class Totals(NamedTuple):
    messages: int
    samples: int
    """Published, or for a subscriber lost."""
    gaps: int
    malformed: int = 0


class PartPublisher(Publisher):
    marks_silences = False
    """Set it, and a node does not take a pause in the messages for a silence of the instrument."""

    @property
    def totals(self) -> Totals:
        return Totals(self._sent_messages, self._sent_samples, self._skips)

    def mark_silence(self, topic: str, silent_s: float) -> None:
        """Say that the stream has had no sample for this long, and that its last message was on `topic`."""
        prefix, _, what = topic.rpartition("/")
        with self._lock:
            counter = self._counter(topic)
            after = [what, counter.run, counter.seq - 1]
        self.send(f"{prefix}/{SILENCE}", {"silent_s": silent_s, "after": after}, 0)

    def export(self, topic: str, seconds: float, limit_bytes: float) -> tuple[Counter, Tail]:
        """What a successor needs to go on with a topic: its counter and its newest messages."""
        with self._lock:
            tail = self._history.tail(topic, seconds, limit_bytes)
            return replace(self._counter(topic)), [(entry.run, entry.seq, entry.payload) for entry in tail]

    def adopt(self, topic: str, counter: Counter, tail: Iterable[tuple[str, int, bytes]] = ()) -> None:
        with self._lock:
            self._counters[topic] = counter
            for run, seq, payload in tail:
                self._history.add(topic, run, seq, payload, time.monotonic())

    def forget(self, topic: str) -> None:
        with self._lock:
            self._counters.pop(topic, None)
            self._skipped.pop(topic, None)
            self._history.forget(topic)

    def _answer(self, peer: bytes, asked: _side.Request | _side.Receipt) -> _side.Reply | None:
        reply = super()._answer(peer, asked)
        return reply and reply._replace(marks=self.marks_silences)


class PartSubscriber(Subscriber):
    """With a `name` that lasts, a source that starts again knows what this reader has had.

    With `progress` the reader works through a queue of its own. It gives the topics on which its work, and
    then those on which its checkpoints, are behind, and it calls `send_receipts` as they move.
    """

    def __init__(
        self,
        endpoints: str | Iterable[str],
        *,
        name: str = "",
        keeps: bool = False,
        marks: bool = False,
        progress: Callable[[], tuple[Behind, Behind]] | None = None,
        **options: Any,
    ) -> None:
        self._name, self._reads_marks, self._progress = name, marks, progress
        self._role = "keeping" if keeps else "named" if name else "passing"
        super().__init__(endpoints, **options)

    @property
    def totals(self) -> Totals:
        return Totals(self._received, self._lost_samples, self._gaps, self._malformed)

    @property
    def links(self) -> list[Link]:
        return self._links

    def link_of(self, message: Message) -> Link:
        return self._links[message._input]

    @staticmethod
    def samples_in(refused: Malformed) -> int:
        """What a refused message held, if that is known and no `Gap` will count it."""
        return refused._samples

    def send_receipts(self) -> None:
        self._send_receipts()

    def _handed_out(self, link: Link, last: bool) -> None:
        # The reader has not yet queued this message, so its progress would not show it as waiting.
        if self._progress is None:
            super()._handed_out(link, last)

    def _send_receipt(self, link: Link) -> None:
        done, kept = (
            {topic: place for topic, handed in link.handed.items() if (place := behind.get(topic, handed))}
            for behind in (self._progress() if self._progress else ({}, {}))
        )
        link.send_receipt(done, kept)
