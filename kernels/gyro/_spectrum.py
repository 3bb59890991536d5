"""A streaming power spectrum, by Welch's method with a Hann window and half overlap.

Each level takes the one below, low-passed and at a quarter of its rate, so the spectrum reaches ever lower
frequencies in bounded memory. In a long run only a share of the segments is transformed, evenly spread
and weighted to stand for the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from .._jit import kernel, step

SEGMENT, HOP, BINS = 1024, 512, 513
LEVELS, THINNING = 7, 4
LOWEST = 8
"""The first bin that a level is good for. The next level ends there."""
_PLENTY, _SPARSEST = 32, 128
"""Beyond twice the first number of segments, their share halves with each doubling, to one in the second."""
_at = np.uint64
_HANN = np.sin(np.pi * np.arange(SEGMENT) / SEGMENT) ** 2
_DENSITY = np.full((LEVELS, BINS), 2 / np.sum(_HANN**2)) * THINNING ** np.arange(LEVELS)[:, None]
_DENSITY[1:] /= np.sinc(np.arange(BINS) / SEGMENT) ** 10
_BANDS = np.unique(np.rint(np.geomspace(1, BINS, 100)).astype(int))
_BATCH = 4
"""Rows are transformed in whole batches, so that each takes the same vector code whatever its company."""


class Levels(NamedTuple):
    """One channel's levels that have a segment."""

    density: np.ndarray
    """(levels, bins): one-sided, for each cycle a sample."""
    segments: np.ndarray
    """How many independent ones each level's mean is worth."""

    def bands(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies in cycles a sample, and the mean density around each, in bands of about 6%."""
        count = len(self.density)
        if not count:
            return np.zeros(0), np.zeros(0)
        frequencies, level, band = _LAYOUTS[count - 1]
        means = np.add.reduceat(self.density, _BANDS[:-1], axis=1) / np.diff(_BANDS)
        return frequencies, means[level, band]


def _layout(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    middles = (_BANDS[:-1] + _BANDS[1:] - 1) / 2
    level, band = np.array(
        [
            (level, band)
            for level in reversed(range(count))
            for band, middle in enumerate(middles)
            if (2 if level == count - 1 else LOWEST) <= middle < (LOWEST * THINNING if level else BINS)
        ]
    ).T
    return middles[band] / (SEGMENT * THINNING**level), level, band


_LAYOUTS = [_layout(count) for count in range(1, LEVELS + 1)]


@step(fastmath={"reassoc"})
def _taper(samples: np.ndarray, hann: np.ndarray, out: np.ndarray) -> bool:
    """Window a segment about its mean, with zero for missing samples. False if they are too many."""
    total = weight = 0.0
    for i in range(SEGMENT):
        total += hann[i] * samples[i] if samples[i] == samples[i] else 0.0
        weight += hann[i] if samples[i] == samples[i] else 0.0
    mean, gain = total / weight, HOP / weight
    for i in range(SEGMENT):
        out[i] = (samples[i] - mean) * hann[i] * gain if samples[i] == samples[i] else 0.0
    return weight > 0.75 * HOP


@step()
def _halve(samples: np.ndarray, out: np.ndarray, count: int) -> None:
    """Five running means of two in a row: their zeros lie on all that would fold into the lowest bins."""
    for k in range(count):
        outer, inner = (
            samples[_at(2 * k)] + samples[_at(2 * k + 5)],
            samples[_at(2 * k + 1)] + samples[_at(2 * k + 4)],
        )
        out[k] = (outer + 5 * inner + 10 * (samples[_at(2 * k + 2)] + samples[_at(2 * k + 3)])) / 32


@step()
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@kernel()
def _cut(
    rates: np.ndarray,
    recent: np.ndarray,
    fills: np.ndarray,
    counts: np.ndarray,
    out: np.ndarray,
    about: np.ndarray,
) -> int:
    """Write the segments that are due, each with its level, channel and weight. Returns their number."""
    start, rows, halved = 0, 0, np.empty(HOP // 2 + 4)
    while start < rates.shape[1]:
        count = min(SEGMENT - fills[0], rates.shape[1] - start)
        for channel in range(len(rates)):
            _copy(rates[channel, start:], recent[0, channel, fills[0] :], count)
        start, fills[0] = start + count, fills[0] + count
        for level in range(LEVELS):
            if fills[level] < SEGMENT:
                break
            weight = 1
            while weight < _SPARSEST and counts[level] >= 2 * weight * _PLENTY:
                weight *= 2
            for channel in range(len(rates)):
                samples = recent[level, channel]
                if counts[level] % weight == 0 and _taper(samples, _HANN, out[rows]):
                    about[rows, 0], about[rows, 1], about[rows, 2] = level, channel, weight
                    rows += 1
                if level + 1 < LEVELS:
                    _halve(samples, halved, len(halved))
                    _halve(halved, recent[level + 1, channel, fills[level + 1] :], HOP // THINNING)
                _copy(samples[HOP:], samples, HOP)
            fills[level], counts[level] = HOP, counts[level] + 1
            if level + 1 < LEVELS:
                fills[level + 1] += HOP // THINNING
    return rows


@kernel()
def _gather(transforms: np.ndarray, about: np.ndarray, power: np.ndarray, weights: np.ndarray) -> None:
    for row in range(len(about)):
        level, channel, weight = about[row, 0], about[row, 1], about[row, 2]
        for k in range(BINS):
            power[channel, level, k] += weight * (transforms[row, k].real ** 2 + transforms[row, k].imag ** 2)
        weights[channel, level, 0] += weight
        weights[channel, level, 1] += weight * weight


class Spectrum:
    saved = ("_recent", "_fills", "_counts", "_power", "_weights")

    def __init__(self, channels: int) -> None:
        self._recent = np.zeros((LEVELS, channels, SEGMENT))
        self._fills, self._counts = np.zeros((2, LEVELS), np.int64)
        self._power, self._weights = np.zeros((channels, LEVELS, BINS)), np.zeros((channels, LEVELS, 2))

    def add(self, rates: np.ndarray) -> None:
        most = len(rates) * (math.ceil(rates.shape[1] / HOP * THINNING / (THINNING - 1)) + LEVELS) + _BATCH
        segments, about = np.empty((most, SEGMENT)), np.empty((most, 3), np.int64)
        if rows := _cut(
            np.ascontiguousarray(rates), self._recent, self._fills, self._counts, segments, about
        ):
            padded = rows + -rows % _BATCH
            segments[rows:padded] = 0
            _gather(np.fft.rfft(segments[:padded]), about[:rows], self._power, self._weights)

    def interrupt(self) -> None:
        self._fills[:] = 0

    def levels(self, channel: int) -> Levels:
        total, squares = self._weights[channel].T
        count = [*total.tolist(), 0].index(0)
        density = self._power[channel, :count] * _DENSITY[:count] / total[:count, None]
        return Levels(density, total[:count] ** 2 / squares[:count])

    def restored(self) -> None:
        uneven = self._fills[1:] % (HOP // THINNING)
        if self._fills.min() < 0 or self._fills.max() >= SEGMENT or uneven.any():
            raise ValueError("its spectrum is at an impossible place")
