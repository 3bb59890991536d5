"""Publishes recorded or simulated blocks at the instrument's own pace."""

import contextlib
import math
import re
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import structlog

from ...protocols import InputError
from ...protocols._outbox import TEMPORARY, Outbox
from ...protocols._parts import PartPublisher
from ...protocols._patient import PatientPublisher
from ...protocols._wire import ENVELOPE, SILENCE, decode_topic
from ..kinds._adapter import Adapter
from ..kinds._contract import Block
from . import delivery
from .exits import Undelivered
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


def publish(
    items: Iterable[Piece],
    prefix: str,
    publisher: PartPublisher,
    part: Part,
    after_each: Callable[[], object] = lambda: None,
) -> None:
    """Send each piece when it is due. The stream gets its end mark even if reading fails."""
    started_s, last = time.monotonic(), "samples"
    publisher.marks_silences = True  # The pace is ours, so a pause says nothing about the instrument.

    def send(piece: Piece, end: bool) -> bool:
        nonlocal last
        if not pause(part, started_s + piece.due_s - time.monotonic()):
            return False
        if piece.block is None:
            publisher.skip(prefix + piece.what, piece.samples)
        elif piece.what == SILENCE:
            publisher.mark_silence(prefix + last, piece.block["silent_s"])
        else:
            fields = {k: v for k, v in piece.block.items() if k not in ENVELOPE and k != "timestamp"}
            publisher.send(prefix + piece.what, fields, piece.samples, end or "end" in piece.block)
            last = piece.what if piece.what != "truth" else last
        return True

    # One piece is read ahead, so that the end mark can ride on the last block.
    held: Piece | None = None
    try:
        for piece in items:
            ready, held = held, None
            if ready and not send(ready, end=False):
                break
            held = piece
            after_each()
    finally:
        is_block = held is not None and held.block is not None and held.what == "samples"
        if not (held and send(held, end=is_block) and is_block):
            publisher.send(prefix + "samples", {}, end=True)


def replay(
    items: Iterable[Piece], prefix: str, endpoint: str, part: Part, may_shed: bool, linger_s: float
) -> None:
    """Publish a finite stream: start once someone subscribes, and stay until it is delivered."""
    publisher = part.patient_publisher(endpoint, prefix, Outbox(TEMPORARY), waits=not may_shed)
    part.ready(publish=endpoint, topic=prefix + "samples")

    def hand_on() -> None:
        publisher.commit()
        if may_shed:
            publisher.has_room()
        else:
            delivery.await_room(publisher, part, gives_up=True)

    if not delivery.await_room(publisher, part):
        return
    try:
        publish(items, prefix, publisher, part, hand_on)
    except InputError:
        with contextlib.suppress(Undelivered):  # The fault in the file is what the user has to hear of.
            _end(publisher, part, linger_s, not may_shed)
        raise
    _end(publisher, part, linger_s, not may_shed)


def _end(publisher: PatientPublisher, part: Part, linger_s: float, waits: bool) -> None:
    publisher.commit()
    structlog.get_logger().info("end of stream", messages=publisher.totals.messages)
    delivery.finish(publisher, part, linger_s, waits)


def stream_of(file: Path) -> str:
    """The name under which a file is played by default."""
    return re.sub(r"[^\w.-]", "_", file.stem)[:48] or "play"


def prefix_of(kind: str, stream: str) -> str:
    return decode_topic(f"{kind}/{stream}/samples".encode(errors="replace")).removesuffix("samples")


def pause(part: Part, seconds: float) -> bool:
    """Wait, while showing signs of life. False if the part is told to stop."""
    deadline = time.monotonic() + seconds
    while True:
        part.beat()
        remaining = deadline - time.monotonic()
        if remaining <= 0 or part.stop.wait(min(remaining, 1.0)):
            return not part.stop.is_set()
