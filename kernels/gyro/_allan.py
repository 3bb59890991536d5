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

import contextlib
import functools
import math
import mmap
from typing import NamedTuple

import numpy as np

from ._phases import LEVEL, THINNING, TILE, take

_MOST_LEVELS, _MOST_LAGS = 24, 32


class Sums(NamedTuple):
    """What has been gathered."""

    factors: np.ndarray
    strides: np.ndarray
    table: np.ndarray
    """(channels, 5, factors): the sums that `SQUARES` to `EXCESS` name."""


@functools.lru_cache(maxsize=64)
def _arrange(wanted: tuple[int, ...], reach: int, levels: int, channels: int) -> tuple[np.ndarray, ...]:
    """Each level's lags in groups; and the flat places, the factor and the stride of each sum.

    A group is a lag, then the places of the sums at that lag, at twice and at four times it, or -1.
    """
    groups, sums = np.zeros((levels, _MOST_LAGS, 4), np.int64), []
    for index in range(levels):
        stride, least = THINNING**index, reach // THINNING if index else 0
        lags = sorted({lag for factor in wanted if least < (lag := round(factor / stride)) <= reach})
        sums += [(index * channels * _MOST_LAGS + k, lag * stride, stride) for k, lag in enumerate(lags)]
        places, rows = {lag: k for k, lag in enumerate(lags)}, []
        for lag in reversed(lags):  # From the top, as the shorter lags are the ones that may be sampled.
            own = []
            while lag in places and len(own) < 3:
                own, lag = [places.pop(lag), *own], lag / 2
            if own:
                rows.append([lags[own[0]], *own, -1, -1][:4])
        groups[index, : len(rows)] = np.reshape(rows, (-1, 4))
    places, factors, strides = np.array(sums, np.int64).reshape(-1, 3).T.copy()
    flat = 5 * (places + _MOST_LAGS * np.arange(channels)[:, None, None]) + np.arange(5)[:, None]
    return groups, flat, factors, strides


def _mapped(*shape: int) -> np.ndarray:
    """Zeros that cost nothing until they are used. The first half, of the phases, asks for huge pages."""
    size = 8 * math.prod(shape)
    pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    with contextlib.suppress(AttributeError, OSError):
        pages.madvise(mmap.MADV_HUGEPAGE, 0, size // 2)
    return np.frombuffer(pages).reshape(shape)


class Allan:
    """The Allan sums of some channels at the averaging factors `wanted` (rounded to the stride).

    Terms are added in whole tiles and when `sums` is called, never at the end of a block, so the cutting
    of the stream cannot change the rounding. In a long run, factors below a channel's entry in `sampled`
    take only a share of their terms. With `eights` the rates are integrated eight at a time, which is faster,
    but then the stream may be cut only after multiples of eight.
    """

    saved = ("_complete", "_length", "_plan", "_sums", "_marks", "_phases", "_losses")

    def __init__(
        self,
        channels: int,
        wanted: np.ndarray,
        reach: int,
        sampled: tuple[int, ...] = (),
        eights: bool = False,
    ) -> None:
        self._channels, self._reach, self._keep, self._eights = channels, reach, 2 * reach, eights
        self._sampled = np.array(sampled or [0] * channels, np.int64)
        self._none = np.zeros((channels, 0))
        room = max(2 * self._keep, 16 * TILE) + 7 * TILE
        self._history = np.zeros((2, 0, channels, self._keep + room))  # phases, and samples lost
        self._levels: np.ndarray = np.zeros(0, LEVEL)
        self._sums = np.zeros((0, channels, _MOST_LAGS, 5))
        self._plan = [1, *wanted.tolist()]
        self._levels[0]["fill"] = self._length = 1
        self._complete = True

    def add(self, rates: np.ndarray, first: int = 0, last: int | None = None) -> None:
        """Take a range of contiguous float64 rates of the shape (channels, samples), best without offset."""
        stop: int = rates.shape[1] if last is None else last
        self._length += stop - first
        while self._length > self._longest:
            self._plan = [len(self._levels) + 1, *self._plan[1:]]
        self._take(rates, first, stop, False)

    def interrupt(self) -> None:
        """Let no term span this point: what follows is a new stretch, pooled with the earlier ones."""
        self._take(self._none, 0, 0, True)
        for index in np.flatnonzero(self._levels["holes"]):
            self._history[1, index] = 0
        for name in ("fill", "done", "passed", "holes"):
            self._levels[name] = 0
        self._history[0, 0, :, 0] = 0
        self._levels[0]["fill"] = self._length = 1
        self._complete = False

    @property
    def young(self) -> bool:
        """Whether all the phases are still at hand, to sum them anew."""
        return self._complete and len(self._levels) == 1

    def regrid(self, wanted: np.ndarray) -> None:
        """Change the averaging factors of a `young` sum."""
        if wanted.tolist() != self._wanted:
            self._plan = [1, *wanted.tolist()]
            self._sums[:] = self._levels[0]["done"] = 0

    def sums(self) -> Sums:
        self._take(self._none, 0, 0, True)
        return Sums(self._factors, self._strides, self._sums.take(self._used))

    def _take(self, rates: np.ndarray, first: int, last: int, everything: bool) -> None:
        state = self._history, self._levels, self._groups, self._sampled
        take(rates, first, last, self._eights, *state, self._keep, everything, self._sums)

    @property
    def _plan(self) -> list[int]:
        """The number of levels, then the averaging factors. Setting it adds the levels that are lacking."""
        return [len(self._levels), *self._wanted]

    @_plan.setter
    def _plan(self, plan: list[int]) -> None:
        count, *self._wanted = plan
        if not 1 <= count <= _MOST_LEVELS:
            raise ValueError("its Allan sums have an impossible number of levels")
        if count > len(self._levels):
            self._grow(count)
        self._longest = self._keep * THINNING ** (count - 1)
        self._groups, self._used, self._factors, self._strides = _arrange(
            tuple(self._wanted), self._reach, count, self._channels
        )

    def _grow(self, count: int) -> None:
        history, levels, sums = self._history, self._levels, self._sums
        self._levels, self._sums = np.zeros(count, LEVEL), np.zeros((count, *sums.shape[1:]))
        self._levels[: len(levels)], self._sums[: len(levels)] = levels, sums
        if count > history.shape[1]:
            self._history = _mapped(2, count + -count % 8, *history.shape[2:])
            for index, level in enumerate(levels):
                used = np.s_[: 1 + level["holes"], index, :, : level["fill"]]
                self._history[used] = history[used]

    # A state holds only the phases that are still needed, and the places where samples were lost.

    def _spent(self) -> np.ndarray:
        spent = np.minimum(self._levels["done"] - self._keep, self._levels["passed"])
        return np.maximum(spent, 0) // TILE * TILE

    def _needed(self, row: int) -> list[np.ndarray]:
        spans = zip(self._history[row], self._spent(), self._levels["fill"], strict=False)
        return [history[:, start:stop] for history, start, stop in spans]

    def _fill(self, row: int, joined: np.ndarray) -> None:
        ends = np.cumsum(self._levels["fill"])
        if joined.shape != (self._channels, ends[-1]):
            raise ValueError("its Allan sums lack phases")
        for history, part in zip(self._history[row], np.split(joined, ends[:-1], axis=1), strict=False):
            history[:, : part.shape[1]] = part

    @property
    def _marks(self) -> np.ndarray:
        marks = self._levels.copy()
        for name in ("fill", "done", "passed"):
            marks[name] -= self._spent()
        return marks

    @_marks.setter
    def _marks(self, marks: np.ndarray) -> None:
        self._levels[:] = marks.reshape(self._levels.shape)
        fill, done, passed, _, holes = (marks[name] for name in LEVEL.names or ())
        sound = (done >= 0) & (done <= fill) & (passed >= 0) & (passed < fill + THINNING) & (holes >> 1 == 0)
        if not (sound.all() and fill[0] and self._length >= fill[0] and fill.max() <= self._keep + 16 * TILE):
            raise ValueError("its Allan sums are at an impossible place")

    @property
    def _phases(self) -> np.ndarray:
        return np.hstack(self._needed(0))

    @_phases.setter
    def _phases(self, phases: np.ndarray) -> None:
        self._fill(0, phases)

    @property
    def _losses(self) -> np.ndarray:
        """A column for each change in a count of lost samples: its channel, its place and its size."""
        if not self._levels["holes"].any():
            return np.zeros((3, 0))
        changes = np.diff(np.hstack(self._needed(1)), prepend=0)
        return np.array([*np.nonzero(changes), changes[changes != 0]])

    @_losses.setter
    def _losses(self, losses: np.ndarray) -> None:
        channels, places, sizes = losses
        changes = np.zeros((self._channels, self._levels["fill"].sum()))
        changes[channels.astype(int), places.astype(int)] = sizes
        if len(sizes):
            self._fill(1, changes.cumsum(axis=1))
