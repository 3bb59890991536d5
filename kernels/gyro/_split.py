"""The streaming split of each axis into a cleaned rate and a quantization part, and their Allan sums."""

import math
from typing import NamedTuple

import numpy as np

from . import _wavelet
from ._allan import Allan, Sums
from ._model import OCTAVES

MAX_DEPTH = 12
REACH = 1024


class Parts(NamedTuple):
    """Consecutive samples, as (axes, samples)."""

    first: int
    raw: np.ndarray
    cleaned: np.ndarray
    bias: np.ndarray


def ideal_depth(quantization: float, random_walk: float) -> float:
    """The depth whose cut-off is where the spectra of the two terms cross, given Q² and N²."""
    if quantization <= 0:
        return 0.0
    return math.log2(math.pi**2 * quantization / random_walk) / 2 if random_walk > 0 else math.inf


class Split:
    """Each axis has its own depth, and all share the delay of the deepest.

    The running bias travels with the samples. It stands in for missing ones inside the filter. The
    outputs near those, and near the mirrored ends of a stretch, are left out of the Allan sums.
    """

    saved = ("depths", "emitted", "_origin", "_oldest", "_kept", "_allans")

    def __init__(self, axes: int, depth: int) -> None:
        self.depths = [depth] * axes
        self.emitted = 0
        self._origin = 0  # where the present stretch began; other positions count from there
        self._oldest = 0  # the first sample that may be used
        self._first = self._count = 0  # the range in the buffer
        self._buffer: np.ndarray = np.empty((2, axes, 0))
        self._allans = [Allan(2, OCTAVES, REACH) for _ in range(axes)]

    @property
    def delay(self) -> int:
        return _wavelet.delay(max(self.depths))

    def add(self, raw: np.ndarray, bias: np.ndarray) -> Parts | None:
        count = raw.shape[1]
        if self._count - self._first + count > self._buffer.shape[2]:
            kept = self._kept
            self._buffer = np.empty((2, len(self.depths), 2 * (kept.shape[2] + count)))
            self._buffer[:, :, : kept.shape[2]], self._first = kept, self._oldest
        place = self._held(self._count, self._count + count)
        place[0], place[1] = raw, bias
        self._count += count
        return self._emit(_wavelet.ready(self._count, max(self.depths)), measure=True)

    def interrupt(self) -> Parts | None:
        """End the stretch and return what was held back."""
        parts = self._emit(self._count, measure=False)
        self._origin += self._count
        self.emitted = self._oldest = self._first = self._count = 0
        for allan in self._allans:
            allan.interrupt()
        return parts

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
        self._allans[axis] = Allan(2, OCTAVES, REACH)

    def sums(self, axis: int) -> Sums:
        """Channel 0 is the cleaned rate and channel 1 the quantization part."""
        return self._allans[axis].sums()

    def _held(self, start: int, stop: int) -> np.ndarray:
        return self._buffer[:, :, start - self._first : stop - self._first]

    def _emit(self, stop: int, measure: bool) -> Parts | None:
        start = self.emitted
        if stop <= start:
            return None
        raw, bias = self._held(start, stop)
        cleaned = np.empty(raw.shape)
        for axis, depth in enumerate(self.depths):
            low, high = _wavelet.needed(start, stop, depth)
            inputs, stand_ins = self._mirrored(axis, low, high)
            missing = np.isnan(inputs)
            holes = missing.any()
            inputs = np.where(missing, stand_ins, inputs) if holes else inputs
            _wavelet.approximate(inputs, start, depth, _wavelet.taps(), cleaned[axis])
            if measure:
                parts = np.empty((2, stop - start))
                parts[0] = cleaned[axis]
                np.subtract(raw[axis], cleaned[axis], out=parts[1])
                if holes:
                    parts[:, _disturbed(missing, start - low, stop - low, depth)] = np.nan
                if (edge := _wavelet.delay(depth) - start) > 0:
                    parts = parts[:, edge:].copy()
                self._allans[axis].add(parts)
            if holes:
                cleaned[axis, np.isnan(raw[axis])] = np.nan
        self.emitted = stop
        self._oldest = max(self._oldest, stop - _wavelet.delay(max(self.depths) + 1))
        return Parts(self._origin + start, raw, cleaned, bias)

    def _mirrored(self, axis: int, low: int, high: int) -> np.ndarray:
        if low >= self._oldest and high <= self._count:
            return self._held(low, high)[:, axis]
        size = self._count - self._oldest
        places = (np.arange(low, high) - self._oldest) % (2 * size)
        held = self._held(self._oldest, self._count)[:, axis]
        return held.take(np.minimum(places, 2 * size - 1 - places), axis=1)

    @property
    def _kept(self) -> np.ndarray:
        return self._held(self._oldest, self._count)

    @_kept.setter
    def _kept(self, kept: np.ndarray) -> None:
        self._buffer, self._first, self._count = kept, self._oldest, self._oldest + kept.shape[2]

    def restored(self) -> None:
        shaped = self._buffer.shape[:2] == (2, len(self._allans)) == (2, len(self.depths))
        placed = 0 <= self._oldest <= self.emitted <= self._count
        if not (shaped and placed and all(1 <= depth <= MAX_DEPTH for depth in self.depths)):
            raise ValueError("its wavelet split has impossible values")


def _disturbed(missing: np.ndarray, start: int, stop: int, depth: int) -> np.ndarray:
    """Which of some samples lie within the main lobes of the filter around a missing one."""
    before = np.concatenate([[0], np.cumsum(missing)])
    places, radius = np.arange(start, stop), 6 * ((1 << depth) - 1)
    return before[places + radius + 1] > before[places - radius]
