"""The loop of a source that has a connection: read, parse, and open it again when it breaks."""

import errno
import time

from ...protocols import InputError
from .._running.part import Part
from .base import PATIENCE_S, Feed, Parser
from .outlet import Outlet

_FIRST_RETRY_S, _LAST_RETRY_S = 0.05, 2.0
_SILENCE_S = 30.0
_EMPTY_HANDED = "closed without data"
"""A peer that keeps accepting and closing is logged once."""


class Live:
    def __init__(self, part: Part, outlet: Outlet, feed: Feed, parser: Parser, listens: bool = False) -> None:
        self._part, self._outlet, self._feed, self._parser = part, outlet, feed, parser
        self._open = self._heard = False
        self._problem = ""
        self._retry_s, self._due_s = _FIRST_RETRY_S, 0.0
        self._heard_s: float | None = None
        self._connect(fatal=(errno.EADDRINUSE, errno.EACCES) if listens else ())

    def turn(self) -> bool:
        """Do what there is to do, in about `PATIENCE_S`. Raises `EOFError` at the end of the input."""
        if self._open:
            self._read()
        elif not self._part.stop.wait(min(max(self._due_s - time.monotonic(), 0), PATIENCE_S)):
            self._connect()
        return False

    def _read(self) -> None:
        try:
            pieces = self._feed.read()
        except OSError as error:
            self._break(error)
            return
        except EOFError:
            self._parser.interrupt(cleanly=True)
            raise
        if dropped := self._feed.dropped():
            self._outlet.skipped("overflow_packets", dropped, fix="Raise net.core.rmem_max, or free a core.")
            if not self._parser.counts_losses:
                self._outlet.lost(None, "The system's receive buffer overflowed.")
        if pieces:
            self._heard, self._heard_s, self._retry_s = True, time.monotonic(), _FIRST_RETRY_S
            self._outlet.connected.set(1)
            self._outlet.received_bytes.inc(sum(map(len, pieces)))
            self._parser.feed(pieces)
        elif self._heard_s is not None and time.monotonic() - self._heard_s > _SILENCE_S:
            self._heard_s = None
            self._outlet.connected.set(0)
            self._outlet.log.warning("instrument silent", seconds=_SILENCE_S)

    def close(self) -> None:
        self._feed.close()

    def _connect(self, fatal: tuple[int, ...] = ()) -> None:
        if time.monotonic() < self._due_s:
            return
        try:
            self._feed.open()
        except OSError as error:
            if error.errno in fatal:
                raise InputError(
                    f"The source cannot listen: {error.strerror}. Choose another port."
                ) from None
            self._break(error)
            return
        if self._feed.in_mid_stream():
            self._parser.join_in_mid_stream()
        self._open, self._heard_s = True, time.monotonic()
        if self._problem != _EMPTY_HANDED:
            self._outlet.log.info("input open")

    def _break(self, error: OSError) -> None:
        self._feed.close()
        cause = (error.strerror or str(error) or type(error).__name__).rstrip(".") + "."
        if self._heard:
            self._parser.interrupt()
            if not self._parser.counts_losses:
                self._outlet.lost(None, cause)
            self._outlet.log.warning("input lost", cause=cause)
            self._problem = ""
        elif (problem := _EMPTY_HANDED if self._open else cause) != self._problem:
            self._outlet.log.warning("input not available", cause=cause, fix="Still trying.")
            self._problem = problem
        self._open = self._heard = False
        self._outlet.connected.set(0)
        self._due_s = time.monotonic() + self._retry_s
        self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)
