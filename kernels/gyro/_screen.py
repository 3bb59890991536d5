"""The first look at each sample: its offset is removed, and disturbed stretches are found and left out.

The offset matters because the phase is a running sum: a large constant rate would use up its digits.

Samples are judged in windows of about a third of a second. A window is disturbed if its variance, or the
distance of its mean from the recent level, is far beyond what the calm windows have shown. Samples wait
until the windows after them are judged too, as a disturbance begins before it stands out.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._eights import WIDTH, inner, load, prefetch, store, within
from .._jit import kernel
from . import _rest
from ._queue import Queue
from ._rest import CALM, MEAN, MISSING, QUIETER, STEPPED, describe

OPENING = 16
"""The windows that wait at the start, until they can be judged by each other."""
BEFORE, AFTER = 2, 1
"""The windows that are left out with a disturbed one."""
MOST_LISTED = 100
_REMEMBERED = 1 << 18
"""The split's filter may still reach a stretch that ended so many samples ago."""
_PIECE = 256
_TALLY = np.dtype([(name, "f8") for name in ("offset", "missing", "holes", "log_lengths", "run")])


class Windows(NamedTuple):
    """Those that some samples have completed."""

    statistics: np.ndarray
    """(windows, channels, 3)"""
    verdicts: np.ndarray


class Passed(NamedTuple):
    """Samples that have been judged, NaN where they are left out."""

    rates: np.ndarray
    first: int
    stop: int
    """Their range in `rates`."""
    then: int
    """`STEPPED` if the level changes after them, `QUIETER` if all so far was disturbed, or else `CALM`."""


@inner
def _centre(
    source: np.ndarray, start: int, stop: int, offset: float, limit: float, out: np.ndarray, twin: np.ndarray
) -> None:
    end = stop - (stop - start) % WIDTH
    for i in range(start, end, WIDTH):
        prefetch(source, i + 512)
        prefetch(out, i + 512)
        prefetch(twin, i + 512)
        rates = within(load(source, i) - offset, limit)
        store(out, i, rates)
        store(twin, i, rates)
    for i in range(end, stop):
        out[i] = twin[i] = source[i] - offset if abs(source[i] - offset) < limit else math.nan


@kernel(_nrt=False)
def _take(
    values: np.ndarray,
    limit: float,
    tally: np.ndarray,
    waiting: np.ndarray,
    at: int,
    twins: np.ndarray,
    twins_at: int,
    window: int,
    partial: int,
    found: np.ndarray,
) -> None:
    """Put the values, less their offsets, at a place in `waiting`, and the first channels in `twins`.

    Each window that they complete is described in `found` while it is in the cache.
    """
    count = values.shape[1]
    for channel in range(len(values)):
        source, out, s, first = values[channel], waiting[channel, at:], tally[channel], 0
        twin = twins[channel, twins_at:] if channel < len(twins) else out
        while s.offset != s.offset and first < count:
            if abs(source[first]) < limit:
                s.offset = source[first]
            else:
                out[first] = twin[first] = math.nan
                first += 1
        for index in range(len(found) + 1):
            begin, stop = index * window - partial, min((index + 1) * window - partial, count)
            if first < stop:
                start, first = first, min(max(first + _PIECE, stop), count)
                _centre(source, start, first, s.offset, limit, out, twin)
            if index < len(found):
                describe(waiting[channel], at + begin, window, window, found[index, channel])
            if index == len(found) or found[index, channel, MISSING]:
                for i in range(max(begin, 0), stop):
                    s.missing += out[i] != out[i]


@kernel()
def _count_holes(rates: np.ndarray, first: int, stop: int, tally: np.ndarray) -> None:
    for channel in range(len(rates)):
        s = tally[channel]
        for rate in rates[channel, first:stop]:
            if rate != rate:
                s.run += 1
            elif s.run:
                s.holes, s.log_lengths, s.run = s.holes + 1, s.log_lengths + math.log(s.run), 0.0


class Screen:
    """A sample that is not within `limit` of its channel's offset is missing. A NaN offset is found later.

    The first `voters` channels can begin a disturbed stretch, and the first `judged` can prolong one.
    Positions count from the start of the stream, lost samples included.
    """

    saved = ("_tally", "_usual", "_waiting", "_judged", "_opening", "_events", "taken")
    saved += ("passed", "stretches", "left_out")

    def __init__(self, offsets: np.ndarray, rate_hz: float, limit: float, voters: int, judged: int) -> None:
        self.window = 1 << min(max(round(math.log2(rate_hz / 3)), 4), 12)
        self._limit, self._voters = limit, voters
        self._tally, self._usual = np.zeros(len(offsets), _TALLY), _rest.unknown(judged)
        self.offsets, self._missing, self._opened = (
            self._tally["offset"],
            self._tally["missing"],
            self._usual["opened"],
        )
        self.offsets[:] = offsets
        self._queue = Queue(len(offsets))  # from the position `passed` on
        self._judged = 0  # how many of those are in complete windows
        self._opening = np.zeros((0, len(offsets), 3))  # the statistics of those that have no verdict yet
        self._events: list[list[int]] = []  # the positions and verdicts that `release` is yet to tell
        self.taken = self.passed = self.left_out = 0
        self.stretches: list[list[int]] = []

    @property
    def partial(self) -> int:
        """The samples of the window that is not complete yet."""
        return self._queue.stop - self._queue.first - self._judged

    def add(self, values: np.ndarray, twins: np.ndarray, at: int) -> Windows:
        """Take contiguous values. The first channels, less their offsets, also go to `twins`."""
        window, partial, place = self.window, self.partial, self._queue.extend(values.shape[1])
        found = np.empty((self.partial // window, len(values), 3))
        _take(values, self._limit, self._tally, self._queue.buffer, place, twins, at, window, partial, found)
        return self._judge(found, len(found) * window, last=False)

    def end(self) -> Windows:
        """Judge all that waits. `release` must follow, with `everything`."""
        found = _rest.statistics(
            self._queue.buffer, self._queue.first + self._judged, self.partial, self.window
        )
        return self._judge(found, self.partial, last=True)

    @property
    def _waiting(self) -> np.ndarray:
        return self._queue.values

    @_waiting.setter
    def _waiting(self, rates: np.ndarray) -> None:
        self._queue.values = rates

    def skip(self, lost: int) -> None:
        """Count samples that were lost after an `end`. The level may have changed with them."""
        self.passed += lost
        self._usual["level"], self._usual["run"], self._usual["block"] = np.nan, 0, 0

    def release(self, everything: bool = False) -> Iterator[Passed]:
        ready = self._judged - (0 if everything else self.window * (len(self._opening) + BEFORE))
        limit = self.passed + ready
        while self.passed < limit:
            position, then = (
                self._events.pop(0) if self._events and self._events[0][0] <= limit else (limit, CALM)
            )
            rates, first, count = self._queue.buffer, self._queue.first, position - self.passed
            self._queue.first += count
            for start, stop in overlaps(self.stretches, self.passed, position):
                rates[:, first + start : first + stop] = np.nan
                self.left_out += stop - start
            if self.left_out or any(self._missing.tolist()):
                _count_holes(rates, first, first + count, self._tally)
            self._judged, self.taken, self.passed = self._judged - count, self.taken + count, position
            if then == QUIETER:
                self.left_out = self.taken
                self.stretches = [[0, position], *(each for each in self.stretches if each[1] > position)]
                self._tally[["holes", "log_lengths", "run"]] = 0
            yield Passed(rates, first, first + count, then)

    def forget(self) -> None:
        while len(self.stretches) > 2 * MOST_LISTED and self.stretches[0][1] < self.passed - _REMEMBERED:
            del self.stretches[0]

    def _judge(self, statistics: np.ndarray, count: int, last: bool) -> Windows:
        verdicts, start, done = np.zeros(len(statistics), np.int64), self.passed + self._judged, 0
        self._judged += count
        while done < len(statistics) or (last and len(self._opening)):
            if self._opened[0]:
                found, first = verdicts[done:], start + done * self.window
                count = _rest.judge(statistics[done:], first, self.window, self._voters, self._usual, found)
                self._note(found[:count], first)
                done += count
                continue
            fresh = statistics[done : done + OPENING - len(self._opening)]
            self._opening, done = np.concatenate([self._opening, fresh]), done + len(fresh)
            if last or len(self._opening) == OPENING:
                opening, self._opening = self._opening, self._opening[:0]
                found = np.zeros(len(opening), np.int64)
                _rest.open_with(opening, self.window, self._usual)
                first = start + (done - len(opening)) * self.window
                _rest.judge(opening, first, self.window, self._voters, self._usual, found)
                self._note(found, first)
                if found.any() and done:
                    verdicts[done - 1] = STEPPED  # whoever did not wait has taken a disturbance in
        return Windows(statistics, verdicts)

    def _note(self, verdicts: np.ndarray, first: int) -> None:
        usual, end = self._usual, self.passed + self._judged
        for at in verdicts.nonzero()[0].tolist():
            position = first + at * self.window
            start, stop = (
                max(position - BEFORE * self.window, self.passed),
                position + (1 + AFTER) * self.window,
            )
            if self.stretches and start <= self.stretches[-1][1]:
                self.stretches[-1][1] = stop
            else:
                self.stretches.append([start, stop])
            if verdicts[at] in (STEPPED, QUIETER):
                self._events.append([min(position + self.window, end), int(verdicts[at])])
            if verdicts[at] == QUIETER:
                usual[:] = _rest.unknown(len(usual))

    def listed(self) -> list[tuple[int, int]]:
        """The latest disturbed stretches, as far as they have been left out."""
        found: list[tuple[int, int]] = []
        for start, stop in self.stretches:
            if found and start <= found[-1][1]:
                start = found.pop()[0]
            if start < self.passed:
                found.append((start, min(stop, self.passed)))
        return found[-MOST_LISTED:]

    def means(self, passed: Passed) -> np.ndarray:
        """Of each window of passed samples, as (channels, windows). NaN if half of it is missing."""
        found = _rest.statistics(passed.rates, passed.first, passed.stop - passed.first, self.window)
        means = found[:, :, MEAN].T.copy()
        means[: len(self._usual)][self.window < 2 * found[:, : len(self._usual), MISSING].T] = np.nan
        return means

    def missing(self, channel: int) -> int:
        return int(self._missing[channel])

    def hole(self, channel: int) -> float | None:
        """The usual length of a run of samples that are missing or left out; None if there has been none."""
        _, _, holes, log_lengths, _ = self._tally.item(channel)
        return math.exp(log_lengths / holes) if holes else None

    def bump(self, channel: int) -> tuple[float, float] | None:
        found = _rest.bump(self._usual, channel)
        return found if found[1] else None

    def restored(self) -> None:
        if not len(self._opening) * self.window <= self._judged <= self._waiting.shape[1]:
            raise ValueError("its screen lacks samples")


def overlaps(stretches: list[list[int]], start: int, stop: int, margin: int = 0) -> list[tuple[int, int]]:
    """What the stretches and their margins cover of a range, counted from its start."""
    found, end = [], stop
    for first, last in reversed(stretches):
        if last + margin <= start:
            break
        if (first := max(first - margin, start)) < end:
            found.append((first - start, min(last + margin, end) - start))
            end = first
    return found
