"""Tells the next message from a duplicate, a gap and a restart, for each topic of one publisher."""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from ._events import Event, Gap, Malformed, Message, Restart

MAX_TOPICS = 8192
_REMEMBERED = 256
_REMEMBERED_RUNS = 8


class Position(NamedTuple):
    """The last message taken from a topic."""

    run: str | None
    seq: int
    next_offset: int | None
    ended: bool

    @classmethod
    def after(cls, message: Message) -> "Position":
        body = message.body
        next_offset = body["offset"] + body["count"] if "offset" in body and "count" in body else None
        return cls(body.get("run"), body["seq"], next_offset, body.get("end") is True)


class Sequencer:
    """With `from_start`, what a topic published before its first message here counts as a gap.

    With `shared`, several publishers may use one topic at once, so each run keeps its place.
    """

    def __init__(
        self, positions: Mapping[str, Position] | None = None, from_start: bool = True, shared: bool = False
    ) -> None:
        self.positions = dict(positions or {})
        self.others: dict[str, dict[str, Position]] = {}
        """For a shared topic, where the runs before the current one stand."""
        self._from_start, self._shared = from_start, shared
        self._recent: dict[str, deque[tuple[int, float]]] = {}

    def take_next(self, message: Message) -> bool:
        """The usual case, quickly: accept a message if it is simply the next of its topic."""
        topic, body = message.topic, message.body
        last, run, seq = self.positions.get(topic), body.get("run"), body["seq"]
        if last is None or seq != last.seq + 1 or run != last.run or "lost" in body or "end" in body:
            return False
        offset = body.get("offset")
        if offset != last.next_offset or (offset is None) == ("count" in body):
            return False
        if run is None:
            if topic not in self._recent:
                return False
            self._recent[topic].append((seq, body["timestamp"]))
        self.positions[topic] = Position(run, seq, None if offset is None else offset + body["count"], False)
        return True

    def follows(self, message: Message) -> bool:
        """False if a replay could supply something that belongs before this message."""
        run, seq = message.body.get("run"), message.body["seq"]
        if run is None:
            return True
        last = self._last(message.topic, run)
        if last is None:
            return seq == 0 or not self._from_start
        return run == last.run and seq <= last.seq + 1

    def accept(self, message: Message) -> list[Event]:
        """The message behind any restart and gap that precede it; nothing for a duplicate."""
        topic, body = message.topic, message.body
        run, seq = body.get("run"), body["seq"]
        current, last = self.positions.get(topic), self._last(topic, run)
        if last is None and not self._make_room():
            return [Malformed(topic, f"This publisher has more than {MAX_TOPICS} topics. Use fewer streams.")]
        if self._repeats(message, last):
            return []
        events: list[Event] = []
        counted_from_zero = run is not None and self._from_start
        if current is not None and (run != current.run or seq <= current.seq):
            events.append(Restart(topic))
            last = None if last is current else last
            if self._shared:
                self._set_aside(topic, current, run)
        if last is None and counted_from_zero:
            last = Position(run, -1, 0, False)
        if last is not None:
            offset = body.get("offset")
            samples = None if offset is None or last.next_offset is None else offset - last.next_offset
            unknown = body.get("lost") is True or (samples is not None and samples < 0)
            if seq > last.seq + 1 or samples or unknown:
                events.append(Gap(topic, last.seq + 1, seq - last.seq - 1, None if unknown else samples))
        self.positions[topic] = Position.after(message)
        events.append(message)
        return events

    def _last(self, topic: str, run: str | None) -> Position | None:
        if run and self.others and run in self.others.get(topic, ()):
            return self.others[topic][run]
        return self.positions.get(topic)

    def _set_aside(self, topic: str, position: Position, successor: str | None) -> None:
        others = self.others.setdefault(topic, {})
        others.pop(successor or "", None)
        if position.run is not None:
            others[position.run] = position
        if len(others) > _REMEMBERED_RUNS:
            del others[next(iter(others))]

    def _repeats(self, message: Message, last: Position | None) -> bool:
        body = message.body
        if "run" in body:
            return last is not None and body["run"] == last.run and body["seq"] <= last.seq
        # A plain publisher names no run. Only its timestamp tells a repeat from a restart.
        recent = self._recent.get(message.topic)
        if recent is None:
            recent = self._recent[message.topic] = deque(maxlen=_REMEMBERED)
        mark = (body["seq"], body["timestamp"])
        if last is not None and body["seq"] <= last.seq and not last.ended and mark in recent:
            return True
        recent.append(mark)
        return False

    def _make_room(self) -> bool:
        if len(self.positions) < MAX_TOPICS:
            return True
        ended = next((topic for topic, position in self.positions.items() if position.ended), None)
        if ended is not None:
            del self.positions[ended]
            self._recent.pop(ended, None)
            self.others.pop(ended, None)
        return ended is not None
