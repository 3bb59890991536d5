"""Sixteen Fourier transforms at once, one in each lane, so that no butterfly needs a shuffle.

A point is two vectors, the real and the imaginary parts. The transform decimates in frequency, in place, and
leaves its results in a scrambled order. Its last step, of radix 2, is left to whoever reads them: the sum of
two neighbours is a bin of the lower half, and their difference, a bin of the upper half, is seldom wanted.

A length that is odd or has a prime factor above 5 becomes a convolution with a chirp (Bluestein's method).
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._lanes import WIDTH, Lanes, inner, load, load_one, outer, prefetch, store

POINT = 2 * WIDTH
_CACHED_POINTS = 128
"""16 KiB: a part that is finished in the first-level cache before the next is begun."""

Point = tuple[Lanes, Lanes]


class Fourier(NamedTuple):
    size: int
    passes: np.ndarray
    """A row for each: radix, first point, end, points in one sub-transform, first twiddle, earlier fours."""
    fours: int
    """All butterflies of radix 4."""
    twiddles: np.ndarray
    places: np.ndarray
    """For each bin of the lower half, the first of its two points."""
    chirp: np.ndarray
    """The spectrum to convolve with, as pairs of floats; empty for a direct transform."""


class Errand(NamedTuple):
    """Two arrays to draw into the cache, a step with each butterfly, while the memory would be idle."""

    coming: np.ndarray
    coming_step: int
    going: np.ndarray
    going_step: int


def pairs(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.complex64).view(np.float32).reshape(-1)


@functools.lru_cache(maxsize=8)
def plan(samples: int, length: int) -> tuple[Fourier, np.ndarray, np.ndarray]:
    """For the lower half of a transform of `length`, with factors for the samples and for the bins."""
    bins = length // 2
    if _radices(length):
        return _direct(length), np.ones(samples), np.ones(bins)
    size = next(filter(_radices, itertools.count(max(samples + bins, 2 * bins))))
    lags = np.arange(1 - samples, bins)
    response = np.zeros(size, complex)
    response[lags] = np.exp(1j * np.pi * (lags**2 % (2 * length)) / length)
    before, after = response[-np.arange(samples)].conj(), response[:bins].conj()
    return _direct(size)._replace(chirp=pairs(np.fft.fft(response) / size)), before, after


def _radices(size: int) -> list[int]:
    """Those of all steps but the last; none if the size does not suit."""
    found, rest = [], size // 2
    for radix in 4, 2, 3, 5:
        while rest % radix == 0:
            found.append(radix)
            rest //= radix
    return found if rest == 1 and size % 2 == 0 else []


def _direct(size: int) -> Fourier:
    radices = _radices(size)
    spans = (size // np.cumprod([1, *radices[:-1]])).tolist()
    twiddles = [
        pairs(np.exp(-2j * np.pi / span * np.outer(np.arange(span // radix), np.arange(1, radix))))
        for radix, span in zip(radices, spans, strict=True)
    ]
    firsts = np.cumsum([0, *map(len, twiddles)])

    def passes(level: int, start: int) -> Iterator[tuple[int, ...]]:
        end = start + spans[level]
        small = spans[level] <= _CACHED_POINTS
        for each in range(level, len(radices) if small else level + 1):
            yield radices[each], start, end, spans[each], firsts[each]
        for part in () if small else range(start, end, spans[level + 1]):
            yield from passes(level + 1, part)

    places, digits = np.zeros(size // 2, np.int64), np.arange(size // 2)
    for radix, span in zip(radices, spans, strict=True):
        places += digits % radix * (span // radix)
        digits //= radix
    table = np.array(list(passes(0, 0)), np.int64)
    fours = np.cumsum([0, *(table[:, 0] == 4) * (table[:, 2] - table[:, 1]) // 4])
    table = np.column_stack([table, fours[:-1]])
    return Fourier(
        size, table, max(int(fours[-1]), 1), np.concatenate(twiddles), places, np.zeros(0, np.float32)
    )


@inner
def get(work: np.ndarray, at: int) -> Point:
    return load(work, at), load(work, at + WIDTH)


@inner
def put(work: np.ndarray, at: int, z: Point) -> None:
    store(work, at, z[0])
    store(work, at + WIDTH, z[1])


@inner
def turned(z: Point, factors: np.ndarray, at: int) -> Point:
    real, imaginary = load_one(factors, at), load_one(factors, at + 1)
    return z[0] * real - z[1] * imaginary, z[0] * imaginary + z[1] * real


@inner
def _both(a: Point, b: Point) -> tuple[Point, Point]:
    """a + b and a - b."""
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inner
def _crossed(a: Point, b: Point) -> tuple[Point, Point]:
    """a - ib and a + ib."""
    return (a[0] + b[1], a[1] - b[0]), (a[0] - b[1], a[1] + b[0])


@inner
def _plus(a: Point, factor: float, b: Point) -> Point:
    return a[0] + factor * b[0], a[1] + factor * b[1]


@inner
def _two(work: np.ndarray, at: int, step: int, twiddles: np.ndarray, first: int) -> None:
    total, difference = _both(get(work, at), get(work, at + step))
    put(work, at, total)
    put(work, at + step, turned(difference, twiddles, first))


@inner
def _three(work: np.ndarray, at: int, step: int, twiddles: np.ndarray, first: int) -> None:
    a = get(work, at)
    total, difference = _both(get(work, at + step), get(work, at + 2 * step))
    put(work, at, _plus(a, 1.0, total))
    one, two = _crossed(_plus(a, -0.5, total), (_SIN_60 * difference[0], _SIN_60 * difference[1]))
    put(work, at + step, turned(one, twiddles, first))
    put(work, at + 2 * step, turned(two, twiddles, first + 2))


@inner
def _four(work: np.ndarray, at: int, step: int, twiddles: np.ndarray, first: int) -> None:
    even_sum, even_difference = _both(get(work, at), get(work, at + 2 * step))
    odd_sum, odd_difference = _both(get(work, at + step), get(work, at + 3 * step))
    zero, two = _both(even_sum, odd_sum)
    put(work, at, zero)
    put(work, at + 2 * step, turned(two, twiddles, first + 2))
    one, three = _crossed(even_difference, odd_difference)
    put(work, at + step, turned(one, twiddles, first))
    put(work, at + 3 * step, turned(three, twiddles, first + 4))


@inner
def _five(work: np.ndarray, at: int, step: int, twiddles: np.ndarray, first: int) -> None:
    a = get(work, at)
    far_sum, far = _both(get(work, at + step), get(work, at + 4 * step))
    near_sum, near = _both(get(work, at + 2 * step), get(work, at + 3 * step))
    put(work, at, _plus(_plus(a, 1.0, far_sum), 1.0, near_sum))
    one, four = _crossed(
        _plus(_plus(a, _COS_72, far_sum), _COS_144, near_sum),
        _plus((_SIN_72 * far[0], _SIN_72 * far[1]), _SIN_144, near),
    )
    put(work, at + step, turned(one, twiddles, first))
    put(work, at + 4 * step, turned(four, twiddles, first + 6))
    two, three = _crossed(
        _plus(_plus(a, _COS_144, far_sum), _COS_72, near_sum),
        _plus((_SIN_144 * far[0], _SIN_144 * far[1]), -_SIN_72, near),
    )
    put(work, at + 2 * step, turned(two, twiddles, first + 2))
    put(work, at + 3 * step, turned(three, twiddles, first + 4))


_SIN_60, _SIN_72, _SIN_144 = np.sin(np.radians([60, 72, 144])).tolist()
_COS_72, _COS_144 = np.cos(np.radians([72, 144])).tolist()


@outer
def run(one_pass: np.ndarray, twiddles: np.ndarray, work: np.ndarray, origin: Any, errand: Errand) -> None:
    radix, span, first = one_pass[0], one_pass[3], one_pass[4]
    butterflies = span // radix
    step, start, end = butterflies * POINT, origin + one_pass[1] * POINT, origin + one_pass[2] * POINT
    done = one_pass[5]
    while start < end:
        if radix == 4:
            for each in range(butterflies):
                _four(work, start + each * POINT, step, twiddles, first + 6 * each)
                prefetch(errand.coming, done * errand.coming_step)
                prefetch(errand.going, done * errand.going_step)
                done += 1
        elif radix == 2:
            for each in range(butterflies):
                _two(work, start + each * POINT, step, twiddles, first + 2 * each)
        elif radix == 3:
            for each in range(butterflies):
                _three(work, start + each * POINT, step, twiddles, first + 4 * each)
        else:
            for each in range(butterflies):
                _five(work, start + each * POINT, step, twiddles, first + 8 * each)
        start += span * POINT


@inner
def finished(one_pass: np.ndarray) -> range:
    """The pairs of points that no later pass changes."""
    return range(one_pass[1] // 2, one_pass[2] // 2 if one_pass[3] == 2 * one_pass[0] else 0)


@outer
def begin(fourier: Fourier, work: np.ndarray, errand: Errand) -> Any:
    """What precedes the passes over the points at the start of `work`. Returns the origin for those.

    With a chirp, `work` needs room for twice as many points.
    """
    size, origin = fourier.size, np.int64(0)
    if len(fourier.chirp):
        for row in range(len(fourier.passes)):
            run(fourier.passes[row], fourier.twiddles, work, origin, errand)
        # The transform of a reversed spectrum is its inverse.
        origin = size * POINT
        for low in range(size // 2):
            at, high = fourier.places[low] * POINT, low + size // 2
            total, difference = _both(get(work, at), get(work, at + POINT))
            put(work, origin + (size - low if low else 0) * POINT, turned(total, fourier.chirp, 2 * low))
            put(work, origin + (size - high) * POINT, turned(difference, fourier.chirp, 2 * high))
    return origin


@inner
def result(work: np.ndarray, origin: int, place: int) -> Point:
    at = origin + place * POINT
    return _both(get(work, at), get(work, at + POINT))[0]
