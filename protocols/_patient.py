"""The publisher of a stream that can wait, such as a file. It is done with a message only on a receipt."""

import contextlib
import math
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import zmq

from . import _side
from ._audience import Reader
from ._history import first_page
from ._outbox import IN_MEMORY, Letter, Outbox, Seqs
from ._parts import PartPublisher
from ._publisher import Counter, offer
from ._wire import SILENCE

WINDOW_BYTES = 8 << 20
"""How far the publisher runs ahead of the work of its slowest reader."""
LARGEST_OUTBOX_BYTES = 2 << 30
_FORGOTTEN_AFTER_S = {"passing": 600.0, "named": 600.0, "keeping": 86_400.0}
_MOST_READERS = 256
_INTRODUCTION_S = 0.25
"""The time that a `Subscriber` takes to make itself known on the side channel."""
_PROBE_S = 1.0
_BLOCKED_S = 1.5
_SAVE_S = 0.25


class PatientPublisher(PartPublisher):
    """Publishes the topics under `prefix`, from one thread. A message leaves only after `commit`.

    The outbox takes the history's place. It keeps what any known reader may ask for again, and a
    successor that opens it goes on with the same numbers. With `waits`, the caller asks `has_room` before it
    sends more, and nodes are asked not to shed. `failed` hears of an outbox that had to be given up.
    """

    marks_silences = True

    def __init__(
        self,
        endpoint: str,
        *,
        prefix: str,
        outbox: Outbox,
        waits: bool,
        failed: Callable[[str], None],
        history_mb: float,
        **options: Any,
    ) -> None:
        self.outbox = outbox
        self._prefix, self._asks_to_wait, self._failed = prefix, waits, failed
        self._least_bytes, self._most_bytes = history_mb * 2**20, LARGEST_OUTBOX_BYTES
        self._staged: list[Letter] = []
        self._unsent: deque[Letter] = deque()
        self._news = threading.Event()
        self._blocked_s: float | None = None
        self._tended_s = self._saved_s = self._probed_s = time.monotonic()
        self._delivered: dict[str, int] = dict(outbox.state.get("delivered", {}))
        self._origins = self._beginning(self._delivered)
        self._readers = {name: Reader(**stored) for name, stored in outbox.state.get("readers", {}).items()}
        for reader in self._readers.values():
            reader.origins = reader.origins if reader.role == "keeping" else self._beginning(reader.kept)
        self._left_over = waits
        """Whether a plain subscriber has yet to be offered what a predecessor did not deliver."""
        self._started = threading.Event()
        super().__init__(endpoint, history_mb=0, **options)
        for what, (run, seq, offset, lost, skipped) in self._topics.items():
            self._counters[prefix + what] = Counter(run, seq, offset, lost)
            if lost or skipped:
                self._skipped[prefix + what] = skipped
        self._started.set()

    @property
    def staged_bytes(self) -> int:
        return sum(len(letter.payload) for letter in self._staged)

    def commit(self, **notes: Any) -> None:
        """Store what was sent since the last call, with `notes` for a successor, and let it leave."""
        with self._lock:
            topics = {
                topic.removeprefix(self._prefix): [
                    c.run,
                    c.seq,
                    c.offset,
                    c.lost,
                    self._skipped.get(topic, 0),
                ]
                for topic, c in self._counters.items()
            }
            staged, self._staged = self._staged, []
            self._store(staged, {"topics": topics, **notes})
            self._unsent += staged
            self._pump(time.monotonic())

    def has_room(self, timeout_s: float = 0.0) -> bool:
        """Whether somebody reads, and nobody who is at work is a whole window behind."""
        self._news.clear()
        if self._has_room():
            return True
        self._news.wait(min(timeout_s, 0.002) if self._blocked_s else timeout_s)
        return self._has_room()

    @property
    def has_audience(self) -> bool:
        with self._lock:
            return bool(self._connected() or self._plain())

    def delivered_to(self) -> int:
        """The position in the outbox before which everything is delivered."""
        with self._lock:
            return self.outbox.first(self._lacking(self._delivered))

    def owed(self, only_in_transit: bool = False) -> list[Reader | None]:
        """The readers that lack something; None for plain ones, or for the reader that is yet to come."""
        with self._lock:
            self._tend()
            behind: list[Reader | None] = [
                reader
                for reader in self._readers.values()
                if self._first(reader, reader.got if only_in_transit else reader.kept) < self.outbox.end
            ]
            delivered = self.outbox.first(self._lacking(self._delivered)) == self.outbox.end
            served = delivered or any(
                r not in behind and r.wants(self._prefix + "samples") for r in self._readers.values()
            )
            return behind if served and not self._unsent else [*behind, None]

    def save(self) -> None:
        """Store how far the readers have come, if that has changed."""
        with self._lock:
            self._store([], {})

    def flush(self, keep_waiting: Callable[[], bool]) -> bool:
        """Close the live socket. False if `keep_waiting` gave up before plain subscribers had everything."""
        with self._lock:
            self._tend()
            plain = self._plain()
            queued = self._queues.most_queued
            self._queues.close(-1 if plain else 0)
        closing = threading.Thread(target=self._context.term, daemon=True)
        closing.start()
        while closing.join(0.05) or closing.is_alive():
            if plain and not keep_waiting():
                # Which of the queued messages have left is not known, so a successor offers them all again.
                self._delivered = {what: max(0, seq - queued) for what, seq in self._delivered.items()}
                break
        self._server.join()
        self._readers = {name: r for name, r in self._readers.items() if r.heard_s or r.role != "passing"}
        self.save()
        return not closing.is_alive()

    def close(self) -> None:
        if not self._socket.closed:
            deadline = time.monotonic() + 1.0
            self.flush(lambda: time.monotonic() < deadline)

    @property
    def _topics(self) -> Mapping[str, list[Any]]:
        """The run, seq, offset, `lost` and skipped samples of each topic, as last committed."""
        return self.outbox.state.get("topics", {})

    def _emit(self, topic: str, counter: Counter, payload: bytes) -> None:
        start = counter.offset - self._skipped.get(topic, 0)
        self._staged.append(Letter(topic.removeprefix(self._prefix), counter.seq, start, payload))

    def _store(self, letters: list[Letter], state: dict[str, Any]) -> None:
        self._saved_s = time.monotonic()
        state["delivered"] = dict(self._delivered)
        state["readers"] = {name: reader.stored() for name, reader in self._readers.items()}
        outbox = self.outbox
        try:
            needed = [self._first(reader, reader.kept) for reader in self._readers.values()]
            first = min(outbox.end - self._least_bytes, outbox.first(self._lacking(self._delivered)), *needed)
            outbox.add(letters, state, int(max(first, outbox.end - self._most_bytes, 0)))
        except sqlite3.Error as error:
            # A successor must not go on from a state that is no longer kept up.
            outbox.close(delete=True)
            self.outbox, self._most_bytes = Outbox(IN_MEMORY), 4 * WINDOW_BYTES
            self.outbox.end = outbox.end
            self.outbox.add(letters, outbox.state | state)
            self._failed(str(error))

    def _beginning(self, lacking: Seqs) -> dict[str, list[int]]:
        """The origins of a reader that begins with these messages."""
        origins = {}
        for what, (_, next_seq, offset, _, skipped) in self._topics.items():
            seq = min(lacking.get(what, 0), next_seq)
            start = offset - skipped if seq == next_seq else self.outbox.start(what, seq)
            if seq and start is not None:
                origins[what] = [seq, start]
        return origins

    def _lacking(self, seqs: Seqs, reader: Reader | None = None) -> dict[str, int]:
        """Each topic that matters to a reader, with the first seq that it lacks."""
        origins = reader.origins if reader else {}
        return {
            what: seqs.get(what, origins.get(what, [0])[0])
            for what in self._topics
            if (reader is None or reader.wants(self._prefix + what))
            and (what != SILENCE or (reader is not None and reader.role == "keeping"))
        }

    def _first(self, reader: Reader, seqs: Seqs) -> int:
        return self.outbox.first(self._lacking(seqs, reader))

    def _connected(self) -> list[Reader]:
        """The readers of this stream that are connected, though they may be stalled."""
        return [
            reader
            for reader in self._readers.values()
            if reader.peer and any(self._prefix.startswith(p[: len(self._prefix)]) for p in reader.prefixes)
        ]

    def _plain(self) -> int:
        """How many subscribers send no receipts."""
        known = sum(reader.peer is not None for reader in self._readers.values())
        return max(0, self._queues.peers(_INTRODUCTION_S) - known) if self._subscriptions else 0

    def _has_room(self) -> bool:
        with self._lock:
            now = self._tend()
            working = [reader for reader in self._connected() if not reader.is_stalled(now)]
            if self._unsent or not (working or self._plain()):
                return False
            return all(
                self.outbox.end - self._first(reader, reader.done) < WINDOW_BYTES for reader in working
            )

    def _tend(self) -> float:
        now = time.monotonic()
        if self._socket.closed:
            return now
        self._queues.update()
        self._read_subscriptions()
        self._pump(now)
        if now - self._tended_s > _PROBE_S:
            served_s = min(now - self._tended_s, 2 * _PROBE_S) * bool(self._connected() or self._plain())
            self._tended_s = now
            self._queues.drop_dead()
            for name, reader in list(self._readers.items()):
                reader.absent_s = 0.0 if reader.peer else reader.absent_s + served_s
                if reader.absent_s > _FORGOTTEN_AFTER_S[reader.role]:
                    del self._readers[name]
        if self.outbox.path and now - self._saved_s > _SAVE_S:
            self._store([], {})
        return now

    def _pump(self, now: float) -> None:
        """Transmit what is committed, as far as the subscribers' queues take it."""
        if self._left_over and (self._plain() or self._connected()):
            self._left_over = False
            if self._plain():
                self._unsent = deque(self.outbox.since(self._lacking(self._delivered)))
        while self._unsent:
            topic, payload = (self._prefix + self._unsent[0].what).encode(), self._unsent[0].payload
            if not self._offer(topic, payload):
                self._blocked_s = self._blocked_s or now
                if self._asks_to_wait and (
                    now - self._blocked_s < _BLOCKED_S or not self._may_pass_over(now)
                ):
                    break
                if not self._queues.is_full() or self._queues.make_room():
                    # ZeroMQ leaves out a peer whose queue is full, until that queue has drained.
                    self._socket.setsockopt(zmq.XPUB_NODROP, 0)
                    self._queues.send(topic, payload)
                    self._socket.setsockopt(zmq.XPUB_NODROP, self._asks_to_wait)
            self._blocked_s = None
            self._unsent.popleft()
        self._note_delivery()

    def _offer(self, topic: bytes, payload: bytes) -> bool:
        if self._queues.is_full():
            return False
        try:
            self._queues.send(topic, payload)
        except zmq.Again:
            return False
        return True

    def _may_pass_over(self, now: float) -> bool:
        """Whether a full queue is that of a reader, which can catch up from the outbox."""
        stalled = [r for r in self._connected() if r.is_stalled(now) and not r.passed_over]
        for reader in stalled:
            reader.passed_over = True
        return bool(stalled) or not self._plain()

    def _note_delivery(self) -> None:
        """A message is delivered once all who are connected have it."""
        each = [self._lacking(reader.kept, reader) for reader in self._connected()]
        if self._plain() and not self._left_over:
            unsent = {letter.what: letter.seq for letter in reversed(self._unsent)}
            each.append({what: topic[1] for what, topic in self._topics.items()} | unsent)
        for what, (_, next_seq, *_) in self._topics.items() if each else ():
            least = min([seqs[what] for seqs in each if what in seqs], default=next_seq)
            self._delivered[what] = max(least, self._delivered.get(what, 0))

    def _answer(self, peer: bytes, asked: _side.Request | _side.Receipt) -> _side.Reply | None:
        if not self._started.is_set():
            return None
        self._news.set()
        reader = self._readers.get(asked.reader)
        if isinstance(asked, _side.Request) and asked.reader:
            reader = reader or self._admit(asked)
            reader.prefixes = asked.prefixes
        if reader:
            reader.peer, reader.heard_s, reader.passed_over = peer, time.monotonic(), False
        if isinstance(asked, _side.Request):
            return self._reply(asked, reader.origins if reader else self._origins)
        if reader:
            reader.got, reader.done, reader.kept = map(self._seqs, (asked.got, asked.done, asked.kept))
            self._note_delivery()
        return None

    def _admit(self, asked: _side.Request) -> Reader:
        if len(self._readers) >= _MOST_READERS:
            readers = self._readers
            del readers[min(readers, key=lambda n: (readers[n].role == "keeping", readers[n].heard_s or 0))]
        reader = self._readers[asked.reader] = Reader(asked.role, self._origins)
        return reader

    def _seqs(self, places: _side.Places) -> dict[str, int]:
        return {
            what: place[1] + 1
            for what, (run, *_) in self._topics.items()
            if (place := places.get(self._prefix + what)) and place[0] == run
        }

    def _reply(self, asked: _side.Request, origins: Mapping[str, list[int]]) -> _side.Reply:
        prefix, known, lacking = self._prefix, self._seqs(asked.positions), {}
        wanted = {w: t for w, t in self._topics.items() if (prefix + w).startswith(tuple(asked.prefixes))}
        for what, (_, next_seq, *_) in wanted.items():
            newest = next_seq - 1 if asked.latest else -math.inf
            lacking[what] = max(known.get(what, origins.get(what, [0])[0]), newest)
        with contextlib.closing(self.outbox.since(lacking)) as letters:
            page, more = first_page(letters)
        # A replica has to learn of the stream before its first message, which waits for a reader.
        topics = [prefix + what for what in {"samples", SILENCE, *self._topics}]
        return _side.Reply(
            asked.id,
            more,
            [topic for topic in topics if topic.startswith(tuple(asked.list_prefixes))],
            [((prefix + letter.what).encode(), letter.payload) for letter in page],
            self._last_losses(asked),
            {
                prefix + what: (wanted[what][0], seq, offset)
                for what, (seq, offset) in origins.items()
                if what in wanted and what not in known and not asked.latest
            },
            receipts=True,
            marks=True,
        )

    def _look_after(self, side: zmq.Socket) -> None:
        """Tell a reader that is merely quiet from one that has gone."""
        super()._look_after(side)
        now = time.monotonic()
        if now - self._probed_s > _PROBE_S / 2:
            self._probed_s = now
            with self._lock:
                for reader in self._readers.values():
                    if reader.peer and now - (reader.heard_s or 0) > _PROBE_S:
                        reader.peer = reader.peer if offer(side, reader.peer, [b""]) else None
