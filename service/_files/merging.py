"""Several files as one stream, merged by time."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import structlog

from ...protocols import InputError
from ..kinds._adapter import Adapter
from ..kinds._contract import Block
from .reading import Missing

Item = tuple[str, Block] | Missing

FEED = "feed_number"
"""The field that says from which file or connection, counted from 1, a block came."""
_DAY_S = 86_400.0
_LEAD_S = 0.5
"""A file may run this far ahead of the others, so that blocks are not cut into single rows."""


def check_mergeable(kind: Adapter, what: str) -> None:
    if all(field.name != FEED for field in kind.fields):
        raise InputError(f"The kind {kind.name} takes one {what} at a time. Run the command once for each.")


class _Cursor:
    def __init__(self, kind: Adapter, number: int, items: Iterator[Item]) -> None:
        self._kind, self._number, self._items = kind, number, items
        self._block: Block = {}
        self._times, self._at = np.zeros(0), 0
        self._reached = -math.inf
        self.first = math.nan

    @property
    def head(self) -> float:
        return float(self._times[self._at]) if self._at < len(self._times) else math.inf

    @property
    def last(self) -> float:
        return self._reached

    def load(self, near: float) -> Iterator[Item]:
        """Go on to the next block with rows, and give out what stands before it."""
        for item in self._items:
            if isinstance(item, Missing):
                yield Missing(item.samples) if item.ended else item
            elif item[0] == "samples" and self._kind.count(item[1]):
                self._block, self._at = {**item[1], FEED: self._number}, 0
                self._times = self._order(self._kind.times(item[1], 0), near)
                return
            elif "silent_s" not in item[1]:
                yield item[0], {**item[1], FEED: self._number}

    def _order(self, times: np.ndarray, near: float) -> np.ndarray:
        """Times that never fall, count on past midnight, and pass over a stray one."""
        known = np.isfinite(times)
        order = np.full(len(times), max(self._reached, -1e300))
        if known.any():
            times = times[known]
            if len(times) >= 5:
                times = np.median(
                    np.lib.stride_tricks.sliding_window_view(np.pad(times, 2, "reflect"), 5), axis=1
                )
            before = self._reached if self._reached > -1e300 else near
            if times.min() >= 0 and times.max() <= _DAY_S:
                days = round((before - times[0]) / _DAY_S) if math.isfinite(before) else 0
                is_next_day = self._reached > -1e300 or abs(times[0] + days * _DAY_S - before) < _DAY_S / 4
                times = np.unwrap(times, period=_DAY_S) + days * _DAY_S * is_next_day
            order[known] = np.maximum(times, self._reached)
            self.first = float(times[0]) if math.isnan(self.first) else self.first
        order = np.maximum.accumulate(order)
        self._reached = float(order[-1])
        return order

    def take(self, until: float) -> Block:
        start, self._at = self._at, int(self._times.searchsorted(until, "right"))
        return self._kind.cut(self._block, start, self._at)


def merged(kind: Adapter, paths: Sequence[Path], files: Sequence[Iterator[Item]]) -> Iterator[Item]:
    """Each file keeps its own order."""
    cursors = [_Cursor(kind, number, items) for number, items in enumerate(files, 1)]
    for cursor, path in zip(cursors, paths, strict=True):
        yield from cursor.load(cursors[0].first)
        if cursor.head == math.inf:
            raise InputError(f"{path} holds no usable {kind.name} samples.")
    while True:
        cursor, rival, *_ = sorted(cursors, key=lambda each: each.head)
        if cursor.head == math.inf:
            break
        yield "samples", cursor.take(rival.head + _LEAD_S)
        if cursor.head == math.inf:
            yield from cursor.load(cursors[0].first)
    for cursor, path in zip(cursors, paths, strict=True):
        if not any(
            each is not cursor and each.first <= cursor.last and cursor.first <= each.last for each in cursors
        ):
            structlog.get_logger().warning(
                "This file shares no time with any other, so nothing was fused with it. Check its clock.",
                file=str(path),
            )
