"""The streaming split of each axis into a cleaned rate and a quantization part, and their Allan sums."""

import math
from typing import NamedTuple

import numpy as np

from .._jit import kernel
from . import _wavelet
from ._allan import Allan, Sums
from ._model import OCTAVES
from ._screen import overlaps

MAX_DEPTH = 12
REACH = 1024
_SAMPLED = (128, 1 << 40)
"""The factors below which a long run's terms may be sampled. N rests on the cleaned rate's longer ones."""


class Parts(NamedTuple):
    """Consecutive samples, as (axes, samples)."""

    first: int
    raw: np.ndarray
    cleaned: list[np.ndarray]
    bias: np.ndarray

    def tables(self, start: int, most: int, offsets: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Rows of the raw and the cleaned rate, the quantization part and the bias: (4, rows, axes)."""
        rows = slice(start, start + most)
        out = np.empty((4, len(self.cleaned[0][rows]), len(scales)))
        for axis, cleaned in enumerate(self.cleaned):
            _tabulate(
                self.raw[axis, rows],
                cleaned[rows],
                self.bias[axis, rows],
                offsets[axis],
                scales[axis],
                axis,
                out,
            )
        return out


@kernel()
def _tabulate(
    raw: np.ndarray,
    cleaned: np.ndarray,
    bias: np.ndarray,
    offset: float,
    scale: float,
    axis: int,
    out: np.ndarray,
) -> None:
    if out.shape[2] == 1:  # The same, but in rows that are known to be contiguous, which makes vector code.
        flat = out.reshape(4, len(raw))
        for i in range(len(raw)):
            flat[0, i], flat[1, i] = (raw[i] + offset) * scale, (cleaned[i] + offset) * scale
        for i in range(len(raw)):
            flat[2, i], flat[3, i] = (raw[i] - cleaned[i]) * scale, (bias[i] + offset) * scale
        return
    for i in range(len(raw)):
        out[0, i, axis], out[1, i, axis] = (raw[i] + offset) * scale, (cleaned[i] + offset) * scale
        out[2, i, axis], out[3, i, axis] = (raw[i] - cleaned[i]) * scale, (bias[i] + offset) * scale


@kernel()
def _has_holes(rates: np.ndarray) -> bool:
    holes = False
    for i in range(len(rates)):
        holes |= rates[i] != rates[i]
    return holes


@kernel()
def _divide(raw: np.ndarray, smooth: np.ndarray, cleaned: np.ndarray, rest: np.ndarray) -> None:
    for i in range(len(raw)):
        cleaned[i], rest[i] = smooth[i], raw[i] - smooth[i]


def ideal_depth(quantization: float, random_walk: float) -> float:
    """The depth whose cut-off is where the spectra of the two terms cross, given Q² and N²."""
    if quantization <= 0:
        return 0.0
    return math.log2(math.pi**2 * quantization / random_walk) / 2 if random_walk > 0 else math.inf


class _Sums:
    """The Allan sums of one axis's two parts. The parts wait until the screen has judged all their inputs."""

    saved = ("allan", "_waiting", "_position", "_first")

    def __init__(self, first: int) -> None:
        self.allan = Allan(2, OCTAVES, REACH, _SAMPLED)
        self._parts, self._taken = np.zeros((2, 0)), 0
        self._position = 0  # of the first that waits
        self._first = first  # the first position that may be used

    @property
    def _waiting(self) -> np.ndarray:
        return self._parts[:, self._taken :]

    @_waiting.setter
    def _waiting(self, parts: np.ndarray) -> None:
        self._parts, self._taken = parts.reshape(2, parts.shape[1]), 0

    def room(self, position: int, count: int) -> np.ndarray:
        """The place for the next parts."""
        before = self._parts.shape[1] - self._taken
        parts = np.empty((2, before + count))
        parts[:, :before], self._parts, self._taken = self._waiting, parts, 0
        self._position = position - before
        return parts[:, before:]

    def restart(self, first: int) -> None:
        self.allan, self._first = Allan(2, OCTAVES, REACH, _SAMPLED), first

    def take(self, stop: int, stretches: list[list[int]], margin: int) -> None:
        count = min(stop - self._position, self._parts.shape[1] - self._taken)
        if count <= 0:
            return
        for start, end in overlaps(stretches, self._position, self._position + count, margin):
            self._waiting[:, start:end] = np.nan
        unused = min(max(self._first - self._position, 0), count)
        self.allan.add(self._parts, self._taken + unused, self._taken + count)
        self._position, self._taken = self._position + count, self._taken + count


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
        self._first = self._count = 0  # the range in the buffer
        self._buffer: np.ndarray = np.empty((2, axes, 0))
        self._sums = [_Sums(0) for _ in range(axes)]

    @property
    def delay(self) -> int:
        return _wavelet.delay(max(self.depths))

    def add(self, raw: np.ndarray, bias: np.ndarray) -> Parts | None:
        count = raw.shape[1]
        if self._count - self._first + count > self._buffer.shape[2]:
            kept = self._kept
            if not (size := kept.shape[2] + count) <= self._buffer.shape[2] <= 64 * size:
                self._buffer = np.empty((2, len(self.depths), 2 * size))
            self._buffer[:, :, : kept.shape[2]], self._first = kept, self._oldest
        place = self._held(self._count, self._count + count)
        place[0], place[1] = raw, bias
        self._count += count
        return self._emit(_wavelet.ready(self._count, max(self.depths)), measure=True)

    def measure(self, judged: int, stretches: list[list[int]]) -> None:
        """Sum the parts that rest on samples before `judged` alone, unless a disturbed one is among those."""
        for sums, depth in zip(self._sums, self.depths, strict=True):
            sums.take(judged - _wavelet.delay(depth), stretches, _wavelet.delay(depth))

    def restart(self, position: int) -> None:
        """Forget the sums, and all that rests on samples before this position."""
        for sums, depth in zip(self._sums, self.depths, strict=True):
            sums.restart(position + _wavelet.delay(depth))

    def interrupt(self, stretches: list[list[int]]) -> Parts | None:
        """End the stretch and return what was held back."""
        self.measure(1 << 62, stretches)
        parts = self._emit(self._count, measure=False)
        self._origin += self._count
        self.emitted = self._oldest = self._first = self._count = 0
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

    def _held(self, start: int, stop: int) -> np.ndarray:
        return self._buffer[:, :, start - self._first : stop - self._first]

    def _emit(self, stop: int, measure: bool) -> Parts | None:
        start = self.emitted
        if stop <= start:
            return None
        raw, bias = self._held(start, stop)
        cleaned = []
        for axis, depth in enumerate(self.depths):
            low, high = _wavelet.needed(start, stop, depth)
            inputs, stand_ins = self._mirrored(axis, low, high)
            missing = np.isnan(inputs) if _has_holes(inputs) else None
            inputs = inputs if missing is None else np.where(missing, stand_ins, inputs)
            smooth = _wavelet.approximate(inputs, start, depth, _wavelet.taps())[: stop - start]
            first = max(start, _wavelet.delay(depth))
            if measure and first < stop:
                parts = self._sums[axis].room(self._origin + first, stop - first)
                _divide(raw[axis, first - start :], smooth[first - start :], parts[0], parts[1])
                if missing is not None:
                    parts[:, _near_holes(missing, first - low, stop - low, depth)] = np.nan
            if missing is not None:
                smooth[np.isnan(raw[axis])] = np.nan
            cleaned.append(smooth)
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
        shaped = self._buffer.shape[:2] == (2, len(self._sums)) == (2, len(self.depths))
        placed = 0 <= self._oldest <= self.emitted <= self._count
        if not (shaped and placed and all(1 <= depth <= MAX_DEPTH for depth in self.depths)):
            raise ValueError("its wavelet split has impossible values")


def _near_holes(missing: np.ndarray, start: int, stop: int, depth: int) -> np.ndarray:
    """Which of some samples lie within the main lobes of the filter around a missing one."""
    before = np.concatenate([[0], np.cumsum(missing)])
    places, radius = np.arange(start, stop), 6 * ((1 << depth) - 1)
    return before[places + radius + 1] > before[places - radius]
