"""Numbers messages, sends them, and replays them on request."""

import math
import secrets
import select
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import zmq

from . import _side, _wire
from ._errors import InputError
from ._history import History
from ._keys import Keys
from ._queues import SENT_MESSAGES, SendQueues
from ._sequence import MAX_TOPICS
from ._sockets import NOW, Endpoint, attach, new_socket

_FLUSH_MS = 1000
_UNACKNOWLEDGED_MS = 10_000
_CHORES_MS = 250


def new_run() -> str:
    return secrets.token_hex(8)


@dataclass(slots=True)
class Counter:
    """Where one topic stands."""

    run: str
    seq: int = 0
    offset: int = 0
    lost: bool = False


class Publisher:
    """Publishes on `endpoint`, and keeps the last `history_mb` for subscribers that miss something.

    Sending never waits for a subscriber. Any thread may send.
    """

    _asks_to_wait = False

    def __init__(
        self,
        endpoint: str,
        *,
        bind: bool = True,
        history_mb: float = 64.0,
        wire: str = "msgpack",
        keys: Keys | None = None,
        allow_insecure: bool = False,
    ) -> None:
        address = Endpoint.parse(endpoint)
        if bind:
            address.check_exposure(keys is not None or allow_insecure)
        if wire not in ("msgpack", "json"):
            raise InputError(f"wire is {wire!r}; it must be 'msgpack' or 'json'.")
        if not history_mb >= 0:
            raise InputError(f"history_mb is {history_mb}; it must be 0 or more.")
        self._as_json = wire == "json"
        self._history = History(history_mb * 2**20)
        self._counters: dict[str, Counter] = {}
        self._subscriptions: set[bytes] = set()
        self._skipped: dict[str, int] = {}
        """For each topic with a loss since its last message, the samples known to be in it."""
        self._lock = threading.Lock()
        self._sent_messages = self._sent_samples = self._skips = 0
        self._context = zmq.Context()
        try:
            gate = None
            if keys:
                gate = new_socket(self._context, zmq.REP, 1000, -1)
                gate.bind("inproc://zeromq.zap.01")
            self._socket = new_socket(self._context, zmq.XPUB, SENT_MESSAGES, 4096)
            self._socket.setsockopt(zmq.XPUB_NODROP, self._asks_to_wait)
            self._queues = SendQueues(self._socket)
            side = new_socket(self._context, zmq.ROUTER, 4, _side.MAX_REQUEST_BYTES)
            side.tcp_maxrt = _UNACKNOWLEDGED_MS
            side.router_mandatory = 1
            ipv6 = not bind and "[" in (address.resolved() or address).main
            for socket, where in ((self._socket, address.main), (side, address.side)):
                if keys:
                    keys._serve(socket)
                attach(socket, where, bind, ipv6)
        except BaseException:
            self._context.destroy(linger=0)
            raise
        self._server = threading.Thread(target=self._serve, args=(side, gate, keys), daemon=True)
        self._server.start()

    def send(self, topic: str, fields: Mapping[str, Any], count: int | None = None, end: bool = False) -> int:
        """Publish `fields` on `KIND/STREAM/WHAT`, and return the message's `seq`.

        `count` is the number of samples in it, so that gaps can be counted in samples; by default the
        length of the first array. `end` marks the last message of a stream.
        """
        if not _wire.ENVELOPE.isdisjoint(fields):
            raise InputError(
                f"The field name {min(_wire.ENVELOPE.intersection(fields))!r} is reserved. Rename it."
            )
        count = _rows(fields) if count is None else _whole("count", count)
        with self._lock:
            counter = self._counter(topic)
            seq = counter.seq
            body = {
                "v": _wire.VERSION,
                "seq": seq,
                "timestamp": time.time(),
                "run": counter.run,
                "offset": counter.offset,
                "count": count,
                **fields,
            }
            if counter.lost:
                body["lost"] = True
            if end:
                body["end"] = True
            if self._asks_to_wait:
                body["wait"] = True
            self._emit(topic, counter, _wire.encode(body, self._as_json))
            counter.seq += 1
            counter.offset += count
            counter.lost = False
            self._skipped.pop(topic, None)
            self._sent_messages += 1
            self._sent_samples += count
            if not self._sent_messages % 64:
                self._read_subscriptions()
        return seq

    def skip(self, topic: str, samples: int | None) -> None:
        """Declare that input was lost before the next message (`None`: an unknown amount)."""
        with self._lock:
            counter = self._counter(topic)
            known = 0 if samples is None else _whole("samples", samples)
            self._skips += 1
            self._skipped[topic] = self._skipped.get(topic, 0) + known
            counter.offset += known
            counter.lost |= samples is None

    def wait_for_subscriber(self, timeout_s: float | None = None) -> bool:
        """True as soon as somebody subscribes; False if the time runs out first."""
        deadline = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
        while True:
            with self._lock:
                self._read_subscriptions()
                if self._subscriptions:
                    return True
                signal = self._socket.fileno()
            remaining = deadline - time.monotonic()
            if remaining <= 0:
                return False
            select.select([signal], [], [], min(remaining, 0.1))

    def close(self) -> None:
        """Give queued messages a second to leave, then close. The history goes with it."""
        with self._lock:
            self._queues.close(_FLUSH_MS)
        self._context.term()
        self._server.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _counter(self, topic: str) -> Counter:
        counter = self._counters.get(topic)
        if counter is None:
            _wire.decode_topic(topic.encode(errors="replace"))
            if len(self._counters) >= MAX_TOPICS:
                raise InputError(
                    f"A publisher has at most {MAX_TOPICS} topics. Use a second one for {topic!r}."
                )
            counter = self._counters[topic] = Counter(new_run())
        return counter

    def _emit(self, topic: str, counter: Counter, payload: bytes) -> None:
        if not self._queues.is_full() or self._queues.make_room():
            self._queues.send(topic.encode(), payload)
        self._history.add(topic, counter.run, counter.seq, payload, time.monotonic())

    def _read_subscriptions(self) -> None:
        for _ in range(MAX_TOPICS):
            if not self._socket.poll(0):
                return
            change = self._socket.recv()
            if change[:1] == b"\x01" and len(self._subscriptions) < MAX_TOPICS:
                self._subscriptions.add(change[1:])
            elif change[:1] == b"\x00":
                self._subscriptions.discard(change[1:])

    def _serve(self, side: zmq.Socket, gate: zmq.Socket | None, keys: Keys | None) -> None:
        """Answer replay requests and check keys, until the context ends."""
        poller = zmq.Poller()
        sockets = [side, gate] if gate else [side]
        for socket in sockets:
            poller.register(socket, zmq.POLLIN)
        try:
            while True:
                for socket, _ in poller.poll(_CHORES_MS):
                    frames = socket.recv_multipart()
                    if keys and socket is gate:
                        socket.send_multipart(keys._verdict(frames))
                    elif asked := _side.unpack(frames[-1]):
                        with self._lock:
                            reply = self._answer(frames[0], asked)
                        if reply:
                            offer(side, frames[0], reply.frames())
                self._look_after(side)
        except zmq.ContextTerminated:
            pass
        finally:
            for socket in sockets:
                socket.close()

    def _answer(self, peer: bytes, asked: _side.Request | _side.Receipt) -> _side.Reply | None:
        if isinstance(asked, _side.Receipt):
            return None
        entries, more = self._history.page(asked.prefixes, asked.positions, asked.latest, asked.others)
        messages = [(entry.topic.encode(), entry.payload) for entry in entries]
        return _side.Reply(
            asked.id, more, self._history.topics(asked.list_prefixes), messages, self._last_losses(asked)
        )

    def _last_losses(self, asked: _side.Request) -> dict[str, tuple[str, int, int | None]]:
        return {
            topic: (counter.run, counter.seq, None if counter.lost else samples)
            for topic, samples in self._skipped.items()
            if topic.startswith(tuple(asked.prefixes))
            and ((counter := self._counters[topic]).lost or samples)
        }

    def _look_after(self, side: zmq.Socket) -> None:
        """The side channel's thread has a moment to spare."""
        with self._lock:
            self._queues.update()


def offer(side: zmq.Socket, peer: bytes, frames: list[bytes]) -> bool:
    """Send to a peer of the side channel, unless its queue is full. False if it is not connected."""
    try:
        side.send_multipart([peer, *frames], NOW)
    except zmq.ZMQError as error:
        if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
            raise
        return error.errno == zmq.EAGAIN
    return True


def _rows(fields: Mapping[str, Any]) -> int:
    for value in fields.values():
        if isinstance(value, np.ndarray) and value.ndim:
            return len(value)
    for value in fields.values():
        if isinstance(value, list) and value and not isinstance(value[0], dict | str):
            return len(value)
    return 1 if fields else 0


def _whole(name: str, value: int) -> int:
    if not 0 <= value < _wire.MAX_COUNTER:
        raise InputError(f"{name} is {value}; it must be a whole number from 0 to 2^62.")
    return int(value)
