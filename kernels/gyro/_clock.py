"""Turns timestamped rows into an evenly spaced stream.

A gyro samples on its own steady clock, and the stamps are mostly a host's, late by a varying amount.
So samples are never interpolated: stamps only give the mean rate, the order and the gaps. A stall
that the following rows catch up with is no gap. A gap is a step that stays in the *earliest* stamps.

A row passes at once unless its stamp is out of step. Then it waits for the rows after it, which
either fill the hole (disorder), catch up (a stall) or confirm the gap.
"""

import math
from typing import NamedTuple

import numpy as np

from .._jit import kernel, step

PERIOD, THRESHOLD, REGULAR, PATIENCE, LAST, NEWEST, LATENESS, SPAN, SLOTS, JITTER, STEPS, DISORDER = range(12)
GAPS, MISSING, REORDERED, DUPLICATES, LATE, BAD_STAMPS, BREAKS = range(12, 19)
UNKNOWN = -1
"""In place of a number of missing samples: the clock jumped."""


class Cadence(NamedTuple):
    period: float
    threshold: float
    """The smallest step, in periods, that jitter cannot explain."""
    regular: bool
    """Whether each row has a stamp of its own, so that two equal rows are one sample twice."""


class Rows(NamedTuple):
    values: np.ndarray
    skipped: np.ndarray | None
    """The samples that are missing before each row, or `UNKNOWN`; None if there are none."""
    stopped: bool
    """Whether there may be more to release."""


def cadence(times: np.ndarray, values: np.ndarray, nominal: float | None) -> Cadence | None:
    """Learn the period and the jitter from the first rows. None if the stamps do not advance.

    Stamps that are rounded to nearly a period look like rows that are dropped at even intervals.
    They are taken as rounded, unless their step is the `nominal` period.
    """
    known = np.flatnonzero(np.abs(times) < 1e30)
    if len(known) < 2:
        return None
    times = np.interp(np.arange(known[0], known[-1] + 1), known, times[known])
    lag = max(len(times) // 4, 1)
    period = float(np.median(times[lag:] - times[:-lag])) / lag
    if not period > 0 or np.mean(times[lag:] > times[:-lag]) < 0.7:
        return None
    order = np.argsort(times, kind="stable")
    steps, rows = np.diff(times[order]), values[:, known[0] + order]
    distinct = steps[(steps > 0) | (rows[:, 1:] != rows[:, :-1]).any(axis=0)]
    usual = float(np.median(distinct))
    slots = np.rint(distinct / usual) if usual > period / 4 else np.zeros(1)
    if np.mean(slots == 0) < 0.02 and np.mean(np.abs(distinct / usual - slots) < 0.25) > 0.9:
        line = np.cumsum(distinct - distinct.mean())
        rounded = np.count_nonzero(slots == 2) >= 8 and np.ptp(line) < 1.3 * usual
        if rounded and not (nominal and abs(usual / nominal - 1) < 0.01):
            return Cadence(float(distinct.mean()), 1.2, True)
        return Cadence(float(distinct[slots == 1].mean()), 0.6, True)
    # Rows that come in batches scatter by the length of a batch.
    scatter = np.quantile(np.abs(np.diff(times) / period - 1), 0.9)
    batch = np.sort(steps)[-3:][0] / period if usual < period / 4 else 0.0
    return Cadence(period, float(max(0.6, 1.7 * scatter, 1.5 * batch)), False)


@step()
def _insert(
    row: int, times: np.ndarray, values: np.ndarray, order: np.ndarray, head: int, end: int, s: np.ndarray
) -> int:
    """Put a row in its place among the waiting ones. Returns 1, or 0 if it is dropped."""
    # Stamps that jitter by more than a period are often out of order while their rows are not.
    slack = max(s[THRESHOLD], 2 * s[THRESHOLD] - 1) * s[PERIOD]
    time, horizon = times[row], s[PATIENCE] * s[PERIOD]
    if not abs(time) < 1e30:
        time = times[row] = s[NEWEST] + s[PERIOD]
    place = end
    if slack < s[NEWEST] - time < horizon:
        while place > head and 0 < times[order[place - 1]] - time < horizon:
            place -= 1
        if place == head and abs(time - s[LAST]) < horizon and time < s[LAST] + s[PERIOD] - slack:
            s[LATE] += 1
            return 0
    if s[REGULAR] and place and times[order[place - 1]] == time:
        same = True
        for channel in range(values.shape[0]):
            same &= not abs(values[channel, row] - values[channel, order[place - 1]]) > 0
        if same:
            s[DUPLICATES] += 1
            return 0
    for i in range(end, place, -1):
        order[i] = order[i - 1]
    order[place] = row
    s[REORDERED] += place < end
    s[DISORDER] = max(s[DISORDER], end - place)
    s[NEWEST] = times[order[end]]
    return 1


@step()
def _release(times: np.ndarray, order: np.ndarray, head: int, end: int, last: bool, s: np.ndarray) -> int:
    """The samples missing before the first waiting row, or `UNKNOWN`; -2 if it must wait."""
    time, period = times[order[head]], s[PERIOD]
    if s[LAST] != s[LAST]:
        if end - head < 16 and not last:
            return -2
        s[LAST] = time
        return 0
    ahead, missing = (time - s[LAST]) / period - 1, 0
    if ahead > s[THRESHOLD] or ahead < -s[PATIENCE]:
        wait = int(min(16 + 4 * abs(ahead) + s[DISORDER], s[PATIENCE]))
        if end - head <= wait and not last:
            return -2
        lasting, seen = ahead, min(wait, end - head)
        for i in range(1, seen):
            offset = (times[order[head + i]] - s[LAST]) / period - 1 - i
            if i < 8 and abs(ahead) > s[PATIENCE] and abs(offset) < s[PATIENCE] / 2:
                # One wild stamp: the rows after it are back on the old line.
                s[BAD_STAMPS] += 1
                time, ahead, lasting = s[LAST] + period, 0.0, 0.0
                break
            lasting = min(lasting, offset)
        if not -s[PATIENCE] <= ahead < 1e15:
            s[BREAKS] += 1
            s[LAST], s[LATENESS] = time, 0.0
            return UNKNOWN
        # At the very end there are too few rows to tell a short gap from a late stamp.
        if lasting + s[LATENESS] > s[THRESHOLD] * (1 if s[REGULAR] or seen >= 8 else 4):
            missing = int(lasting + s[LATENESS] + 0.5)
            s[GAPS] += 1
            s[MISSING] += missing
    if not missing:
        s[JITTER] += ahead * ahead
        s[STEPS] += 1
    # The length of a long gap comes from the period, so it can say nothing about the period.
    if missing < 4:
        opening = 192 + 32 * s[THRESHOLD]
        began = s[SLOTS] > opening
        s[SPAN] += time - s[LAST]
        s[SLOTS] += 1 + missing
        if s[SLOTS] > opening:
            # A port that has just been opened gives its backlog in a rush, which is not the rate.
            if not began and s[SPAN] < (s[SLOTS] - 4 * s[THRESHOLD]) * period:
                s[SPAN] = s[SLOTS] * period
            s[PERIOD] = s[SPAN] / s[SLOTS] if s[SPAN] > 0 else period
    s[LAST], s[LATENESS] = time, max(0.0, 0.9 * (s[LATENESS] + ahead - missing))
    return missing


@kernel()
def _arrange(
    times: np.ndarray,
    values: np.ndarray,
    held: int,
    wanted: int,
    last: bool,
    s: np.ndarray,
    order: np.ndarray,
    skipped: np.ndarray,
) -> tuple[int, int, int, bool]:
    """Rows up to `held` are from before: the last one released, then those that wait.

    Afterwards `order` lists that first row, the newly released ones up to `head`, and the waiting
    ones up to `end`. Returns `head`, `end`, the first unread row and whether it stopped at `wanted`.
    """
    head, end, row = 1, held, held
    while True:
        while head < end:
            missing = _release(times, order, head, end, last and row == len(times), s)
            if missing == -2:
                break
            skipped[head] = missing
            head += 1
            wanted -= 1 + max(missing, 0)
            if wanted <= 0:
                return head, end, row, True
        if row == len(times):
            return head, end, row, False
        end += _insert(row, times, values, order, head, end, s)
        row += 1


class Clock:
    """Stamps may be in any unit. `patience` is the most rows that wait, and the reach of reordering."""

    saved = ("_state", "_waiting")

    def __init__(self, channels: int, learnt: Cadence, patience: float) -> None:
        s = self._state = np.zeros(19)
        s[PERIOD], s[THRESHOLD], s[REGULAR] = learnt
        s[PATIENCE], s[LAST], s[NEWEST] = max(patience, 4 * learnt.threshold), np.nan, np.nan
        self._times, self._values = np.full(1, np.nan), np.zeros((channels, 1))

    @property
    def period(self) -> float:
        s = self._state
        return float(s[SPAN] / s[SLOTS] if s[SPAN] > 0 and s[SLOTS] > 32 * s[THRESHOLD] else s[PERIOD])

    @property
    def jitter(self) -> float:
        """The standard deviation of a stamp, in periods."""
        return math.sqrt(self._state[JITTER] / (2 * max(self._state[STEPS], 1)))

    @property
    def counts(self) -> dict[str, int]:
        names = ("gaps", "missing_samples", "reordered", "duplicates", "late", "bad_stamps", "breaks")
        return dict(zip(names, map(int, self._state[GAPS:]), strict=True))

    def add(self, times: np.ndarray, values: np.ndarray, wanted: int, last: bool) -> tuple[Rows, int]:
        """Take rows as (channels, rows), until `wanted` samples have been released or found missing.

        A NaN stamp means "the next". `last` releases all that wait. Also returns how many rows were taken.
        """
        held, s = len(self._times), self._state
        if math.isnan(s[NEWEST]) and len(known := np.flatnonzero(np.abs(times) < 1e30)):
            s[NEWEST] = times[known[0]] - (known[0] + 1) * s[PERIOD]
        times, values = np.concatenate([self._times, times]), np.concatenate([self._values, values], axis=1)
        order, skipped = np.arange(len(times)), np.zeros(len(times), np.int64)
        values = np.ascontiguousarray(values)
        head, end, row, stopped = _arrange(times, values, held, wanted, last, s, order, skipped)
        self._times, self._values = times[order[head - 1 : end]], values.take(order[head - 1 : end], axis=1)
        skips = skipped[1:head] if np.count_nonzero(skipped) else None
        return Rows(values.take(order[1:head], axis=1), skips, stopped), row - held

    @property
    def _waiting(self) -> np.ndarray:
        """The last row released and those that wait, with the stamps as the first channel."""
        return np.vstack([self._times, self._values])

    @_waiting.setter
    def _waiting(self, rows: np.ndarray) -> None:
        s = self._state
        if len(rows) != len(self._values) + 1 or not (rows.size and s[PERIOD] > 0 and 0 < s[PATIENCE] < 1e9):
            raise ValueError("its clock has impossible values")
        self._times, self._values = rows[0], rows[1:]
