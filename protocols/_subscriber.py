"""Receives each topic's messages once and in order, and says what could not be recovered."""

import math
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Self

import zmq
from zmq.backend import zmq_poll

from ._errors import InputError
from ._events import Event, Gap, Malformed, Message
from ._keys import Keys
from ._link import RETRY_S, Link
from ._link_states import Options
from ._sequence import Position
from ._side import Role
from ._sockets import READABLE, Endpoint

_STALE_AFTER_S = 1.0


class Subscriber:
    """Subscribes to one or more publishers, for the topics that start with one of `topics`.

    It begins with all that a publisher's history holds, and fills gaps from it. With `latest` it
    begins at each topic's newest message, and skips ahead (with a `Gap`) when it falls a second behind.
    Use it from one thread at a time.
    """

    _name = ""
    _role: Role = "passing"
    _reads_marks = False

    def __init__(
        self,
        endpoints: str | Iterable[str],
        *,
        topics: str | Iterable[str] = "",
        latest: bool = False,
        bind: bool = False,
        keys: Keys | None = None,
        allow_insecure: bool = False,
        _positions: Mapping[str, Position] | None = None,
        _share: Callable[[str], bool] | None = None,
    ) -> None:
        addresses = list(dict.fromkeys(map(Endpoint.parse, _several(endpoints))))
        if not addresses:
            raise InputError("There is no endpoint to subscribe to. Give one, such as tcp://127.0.0.1:5600.")
        for address in addresses if bind else ():
            address.check_exposure(keys is not None or allow_insecure)
        if keys:
            keys._check_servers(len(addresses))
        prefixes, reader = _several(topics) or [""], self._name or secrets.token_hex(8)
        options = Options(
            prefixes, latest, bind, keys, _positions or {}, _share, reader, self._role, self._reads_marks
        )
        self._latest = latest
        self._events: deque[Event] = deque()
        self._received = self._gaps = self._lost_samples = self._malformed = 0
        self._context = zmq.Context()
        try:
            self._links = [Link(self._context, a, i, options, self._events) for i, a in enumerate(addresses)]
        except BaseException:
            self._context.destroy(linger=0)
            raise
        self._tick_s = 0.0
        self._polled_s = self._drained_s = time.monotonic()
        self._list_readers()

    def receive(self, timeout_s: float | None = None) -> Event | None:
        """The next `Message`, `Gap`, `Restart` or `Malformed`; None if the time runs out first."""
        if not self._events and not self._wait(math.inf if timeout_s is None else timeout_s):
            return None
        event = self._events.popleft()
        if type(event) is Message:
            self._received += 1
            link = self._links[event._input]
            if link.last_reply.receipts and "run" in event.body:
                link.handed[event.topic] = event.body["run"], event.body["seq"]
                self._handed_out(link, last=not self._events or "end" in event.body)
        elif type(event) is Gap:
            self._gaps += 1
            self._lost_samples += event.samples or 0
        elif type(event) is Malformed:
            self._malformed += 1
        return event

    def close(self) -> None:
        if not self._context.closed:
            self._send_receipts()
            for link in self._links:
                link.close()
            self._context.term()

    def __iter__(self) -> Iterator[Event]:
        while True:
            if event := self.receive():
                yield event

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _wait(self, timeout_s: float) -> bool:
        now = time.monotonic()
        deadline = now + timeout_s
        if now - self._polled_s > _STALE_AFTER_S:
            for link in self._links:
                link.resume(now - self._polled_s)
        if self._latest and now - self._drained_s > _STALE_AFTER_S:
            self._skip_backlog()
        while not self._events:
            if now >= self._tick_s:
                self._send_receipts()
                self._tick_s = min(link.tick(now) for link in self._links)
                self._list_readers()
            wait_s = 0.0 if self._events else max(0.0, min(deadline, self._tick_s) - now)
            ready = zmq_poll(self._poll_items, 0) if self._latest and wait_s else []
            drained = not ready
            ready = ready or zmq_poll(self._poll_items, math.ceil(wait_s * 1000))
            for socket, _ in ready:
                self._read(socket)
            self._polled_s = now = time.monotonic()
            if not ready or (drained and wait_s):
                self._drained_s = now
            # A flood of duplicates must not keep the caller for long beyond its deadline.
            if now >= deadline + (RETRY_S if ready else 0.0):
                break
        return bool(self._events)

    def _handed_out(self, link: Link, last: bool) -> None:
        if last:
            self._send_receipt(link)

    def _send_receipts(self) -> None:
        for link in self._links:
            if link.last_reply.receipts:
                if not self._events:
                    link.all_handed_out()
                self._send_receipt(link)

    def _send_receipt(self, link: Link) -> None:
        link.send_receipt(link.handed, link.handed)

    def _read(self, socket: Any) -> None:
        link = self._owners.get(socket)
        if link is None:
            return
        readers = link.readers
        readers[socket]()
        if link.readers is not readers:
            self._list_readers()
        if link.ask_s < self._tick_s:
            self._tick_s = link.ask_s

    def _skip_backlog(self) -> None:
        for link in self._links:
            link.skip_backlog()
        self._drained_s = time.monotonic()

    def _list_readers(self) -> None:
        self._owners = {socket: link for link in self._links for socket in link.readers}
        self._poll_items = [(socket, READABLE) for socket in self._owners]


def _several(values: str | Iterable[str]) -> list[str]:
    return [values] if isinstance(values, str) else list(values)
