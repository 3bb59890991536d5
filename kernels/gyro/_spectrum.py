"""A streaming power spectrum, by Welch's method with a Hann window and half overlap.

Each level takes the one below, low-passed and at a quarter of its rate, so the spectrum reaches ever lower
frequencies in bounded memory. In a long run only a share of the segments is transformed, evenly spread
and weighted to stand for the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from .._eights import (
    WIDTH,
    aligned_empty,
    copy,
    evens,
    fused,
    if_known,
    inner,
    load,
    odds,
    outer,
    spread,
    store,
    total,
    zip_high,
    zip_low,
)
from .._jit import kernel

SEGMENT, HOP, BINS = 1024, 512, 513
LEVELS, THINNING = 7, 4
LOWEST = 8
"""The first bin that a level is good for. The next level ends there."""
_PLENTY, _SPARSEST = 32, 128
"""Beyond twice the first number of segments, their share halves with each doubling, to one in the second."""
_HANN = np.sin(np.pi * np.arange(SEGMENT) / SEGMENT) ** 2
_DENSITY = np.full((LEVELS, BINS), 2 / np.sum(_HANN**2)) * THINNING ** np.arange(LEVELS)[:, None]
_DENSITY[1:] /= np.sinc(np.arange(BINS) / SEGMENT) ** 10
_BANDS = np.unique(np.rint(np.geomspace(1, BINS, 100)).astype(int))
_STAGES = 10
_TURNS = 2 * np.pi / SEGMENT * np.array([np.arange(HOP) >> stage << stage for stage in range(_STAGES)])
_TWIDDLES = np.concatenate([np.cos(_TURNS), -np.sin(_TURNS)], axis=1)
_REVERSED = np.array([int(f"{k:010b}"[::-1], 2) for k in range(BINS)], np.uint16)
_BINOMIAL = np.tile(np.array([[1, 5], [10, 10], [5, 1]]) / 32, WIDTH // 2).ravel()


class Levels(NamedTuple):
    """One channel's levels that have a segment."""

    density: np.ndarray
    """(levels, bins): one-sided, for each cycle a sample."""
    segments: np.ndarray
    """How many independent ones each level's mean is worth."""

    def bands(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies in cycles a sample, and the root of the mean density in a band of 6% around each."""
        frequencies, level, band = _LAYOUTS[len(self.density)]
        return frequencies, _band_roots(self.density, level, band)


@kernel()
def _band_roots(density: np.ndarray, levels: np.ndarray, bands: np.ndarray) -> np.ndarray:
    roots = np.empty(len(levels))
    for at in range(len(roots)):
        first, stop, summed = _BANDS[bands[at]], _BANDS[bands[at] + 1], 0.0
        for k in range(first, stop):
            summed += density[levels[at], k]
        roots[at] = math.sqrt(summed / (stop - first))
    return roots


@kernel()
def _levels(power: np.ndarray, weights: np.ndarray, channel: int) -> tuple[np.ndarray, np.ndarray]:
    count = 0
    while count < LEVELS and weights[channel, count, 0]:
        count += 1
    density, segments = np.empty((count, BINS)), np.empty(count)
    for level in range(count):
        share, segments[level] = (
            1 / weights[channel, level, 0],
            weights[channel, level, 0] ** 2 / weights[channel, level, 1],
        )
        for k in range(BINS):
            density[level, k] = power[channel, level, k] * _DENSITY[level, k] * share
    return density, segments


def _layout(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    middles = (_BANDS[:-1] + _BANDS[1:] - 1) / 2
    level, band = (
        np.array(
            [
                (level, band)
                for level in reversed(range(count))
                for band, middle in enumerate(middles)
                if (2 if level == count - 1 else LOWEST) <= middle < (LOWEST * THINNING if level else BINS)
            ],
            np.int64,
        )
        .reshape(-1, 2)
        .T.copy()
    )
    return middles[band] / (SEGMENT * THINNING**level), level, band


_LAYOUTS = [_layout(count) for count in range(LEVELS + 1)]


@inner
def _taper(samples: np.ndarray, out: np.ndarray) -> bool:
    """Window a segment about its mean, with zero for missing samples. False if they are too many."""
    sums = weights = spread(0.0)
    for i in range(0, SEGMENT, WIDTH):
        some, hann = load(samples, i), load(_HANN, i)
        sums, weights = sums + if_known(some, hann * some, 0.0), weights + if_known(some, hann, 0.0)
    weight = total(weights)
    mean, gain = total(sums) / weight, HOP / weight
    for i in range(0, SEGMENT, WIDTH):
        some = load(samples, i)
        store(out, i, if_known(some, (some - mean) * load(_HANN, i) * gain, 0.0))
        store(out, SEGMENT + i, spread(0.0))
    return weight > 0.75 * HOP


@inner
def _add_power(x: np.ndarray, y: np.ndarray, weight: int, power: np.ndarray) -> None:
    """Pease's FFT of `x`, which holds the real parts and then the imaginary ones. `y` is room to work in."""
    for stage in range(_STAGES):
        for i in range(0, HOP, WIDTH):
            a, b, c, d = load(x, i), load(x, i + HOP), load(x, i + SEGMENT), load(x, i + SEGMENT + HOP)
            cos, sin = load(_TWIDDLES, stage * SEGMENT + i), load(_TWIDDLES, stage * SEGMENT + HOP + i)
            real, imaginary = (a - b) * cos - (c - d) * sin, (a - b) * sin + (c - d) * cos
            store(y, 2 * i, zip_low(a + b, real))
            store(y, 2 * i + WIDTH, zip_high(a + b, real))
            store(y, SEGMENT + 2 * i, zip_low(c + d, imaginary))
            store(y, SEGMENT + 2 * i + WIDTH, zip_high(c + d, imaginary))
        x, y = y, x
    for k in range(BINS):
        power[k] += weight * (x[_REVERSED[k]] ** 2 + x[SEGMENT + _REVERSED[k]] ** 2)


@outer
def _halve(samples: np.ndarray, out: np.ndarray, count: int) -> None:
    """Five running means of two in a row: their zeros lie on all that would fold into the lowest bins."""
    for k in range(0, count, WIDTH):
        early = late = spread(0.0)
        for j in range(3):
            taps, at = load(_BINOMIAL, WIDTH * j), 2 * (k + j)
            early, late = fused(taps, load(samples, at), early), fused(taps, load(samples, at + WIDTH), late)
        store(out, k, evens(early, late) + odds(early, late))


@kernel(_nrt=False)
def _take(
    rates: np.ndarray,
    first: int,
    stop: int,
    recent: np.ndarray,
    fills: np.ndarray,
    counts: np.ndarray,
    room: np.ndarray,
    power: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Pass a range of the rates down the levels, and add up the power of the segments that are due."""
    start, spare = first, room[2 * SEGMENT :]
    while start < stop:
        count = min(SEGMENT - fills[0], stop - start)
        # A segment that lies in the range is read where it is, unless its second half will have to be kept.
        inside = start - fills[0] >= first and start + count + HOP <= stop
        begin = max(start - fills[0], first)
        for channel in range(0 if inside else len(power)):
            copy(rates[channel], begin, recent[0, channel], fills[0] - (start - begin), start + count - begin)
        start, fills[0] = start + count, fills[0] + count
        for level in range(LEVELS):
            if fills[level] < SEGMENT:
                break
            weight = 1
            while weight < _SPARSEST and counts[level] >= 2 * weight * _PLENTY:
                weight *= 2
            for channel in range(len(power)):
                samples = rates[channel, start - SEGMENT :] if inside else recent[level, channel]
                if counts[level] & (weight - 1) == 0 and _taper(samples, room):
                    _add_power(room, spare, weight, power[channel, level])
                    weights[channel, level, 0] += weight
                    weights[channel, level, 1] += weight * weight
                if level + 1 < LEVELS:
                    _halve(samples, room, HOP // 2 + 4)
                    _halve(room, recent[level + 1, channel, fills[level + 1] :], HOP // THINNING)
                copy(samples, HOP, samples, 0, 0 if inside else HOP)
            fills[level], counts[level], inside = HOP, counts[level] + 1, False
            if level + 1 < LEVELS:
                fills[level + 1] += HOP // THINNING
    for channel in range(
        len(power)
    ):  # What lies beyond is stale, and a state must not show how the input was cut.
        for i in range(fills[0], SEGMENT):
            recent[0, channel, i] = 0.0


class Spectrum:
    saved = ("_recent", "_fills", "_counts", "_power", "_weights")

    def __init__(self, channels: int) -> None:
        self._recent = np.zeros((LEVELS, channels, SEGMENT))
        self._fills, self._counts = np.zeros((2, LEVELS), np.int64)
        self._power, self._weights = np.zeros((channels, LEVELS, BINS)), np.zeros((channels, LEVELS, 2))
        self._room = aligned_empty(4 * SEGMENT)

    def add(self, rates: np.ndarray, first: int, stop: int) -> None:
        """Take a range of the first channels of contiguous rates."""
        _take(
            rates,
            first,
            stop,
            self._recent,
            self._fills,
            self._counts,
            self._room,
            self._power,
            self._weights,
        )

    def interrupt(self) -> None:
        self._fills[:] = 0

    def levels(self, channel: int) -> Levels:
        return Levels(*_levels(self._power, self._weights, channel))

    def restored(self) -> None:
        uneven = self._fills[1:] % (HOP // THINNING)
        if self._fills.min() < 0 or self._fills.max() >= SEGMENT or uneven.any():
            raise ValueError("its spectrum is at an impossible place")
