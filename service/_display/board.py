"""Every stream that the display knows. The subscribers' threads write it and the web server reads it."""

import itertools
import threading
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import structlog

from ...protocols import Gap, Malformed, Message, Restart
from ...protocols._events import Event
from . import frames
from .catalogue import entries
from .health import Health
from .view import View

MAX_STREAMS = 256
_UNREADABLE = (ValueError, TypeError, LookupError, ArithmeticError, AttributeError)


@dataclass
class _Stream:
    view: View
    health: Health
    revision: int = 0
    encoded: tuple[int, bytes | None] = (0, None)
    complained: bool = False


class Board:
    def __init__(self) -> None:
        self.inputs: list[tuple[str, bool]] = []
        """Each endpoint, and whether it is connected."""
        self._streams: dict[str, _Stream] = {}
        self._revisions = itertools.count(1)
        self._lock = threading.Lock()
        self._saw_samples = self._full = False

    def wants(self, topic: str) -> bool:
        """Only thinned topics are taken, so a fast stream costs its node and the network little."""
        kind, what = topic.partition("/")[0], topic.rpartition("/")[2]
        self._saw_samples |= what == "samples"
        return kind in entries() and what in ("status", "notices", *entries()[kind].view.topics)

    def accept(self, event: Event, now: float) -> None:
        if event.topic is None or not self.wants(event.topic):
            return
        key, _, what = event.topic.rpartition("/")
        with self._lock, np.errstate(all="ignore"):
            stream = self._streams.get(key) or self._open(key, now)
            if stream is None:
                return
            if isinstance(event, Message):
                self._take(key, stream, what, event, now)
            elif isinstance(event, Gap) and event.first_seq:  # What came before we did is no loss.
                stream.health.skipped_messages += event.messages
            elif isinstance(event, Restart):
                stream.view.restart(what)
            elif isinstance(event, Malformed):
                self._complain(key, stream, event.cause)

    def listing(self, now: float) -> dict[str, Any]:
        with self._lock:
            streams = []
            for key, stream in sorted(self._streams.items(), key=lambda item: _place(item[0])):
                kind, _, name = key.partition("/")
                streams.append({"kind": kind, "stream": name, **stream.health.describe(now)})
        inputs = [{"endpoint": endpoint, "connected": connected} for endpoint, connected in self.inputs]
        return {"version": 1, "streams": streams, "inputs": inputs, "hint": self._hint()}

    def frame(self, key: str, have: int) -> tuple[int, bytes] | None:
        """The stream's view unless it is still at revision `have`. Browsers share one encoding."""
        with self._lock, np.errstate(all="ignore"):
            stream = self._streams.get(key)
            if stream is None or stream.revision == have:
                return None
            if stream.encoded[0] != stream.revision:
                stream.encoded = stream.revision, None
                try:
                    if frame := stream.view.frame():
                        stream.encoded = stream.revision, frames.encode(key, frame)
                except _UNREADABLE as error:
                    self._complain(key, stream, str(error))
            revision, data = stream.encoded
            return None if data is None else (revision, data)

    def _take(self, key: str, stream: _Stream, what: str, message: Message, now: float) -> None:
        body = message.body
        try:
            if what == "status":
                stream.health.take_status(body, now)
            elif what == "notices":
                stream.health.take_notice(body.get("level"), body["text"], body["timestamp"])
            else:
                stream.view.take(what, body)
                stream.health.take_result(body["timestamp"], now)
                stream.revision = next(self._revisions)
        except _UNREADABLE as error:
            cause = f"it has no field {error}" if isinstance(error, KeyError) else str(error)
            self._complain(key, stream, f"`{what}`: {cause}")

    def _complain(self, key: str, stream: _Stream, cause: str) -> None:
        stream.health.skipped_messages += 1
        stream.health.take_notice("warning", f"A message cannot be drawn ({cause}).", time.time())
        if not stream.complained:
            stream.complained = True
            structlog.get_logger().warning("message not drawn", stream=key, cause=cause)

    def _open(self, key: str, now: float) -> _Stream | None:
        if len(self._streams) >= MAX_STREAMS:
            oldest = min(self._streams, key=lambda each: self._streams[each].health.heard_s)
            self._full = self._streams[oldest].health.describe(now)["state"] == "live"
            if self._full:
                return None
            del self._streams[oldest]
        view = entries()[key.partition("/")[0]].kind.view()
        self._streams[key] = _Stream(view, Health(now, view.patience_s, view.first_patience_s))
        return self._streams[key]

    def _hint(self) -> str | None:
        if self._full:
            return f"Only {MAX_STREAMS} streams are shown. Share the nodes among several displays."
        if self._saw_samples and not self._streams:
            return "An input carries raw samples. Give the display the endpoint that a node publishes on."
        return None


def _place(key: str) -> tuple[int, str]:
    return list(entries()).index(key.partition("/")[0]), key
