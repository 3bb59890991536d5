"""Places rows in time: what comes out is evenly spaced, with NaN for each missing sample."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ....kernels.gyro._entry import UNKNOWN, Cadence, Clock, Rows
from ....protocols import InputError
from . import opening
from .fields import COUNTER, Layout
from .notices import FAULTS
from .opening import Timing
from .settings import GyroSettings

_ALWAYS_BRIDGED, _MOST_BRIDGED = 256, 65536
"""Gaps up to the first length are filled with missing samples, and none beyond the second."""
_MOST_ROWS = 65536
_PATIENCE_S = 2.0


class Begin(NamedTuple):
    """The timing is settled, by these first values."""

    values: np.ndarray


class Even(NamedTuple):
    values: np.ndarray
    due: bool
    """Whether a report is due after them."""


class Break(NamedTuple):
    """No average may span this point."""

    lost: int


Piece = Begin | Even | Break


class _Counter:
    """A packet counter starts again at a power of two or of ten: the first above the highest count."""

    saved = ("_last", "_highest", "_added")

    def __init__(self) -> None:
        self._last = self._highest = self._added = 0.0

    def unwrapped(self, counts: np.ndarray) -> np.ndarray:
        known, result = np.abs(counts) < 2.0**53, np.full(len(counts), np.nan)
        if known.any():
            counts = counts[known]
            highest = np.maximum.accumulate(np.maximum(counts, max(self._highest, 1)))
            turn = np.minimum(2 ** np.ceil(np.log2(highest + 1)), 10 ** np.ceil(np.log10(highest + 1)))
            added = self._added + np.cumsum(turn * (np.diff(counts, prepend=self._last) < -turn / 2))
            self._last, self._highest, self._added = float(counts[-1]), float(highest[-1]), float(added[-1])
            result[known] = counts + added
        return result


class Timeline:
    """Its methods are generators, and at each piece its counts are those of that moment in the stream."""

    saved = ("_opening", "_settled", "_clock", "_previous", "_faults", "count", "_due", "_rows", "_counter")

    def __init__(self, layout: Layout, settings: GyroSettings) -> None:
        self.layout, self._settings = layout, settings
        self.channels = layout
        """The layout without the columns that have turned out to be no gyros."""
        self._kept: list[int] | slice = slice(None)
        self.timing: Timing | None = None
        self._opening = np.zeros((layout.width + len(layout.clocks), 0))  # until the timing is settled
        self._clock: Clock | None = None
        self._previous = np.zeros((0, 0))  # the last accumulated angles
        self._faults = dict.fromkeys(FAULTS, 0)
        self.count = self._due = 0
        self._rows = 0  # of a stream without stamps, inside the chosen range or not
        self._counter = _Counter()

    @property
    def waiting(self) -> int:
        return self._opening.shape[1]

    @property
    def rate_hz(self) -> float:
        assert self.timing
        if self._clock is None:
            return self.timing.rate_hz
        # Rounded, so that stamps of exactly 100 Hz give exactly that.
        return float(f"{1 / (self._clock.period * self.timing.seconds):.8g}")

    def findings(self) -> dict[str, Any]:
        if self._clock is None:
            return {"source": "rate_hz", "jitter_s": None, **self._faults}
        found = self._clock.counts
        return {
            "source": "timestamps",
            "jitter_s": self._clock.jitter / self.rate_hz,
            **{name: count + found.get(name, 0) for name, count in self._faults.items()},
        }

    def add(self, values: np.ndarray, times: np.ndarray) -> Iterator[Piece]:
        if self.layout.clocks == [COUNTER]:
            times = self._counter.unwrapped(times[0])[None]
        try:
            yield from self._place(values, times, last=False)
        except InputError as error:
            if not (waiting := self.waiting):
                raise
            # The fault may lie in the rows that wait. If they stayed, no later block could start the stream.
            self._opening = self._opening[:, :0]
            self._count_gap(waiting)
            raise InputError(
                f"{error} The {waiting} samples before this block are dropped with it."
            ) from None

    def gap(self, samples: int | None) -> Iterator[Piece]:
        if samples is not None and samples <= _ALWAYS_BRIDGED:
            self._count_gap(samples)
            yield from self._place(*self._blank(samples), last=False)
        elif not (self._clock or (self.layout.clocks and not self.timing)):  # else the next stamp tells
            yield from self.end()
            self._count_gap(samples)
            inside = self._inside(min(samples or 1, 1 << 50))
            if inside.stop > inside.start:
                yield from self._leap(UNKNOWN if samples is None else inside.stop - inside.start)

    def end(self) -> Iterator[Piece]:
        return self._place(*self._blank(0), last=True)

    def _blank(self, rows: int) -> tuple[np.ndarray, np.ndarray]:
        return np.full((self.layout.width, rows), np.nan), np.full((len(self.layout.clocks), rows), np.nan)

    def _count_gap(self, samples: int | None) -> None:
        self._faults["breaks" if samples is None else "gaps"] += 1
        self._faults["missing_samples"] = min(self._faults["missing_samples"] + (samples or 0), 1 << 60)

    def _place(self, values: np.ndarray, times: np.ndarray, last: bool) -> Iterator[Piece]:
        if self.timing is None:
            rows = np.hstack([self._opening, np.vstack([values, times])])
            values, times = rows[: len(values)], rows[len(values) :]
            self._settled = timing = opening.settle(self.layout, values, times, last)
            self._opening = rows[:, :0].copy() if timing else rows
            if timing is None:
                return
            first = values[self._kept, : timing.rows]
            yield Begin(self._increments(first) if self.layout.cumulative else first)
        assert self.timing
        values, timing, settings = values[self._kept], self.timing, self._settings
        if self._clock is None:
            yield from self._evenly(values[:, self._inside(values.shape[1])])
            return
        stamps = times[timing.clock]
        if settings.start_s or settings.stop_s:
            with np.errstate(all="ignore"):
                since_s = (stamps - timing.origin) * timing.seconds + 0.5 / timing.rate_hz
            inside = (since_s >= (settings.start_s or -np.inf)) & (since_s < (settings.stop_s or np.inf))
            values, stamps = values[:, inside], stamps[inside]
        yield from self._by_clock(self._clock, values, stamps, last)

    def _inside(self, rows: int) -> slice:
        """Which of the next rows of a stream without stamps lie between `start_s` and `stop_s`."""
        assert self.timing
        before, self._rows = self._rows, self._rows + rows
        if not (self._settings.start_s or self._settings.stop_s):
            return slice(0, rows)
        start, stop = (
            int(min(max(np.rint(time_s * self.timing.rate_hz) - before, 0), rows))
            for time_s in (self._settings.start_s, self._settings.stop_s or np.inf)
        )
        return slice(start, stop)

    @property
    def _settled(self) -> Timing | None:
        return self.timing

    @_settled.setter
    def _settled(self, found: Any) -> None:
        if found is None:
            return
        timing, layout = Timing(*found), self.layout
        self.timing = timing = timing._replace(cadence=Cadence(*timing.cadence) if timing.cadence else None)
        if len(timing.gyros) < layout.gyros:
            self.channels, self._kept = layout.only(list(timing.gyros))
        if timing.cadence:
            patience = min(max(_PATIENCE_S * timing.rate_hz, 64), 8192)
            self._clock = Clock(self.channels.width, timing.cadence, patience)
        self._previous = np.zeros((self.channels.width, 0))
        self._due = self._interval()

    def _interval(self) -> int:
        assert self.timing
        if self._settings.report_interval_s:
            return max(round(self._settings.report_interval_s * self.timing.rate_hz), 1)
        return max(round(self.timing.rate_hz), self.count // 16, 8)

    def _by_clock(self, clock: Clock, values: np.ndarray, stamps: np.ndarray, last: bool) -> Iterator[Piece]:
        start = 0
        while True:
            # The clock stops where a report is due, so that the report sees it as it was at that sample.
            wanted = self._due - self.count + (self.layout.cumulative and not self._previous.size)
            stop = min(start + min(wanted + 64, _MOST_ROWS), len(stamps))
            rows, used = clock.add(
                stamps[start:stop], values[:, start:stop], wanted, last and stop == len(stamps)
            )
            yield from self._with_gaps(rows)
            start += used
            if start == len(stamps) and not rows.stopped:
                return

    def _with_gaps(self, rows: Rows) -> Iterator[Piece]:
        if rows.skipped is None:
            yield from self._evenly(rows.values)
            return
        start = 0
        leaps = np.flatnonzero((rows.skipped > _ALWAYS_BRIDGED) | (rows.skipped == UNKNOWN))
        for stop in [*leaps, len(rows.skipped)]:
            skipped = rows.skipped[start:stop].copy()
            if start in leaps and stop > start:
                yield from self._leap(int(skipped[0]))
                skipped[0] = 0
            for first in range(0, len(skipped), 2048):
                places = np.cumsum(skipped[first : first + 2048] + 1) - 1
                spread = np.full((len(rows.values), places[-1] + 1), np.nan)
                spread[:, places] = rows.values[:, start + first : start + first + len(places)]
                yield from self._evenly(spread)
            start = stop

    def _leap(self, samples: int) -> Iterator[Piece]:
        """A gap that is short beside the run keeps its place in time. Any other starts a new stretch."""
        if 0 < samples <= min(self.count // 4, _MOST_BRIDGED):
            yield from self._evenly(np.full((self.channels.width, samples), np.nan))
        else:
            self._previous = np.full_like(self._previous, np.nan)
            yield Break(max(samples, 0))

    def _evenly(self, values: np.ndarray) -> Iterator[Piece]:
        if self.layout.cumulative and values.shape[1]:
            values = np.hstack([self._previous, values])
            self._previous, values = values[:, -1:].copy(), self._increments(values)
        while values.shape[1]:
            piece, values = values[:, : self._due - self.count], values[:, self._due - self.count :]
            self.count += piece.shape[1]
            if due := self.count == self._due:
                self._due += self._interval()
            yield Even(piece, due)

    def _increments(self, values: np.ndarray) -> np.ndarray:
        increments, gyros = values[:, 1:].copy(), self.channels.gyros
        with np.errstate(all="ignore"):
            increments[:gyros] -= values[:gyros, :-1]
        return increments

    def restored(self) -> None:
        if self._faults.keys() != FAULTS.keys() or (self.timing and not 0 <= self.count < self._due):
            raise ValueError("its place in time is impossible")
