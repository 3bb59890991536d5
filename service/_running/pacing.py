"""Publishes recorded or simulated blocks at the instrument's own pace."""

import math
import time
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import structlog

from ...protocols import InputError, Publisher
from ...protocols._wire import ENVELOPE, decode_topic
from ..kinds._adapter import Adapter
from ..kinds._contract import Block
from .part import Part

_SLOT_S = 0.02
_MESSAGE_BYTES = 1 << 17
_DISORDER_S = 5.0
_LONGEST_PAUSE_S = 7200.0


class Piece(NamedTuple):
    """One message, due this long after the start; or, with no `block`, a recorded gap of `samples`."""

    due_s: float
    what: str
    block: Block | None
    samples: int | None


class Clock:
    """Turns rows' own times into time since the start. Resets and wild jumps take no time."""

    def __init__(self, kind: Adapter) -> None:
        self.elapsed_s = 0.0
        self._kind = kind
        self._samples = 0
        self._last = math.nan
        self._sum = 0.0

    def restart(self) -> None:
        self._samples, self._last = 0, math.nan

    def advance(self, block: Block) -> np.ndarray:
        times = np.asarray(self._kind.times(block, self._samples), float)
        self._samples += self._kind.count(block)
        known = np.isfinite(times)
        steps = np.zeros(len(times))
        if known.any():
            steps[known] = np.diff(times[known], prepend=self._last)
            steps[~((steps > -_DISORDER_S) & (steps < _LONGEST_PAUSE_S))] = 0.0
            self._last = times[known][-1]
        sums = self._sum + np.cumsum(steps)
        elapsed = np.maximum.accumulate(np.maximum(sums, self.elapsed_s))
        if len(times):
            self._sum, self.elapsed_s = sums[-1], elapsed[-1]
        return elapsed


def check_speed(speed: float) -> float:
    """The factor on the instrument's pace; infinite for 0, which asks for no pacing."""
    if not speed >= 0:
        raise InputError(
            f"The speed is {speed}. Give a positive factor, or 0 for as fast as subscribers read."
        )
    return speed or math.inf


def pieces(kind: Adapter, block: Block, due_s: np.ndarray) -> Iterator[Piece]:
    """The block in messages of bounded size that each span a moment of real time."""
    rows = len(due_s)
    size = sum(value.nbytes for value in block.values() if isinstance(value, np.ndarray))
    most_rows = max(1, rows * _MESSAGE_BYTES // max(size, 1))
    edges = (np.flatnonzero(np.diff(due_s // _SLOT_S)) + 1).tolist()
    for first, last in pairwise([0, *edges, rows]):
        for start in range(first, last, most_rows):
            stop = min(start + most_rows, last)
            cut = block if stop - start == rows else kind.cut(block, start, stop)
            yield Piece(due_s[stop - 1], "samples", cut, kind.count(cut))


def publish(items: Iterable[Piece], prefix: str, publisher: Publisher, part: Part) -> None:
    """Send each piece when it is due. The stream gets its end mark even if reading fails."""
    started_s = time.monotonic()

    def send(piece: Piece, end: bool) -> bool:
        if not pause(part, started_s + piece.due_s - time.monotonic()):
            return False
        if piece.block is None:
            publisher.skip(prefix + piece.what, piece.samples)
        else:
            fields = {k: v for k, v in piece.block.items() if k not in ENVELOPE and k != "timestamp"}
            publisher.send(prefix + piece.what, fields, piece.samples, end or "end" in piece.block)
        return True

    # One piece is read ahead, so that the end mark can ride on the last block.
    held: Piece | None = None
    try:
        for piece in items:
            ready, held = held, None
            if ready and not send(ready, end=False):
                break
            held = piece
    finally:
        is_block = held is not None and held.block is not None and held.what == "samples"
        if not (held and send(held, end=is_block) and is_block):
            publisher.send(prefix + "samples", {}, end=True)


def replay(
    items: Iterable[Piece], prefix: str, endpoint: str, part: Part, may_shed: bool, linger_s: float
) -> None:
    """Publish a finite stream: start once someone subscribes, and stay a while for replay requests."""
    publisher = part.publisher(endpoint)
    if not may_shed:
        publisher._pace_by_subscribers(part.stop)
    part.ready(publish=endpoint, topic=prefix + "samples")
    if _await_subscriber(publisher, part):
        try:
            publish(items, prefix, publisher, part)
        finally:
            structlog.get_logger().info("end of stream", messages=publisher._sent_messages)
            pause(part, linger_s)


def prefix_of(kind: str, stream: str) -> str:
    return decode_topic(f"{kind}/{stream}/samples".encode(errors="replace")).removesuffix("samples")


def _await_subscriber(publisher: Publisher, part: Part) -> bool:
    while not part.stop.is_set():
        part.beat()
        if publisher.wait_for_subscriber(0.2):
            return True
    return False


def pause(part: Part, seconds: float) -> bool:
    """Wait, while showing signs of life. False if the part is told to stop."""
    deadline = time.monotonic() + seconds
    while True:
        part.beat()
        remaining = deadline - time.monotonic()
        if remaining <= 0 or part.stop.wait(min(remaining, 1.0)):
            return not part.stop.is_set()
