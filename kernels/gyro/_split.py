"""The streaming split of each axis into a cleaned rate and a quantization part, and their Allan sums."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._eights import WIDTH, if_known, load, prefetch, store
from .._jit import kernel
from . import _wavelet
from ._allan import Allan, Sums
from ._model import OCTAVES
from ._queue import Queue
from ._screen import overlaps
from ._wavelet import SLACK, aligned, approximate, double

MAX_DEPTH = 12
REACH = 1024
_SAMPLED = (128, 1 << 40)
"""The factors below which a long run's terms may be sampled. N rests on the cleaned rate's longer ones."""
_PIECE = 256
_ALL = 1 << 62


Units = Sequence[tuple[float, float]]
"""For each axis, an offset to add and then a scale."""


class Parts(NamedTuple):
    """Consecutive samples."""

    first: int
    tables: np.ndarray
    """The raw and the cleaned rate, the quantization part and the bias: (4, samples, axes)."""


@kernel()
def _tables(count: int, axes: int) -> np.ndarray:
    """With a few rows to spare, so that each starts a cache line."""
    rows = count + -count % WIDTH
    return aligned(np.empty(4 * rows * axes + WIDTH))[: 4 * rows * axes].reshape(4, rows, axes)


@kernel()
def _divide(
    held: np.ndarray,
    axis: int,
    places: tuple[int, int, int, int, int, int, int],
    depth: int,
    h: np.ndarray,
    units: tuple[float, float],
    tables: np.ndarray,
    parts: np.ndarray,
) -> bool:
    """Split a range of one axis into its column of `tables`, and its last samples into `parts` too.

    `places` are the ends of the inputs in `held`; the range's start there, its position and its length; and
    its end in `parts`, with the number of samples that go there.
    The bias stands in for missing inputs. Returns whether there are any.
    """
    low, high, first, start, count, end, measured = places
    (offset, scale), rows, axes = units, tables.shape[1], tables.shape[2]
    inputs, raw, bias = held[0, axis, low:high], held[0, axis, first:], held[1, axis, first:]
    coarse, holes = inputs, False
    for _ in range(2):
        coarse, missing = approximate(inputs, start, depth, h)
        if holes or not missing:
            break
        holes, inputs = True, np.empty(high - low)
        for i in range(high - low):
            inputs[i] = held[int(held[0, axis, low + i] != held[0, axis, low + i]), axis, low + i]
    room, behind = aligned(np.empty(_PIECE + 2 * SLACK)), end - count
    smooth = room[start & 1 :]
    for at in range(0, count, _PIECE):  # Short pieces stay in the cache.
        size = min(_PIECE, count - at)
        double(coarse[at // 2 :], h, room, size + 1)
        whole = size & -WIDTH if axes == 1 and at >= count - measured else 0
        for i in range(at, at + whole, WIDTH):
            for row in range(4):
                prefetch(tables, row * rows + i + _PIECE)
            prefetch(parts, behind + i + _PIECE)
            prefetch(parts, parts.shape[1] + behind + i + _PIECE)
            prefetch(raw, i + _PIECE)
            prefetch(bias, i + _PIECE)
            rates, smoothed = load(raw, i), load(smooth, i - at)
            store(tables, i, (rates + offset) * scale)
            store(tables, rows + i, if_known(rates, (smoothed + offset) * scale, rates))
            store(tables, 2 * rows + i, (rates - smoothed) * scale)
            store(tables, 3 * rows + i, (load(bias, i) + offset) * scale)
            store(parts, behind + i, smoothed)
            store(parts, parts.shape[1] + behind + i, rates - smoothed)
        for i in range(at + whole, at + size):
            rate, cleaned = raw[i], smooth[i - at]
            tables[0, i, axis], tables[2, i, axis] = (rate + offset) * scale, (rate - cleaned) * scale
            tables[1, i, axis] = (cleaned + offset) * scale if rate == rate else rate
            tables[3, i, axis] = (bias[i] + offset) * scale
            if i >= count - measured:
                parts[0, behind + i], parts[1, behind + i] = cleaned, rate - cleaned
    return holes


def ideal_depth(quantization: float, random_walk: float) -> float:
    """The depth whose cut-off is where the spectra of the two terms cross, given Q² and N²."""
    if quantization <= 0:
        return 0.0
    return math.log2(math.pi**2 * quantization / random_walk) / 2 if random_walk > 0 else math.inf


class _Sums:
    """The Allan sums of one axis's two parts. The parts wait until the screen has judged all their inputs."""

    saved = ("allan", "_waiting", "_position", "_first")

    def __init__(self, first: int) -> None:
        self.allan = Allan(2, OCTAVES, REACH, _SAMPLED, eights=True)
        self.parts = Queue(2)
        self._position = 0  # of the first that waits
        self._first = first  # the first position that may be used

    @property
    def _waiting(self) -> np.ndarray:
        return self.parts.values

    @_waiting.setter
    def _waiting(self, parts: np.ndarray) -> None:
        self.parts.values = parts

    def extend(self, position: int, count: int) -> None:
        """Make room for the parts from this position on."""
        self._position = position - (self.parts.extend(count) - self.parts.first)

    def restart(self, first: int) -> None:
        self.allan, self._first = Allan(2, OCTAVES, REACH, _SAMPLED, eights=True), first

    def take(self, stop: int, stretches: list[list[int]], margin: int) -> None:
        parts = self.parts
        count = min(stop - self._position, parts.stop - parts.first)
        count &= -1 if stop > _ALL // 2 else -WIDTH
        if count <= 0:
            return
        for start, end in overlaps(stretches, self._position, self._position + count, margin):
            self._waiting[:, start:end] = np.nan
        unused = min(max(self._first - self._position + WIDTH - 1, 0) & -WIDTH, count)
        self.allan.add(parts.buffer, parts.first + unused, parts.first + count)
        self._position, parts.first = self._position + count, parts.first + count


class Split:
    """Each axis has its own depth, and all share the delay of the deepest.

    The running bias travels with the samples. It stands in for missing ones inside the filter. The
    outputs near those, and near the mirrored ends of a stretch, are left out of the Allan sums.
    """

    saved = ("depths", "emitted", "_origin", "_oldest", "_kept", "_sums")

    def __init__(self, axes: int, depth: int) -> None:
        self.depths = [depth] * axes
        self.emitted = 0
        self._origin = 0  # where the present stretch began; other positions count from there
        self._oldest = 0  # the first sample that may be used
        self._count = 0
        self._queue = Queue(2, axes)  # the rates and the biases from `_oldest` on
        self._sums = [_Sums(0) for _ in range(axes)]

    @property
    def delay(self) -> int:
        return _wavelet.delay(max(self.depths))

    def room(self, count: int) -> tuple[np.ndarray, int]:
        """An array of the rates and the biases, as (2, axes, samples), and where the next ones go in it."""
        at = self._queue.extend(count)
        return self._queue.buffer, at

    def add(self, count: int, units: Units) -> Parts | None:
        """Take what has been put in the `room`."""
        self._count += count
        return self._emit(_wavelet.ready(self._count, max(self.depths)), units, measure=True)

    def measure(self, judged: int, stretches: list[list[int]]) -> None:
        """Sum the parts that rest on samples before `judged` alone, unless a disturbed one is among those."""
        for sums, depth in zip(self._sums, self.depths, strict=True):
            margin = _wavelet.delay(depth)
            sums.take(judged - margin, stretches, margin)

    def restart(self, position: int) -> None:
        """Forget the sums, and all that rests on samples before this position."""
        for sums, depth in zip(self._sums, self.depths, strict=True):
            sums.restart(position + _wavelet.delay(depth))

    def interrupt(self, stretches: list[list[int]], units: Units) -> Parts | None:
        """End the stretch and return what was held back."""
        self.measure(_ALL, stretches)
        parts = self._emit(self._count, units, measure=False)
        self._origin += self._count
        self.emitted = self._oldest = self._count = self._queue.first = self._queue.stop = 0
        for sums in self._sums:
            sums.allan.interrupt()
        return parts

    @property
    def held(self) -> int:
        return self._count - self.emitted

    def skip(self, samples: int) -> None:
        """Count samples that were lost between two stretches."""
        self._origin += samples

    def follow(self, axis: int, low: float, best: float, high: float) -> None:
        """Move one level if the interval of the ideal depth asks for it.

        The parts' sums then start anew, so a level is changed only when it is clearly wrong.
        """
        depth = self.depths[axis]
        reach = _wavelet.delay(depth + 1)
        at_hand = self._oldest == 0 or self.emitted - self._oldest >= reach
        if (low > depth or best > depth + 1) and depth < MAX_DEPTH and at_hand and self._count >= 4 * reach:
            self.depths[axis] += 1
        elif high < depth - 1.5 and depth > 1:
            self.depths[axis] -= 1
        else:
            return
        self._sums[axis] = _Sums(0)

    def sums(self, axis: int) -> Sums:
        """Channel 0 is the cleaned rate and channel 1 the quantization part."""
        return self._sums[axis].allan.sums()

    def _emit(self, stop: int, units: Units, measure: bool) -> Parts | None:
        start = self.emitted
        if stop <= start:
            return None
        tables = _tables(stop - start, len(units))
        for axis, depth in enumerate(self.depths):
            low, high = _wavelet.needed(start, stop, depth)
            held, zero = self._queue.buffer, self._oldest - self._queue.first
            if low < self._oldest or high > self._count:
                held, zero = self._mirrored(low, high), low
            count = max(stop - max(start, _wavelet.delay(depth)), 0) * measure
            sums = self._sums[axis]
            if count:
                sums.extend(self._origin + stop - count, count)
            places = low - zero, high - zero, start - zero, start, stop - start, sums.parts.stop, count
            if (
                _divide(held, axis, places, depth, _wavelet.taps(), units[axis], tables, sums.parts.buffer)
                and count
            ):
                missing = np.isnan(held[0, axis, low - zero : high - zero])
                sums.parts.values[:, -count:][
                    :, _near_holes(missing, stop - count - low, stop - low, depth)
                ] = np.nan
        self.emitted = stop
        spent = max(stop - _wavelet.delay(max(self.depths) + 1) - self._oldest, 0)
        self._oldest, self._queue.first = self._oldest + spent, self._queue.first + spent
        return Parts(self._origin + start, tables[:, : stop - start])

    def _mirrored(self, low: int, high: int) -> np.ndarray:
        size = self._count - self._oldest
        places = (np.arange(low, high) - self._oldest) % (2 * size)
        return self._kept.take(np.minimum(places, 2 * size - 1 - places), axis=2)

    @property
    def _kept(self) -> np.ndarray:
        return self._queue.values

    @_kept.setter
    def _kept(self, kept: np.ndarray) -> None:
        self._queue.values, self._count = kept, self._oldest + kept.shape[2]

    def restored(self) -> None:
        shaped = len(self._sums) == len(self.depths)
        placed = 0 <= self._oldest <= self.emitted <= self._count
        if not (shaped and placed and all(1 <= depth <= MAX_DEPTH for depth in self.depths)):
            raise ValueError("its wavelet split has impossible values")


def _near_holes(missing: np.ndarray, start: int, stop: int, depth: int) -> np.ndarray:
    """Which of some samples lie within the main lobes of the filter around a missing one."""
    before = np.concatenate([[0], np.cumsum(missing)])
    places, radius = np.arange(start, stop), 6 * ((1 << depth) - 1)
    return before[places + radius + 1] > before[places - radius]
