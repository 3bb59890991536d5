"""Streaming overlapping Allan variance.

With the phase x (the running sum of the rate) and an averaging factor of m samples,

    σ²(m) = mean over i of (x[i] - 2 x[i - m] + x[i - 2m])² / (2 m²).

The first level keeps the last 2·`reach` phases and is exact up to m = `reach`. Each further level
keeps every fourth phase of the one below and reaches four times as far, so memory grows with the
logarithm of the run.

Missing samples are NaN. A term that spans none is *whole*. A term that spans some is *bridged*: each
of its two means is taken over the samples that are there. The two sorts are summed apart, as only
the whole ones are free of bias.
"""

from typing import NamedTuple

import numpy as np

from .._jit import kernel, step

THINNING = 4
TILE = 2048
_MOST_LEVELS = 24
SQUARES, TERMS, BRIDGED_SQUARES, BRIDGED_TERMS, EXCESS = range(5)


class Sums(NamedTuple):
    """What has been gathered. All but `factors` and `strides` have the shape (channels, factors)."""

    factors: np.ndarray
    strides: np.ndarray
    squares: np.ndarray
    """Of the differences between neighbouring means, over the whole terms."""
    terms: np.ndarray
    bridged_squares: np.ndarray
    bridged_terms: np.ndarray
    excess: np.ndarray
    """What the missing samples add to `bridged_squares`, for white noise of unit variance."""


@kernel()
def _integrate(
    rates: np.ndarray, start: int, count: int, phase: np.ndarray, lost: np.ndarray, fill: int
) -> bool:
    """Extend the phase, and the count of missing samples where there are any. Says if there are."""
    holes = False
    for channel in range(rates.shape[0]):
        source, target = rates[channel, start:], phase[channel, fill:]
        total, missing = phase[channel, fill - 1], lost[channel, fill - 1]
        before = missing
        for i in range(count):
            if source[i] == source[i]:
                total += source[i]
            else:
                missing += 1
            target[i] = total
        if missing:
            holes = True
            for i in range(count):
                before += source[i] != source[i]
                lost[channel, fill + i] = before
    return holes


@step(fastmath={"reassoc", "contract"})
def _whole(new: np.ndarray, middle: np.ndarray, old: np.ndarray, count: int) -> float:
    total = 0.0
    for i in range(count):
        difference = new[i] - 2.0 * middle[i] + old[i]
        total += difference * difference
    return total


@step()
def _holed(
    phase: np.ndarray, lost: np.ndarray, start: int, stop: int, lag: int, factor: float, sums: np.ndarray
) -> None:
    for i in range(start, stop):
        late, early = factor - (lost[i] - lost[i - lag]), factor - (lost[i - lag] - lost[i - 2 * lag])
        if 2 * min(late, early) <= factor:
            continue
        difference = (phase[i] - phase[i - lag]) / late - (phase[i - lag] - phase[i - 2 * lag]) / early
        if late == early == factor:
            sums[SQUARES] += difference * difference
            sums[TERMS] += 1
        else:
            sums[BRIDGED_SQUARES] += difference * difference
            sums[BRIDGED_TERMS] += 1
            sums[EXCESS] += 1 / late + 1 / early - 2 / factor


@kernel()
def _accumulate(
    phase: np.ndarray, lost: np.ndarray, done: int, fill: int, lags: np.ndarray, stride: int, sums: np.ndarray
) -> None:
    """Add the terms that end at `done` up to `fill`, a tile at a time so that they stay in the cache."""
    for channel in range(phase.shape[0]):
        x, missing = phase[channel], lost[channel]
        for tile in range(done, fill, TILE):
            stop = min(tile + TILE, fill)
            for k in range(len(lags)):
                lag = lags[k]
                start, factor = max(tile, 2 * lag), float(lag * stride)
                if start >= stop:
                    break
                if missing[stop - 1] == missing[start - 2 * lag]:
                    squares = _whole(x[start:], x[start - lag :], x[start - 2 * lag :], stop - start)
                    sums[channel, k, SQUARES] += squares / (factor * factor)
                    sums[channel, k, TERMS] += stop - start
                else:
                    _holed(x, missing, start, stop, lag, factor, sums[channel, k])


class _Level:
    """The recent phases at one stride, and the sums of the averaging factors that they serve."""

    saved = ("done", "passed", "holes", "phases", "losses", "sums")

    def __init__(self, channels: int, reach: int, stride: int, wanted: np.ndarray) -> None:
        self.stride, self.keep = stride, 2 * reach
        capacity = self.keep + (16384 if stride == 1 else 8192)
        self.phase, self.lost = np.zeros((channels, capacity)), np.zeros((channels, capacity))
        self.holes = False
        self.fill = self.done = self.passed = 0
        lags = np.unique(np.rint(wanted / stride).astype(np.int64))
        self.lags = lags[(lags > (0 if stride == 1 else reach // THINNING)) & (lags <= reach)]
        self.sums = np.zeros((channels, len(self.lags), 5))

    @property
    def room(self) -> int:
        return self.phase.shape[1] - self.fill

    def slide(self) -> None:
        shift = self.fill - self.keep
        for buffer in (self.phase, self.lost) if self.holes else (self.phase,):
            for row in buffer:
                row[: self.keep] = row[shift : self.fill]
        self.fill = self.done = self.keep
        self.passed -= shift

    @property
    def phases(self) -> np.ndarray:
        return self.phase[:, : self.fill]

    @phases.setter
    def phases(self, kept: np.ndarray) -> None:
        self.fill = kept.shape[1]
        self.phase[:, : self.fill] = kept.reshape(len(self.phase), self.fill)

    @property
    def losses(self) -> np.ndarray:
        return self.lost[:, : self.fill * self.holes]

    @losses.setter
    def losses(self, kept: np.ndarray) -> None:
        self.losses[...] = kept.reshape(self.losses.shape)

    def restored(self) -> None:
        if not (0 <= self.done <= self.fill and self.passed >= 0 and (self.fill or self.stride > 1)):
            raise ValueError("its Allan sums are at an impossible place")


class Allan:
    """The Allan sums of some channels at the averaging factors `wanted` (rounded to the stride).

    Terms are added when a buffer fills and when `sums` is called, never at the end of a block, so
    the cutting of the stream cannot change the rounding.
    """

    saved = ("_complete", "_plan", "_levels")

    def __init__(self, channels: int, wanted: np.ndarray, reach: int) -> None:
        self._channels, self._wanted, self._reach = channels, wanted, reach
        self._levels = [self._level(0)]
        self._levels[0].fill = 1
        self._complete = True

    def add(self, rates: np.ndarray) -> None:
        """Take contiguous float64 rates of the shape (channels, samples), best with their offset removed."""
        level, start = self._levels[0], 0
        while start < rates.shape[1]:
            self._make_room(0)
            count = min(level.room, rates.shape[1] - start)
            level.holes |= _integrate(rates, start, count, level.phase, level.lost, level.fill)
            level.fill += count
            start += count

    def interrupt(self) -> None:
        """Let no term span this point: what follows is a new stretch, pooled with the earlier ones."""
        self.sums()
        for level in self._levels:
            if level.holes:
                level.lost[:, : level.fill] = 0
            level.fill = level.done = level.passed = 0
            level.holes = False
        self._levels[0].phase[:, 0], self._levels[0].fill = 0, 1
        self._complete = False

    def regrid(self, wanted: np.ndarray) -> None:
        """Change the averaging factors, if all the phases are still at hand to sum them anew."""
        if self._complete and len(self._levels) == 1 and not np.array_equal(wanted, self._wanted):
            self._wanted = wanted
            level, fresh = self._levels[0], self._level(0)
            level.lags, level.sums, level.done = fresh.lags, fresh.sums, 0

    def sums(self) -> Sums:
        index = 0
        while index < len(self._levels):
            self._settle(index)
            index += 1
        factors = np.concatenate([level.lags * level.stride for level in self._levels])
        strides = np.repeat([level.stride for level in self._levels], [len(v.lags) for v in self._levels])
        sums = np.concatenate([level.sums for level in self._levels], axis=1)
        return Sums(factors, strides, *sums.transpose(2, 0, 1))

    def _level(self, index: int) -> _Level:
        return _Level(self._channels, self._reach, THINNING**index, self._wanted)

    def _make_room(self, index: int) -> None:
        if not self._levels[index].room:
            self._settle(index)
            self._levels[index].slide()

    def _settle(self, index: int) -> None:
        level = self._levels[index]
        _accumulate(level.phase, level.lost, level.done, level.fill, level.lags, level.stride, level.sums)
        level.done = level.fill
        if level.fill <= level.keep and index + 1 == len(self._levels):
            return
        if index + 1 == len(self._levels):
            self._levels.append(self._level(index + 1))
        above = self._levels[index + 1]
        while level.passed < level.fill:
            self._make_room(index + 1)
            count = min(above.room, len(range(level.passed, level.fill, THINNING)))
            source = slice(level.passed, level.passed + count * THINNING, THINNING)
            above.phase[:, above.fill : above.fill + count] = level.phase[:, source]
            if level.holes:
                above.lost[:, above.fill : above.fill + count] = level.lost[:, source]
                above.holes = True
            above.fill += count
            level.passed += count * THINNING

    @property
    def _plan(self) -> list[int]:
        """The number of levels, then the averaging factors."""
        return [len(self._levels), *self._wanted.tolist()]

    @_plan.setter
    def _plan(self, plan: list[int]) -> None:
        if not 1 <= plan[0] <= _MOST_LEVELS:
            raise ValueError("its Allan sums have an impossible number of levels")
        self._wanted = np.array(plan[1:], np.int64)
        self._levels = [self._level(index) for index in range(plan[0])]
