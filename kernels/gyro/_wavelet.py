"""The `sym8` approximation of a stream: PyWavelets' `wavedec`, the details set to zero, `waverec`.

With the low-pass taps h, each level takes a[k] = Σ h[j] x[2k + 1 - j] and gives back
x[n] = Σ a[k] h[2k + 1 - n]. Positions count from the start of the stream, which fixes the
decimation's phase. Each output is one sum in a fixed order over a stretch of the input, so it does
not matter which outputs are computed together.
"""

import functools
from typing import Any

import numpy as np

from .._eights import WIDTH, copy, evens, fused, load, odds, outer, spread, store, zip_high, zip_low
from .._jit import step

LENGTH = 16
SLACK = 64
"""The values beyond a range that the steps here may read or write."""


@functools.cache
def taps() -> np.ndarray:
    import pywt

    wavelets: Any = pywt
    return np.array(wavelets.Wavelet("sym8").dec_lo)


def delay(depth: int) -> int:
    """The most samples by which an output reaches forward, or back."""
    return (LENGTH - 1) * ((1 << depth) - 1)


def ready(count: int, depth: int) -> int:
    """How many outputs `count` inputs settle."""
    return max(0, (count >> depth << depth) - (LENGTH - 2) * ((1 << depth) - 1))


def needed(start: int, stop: int, depth: int) -> tuple[int, int]:
    """The range of the inputs on which the outputs from `start` to `stop` depend."""
    size = 1 << depth
    reach = (LENGTH - 2) * (size - 1)
    return start // size * size - reach, ((stop - 1 + reach) // size + 1) * size


@outer
def _halve(x: np.ndarray, pairs: np.ndarray, out: np.ndarray, count: int) -> None:
    """Lanes hold even and odd samples by turns, and `pairs` their taps, so only the sums are sorted."""
    for k in range(0, count, 2 * WIDTH):
        a = b = c = d = spread(0.0)
        for j in range(LENGTH // 2):
            h, at = load(pairs, WIDTH * j), 2 * (k + j)
            a, b = fused(h, load(x, at), a), fused(h, load(x, at + 8), b)
            c, d = fused(h, load(x, at + 16), c), fused(h, load(x, at + 24), d)
        store(out, k, evens(a, b) + odds(a, b))
        store(out, k + WIDTH, evens(c, d) + odds(c, d))


@outer
def double(x: np.ndarray, h: np.ndarray, out: np.ndarray, count: int) -> None:
    """One level of the synthesis: `count` outputs."""
    for k in range(0, (count + 1) // 2, 2 * WIDTH):
        a = b = c = d = spread(0.0)
        for j in range(LENGTH // 2):
            early, late = load(x, k + j), load(x, k + j + WIDTH)
            a, b = fused(h[2 * j + 1], early, a), fused(h[2 * j], early, b)
            c, d = fused(h[2 * j + 1], late, c), fused(h[2 * j], late, d)
        store(out, 2 * k, zip_low(a, b))
        store(out, 2 * k + 8, zip_high(a, b))
        store(out, 2 * k + 16, zip_low(c, d))
        store(out, 2 * k + 24, zip_high(c, d))


@step(inline="always")
def aligned(room: np.ndarray) -> np.ndarray:
    """From the first value that starts a cache line."""
    return room[-np.intp(room.ctypes.data) % 64 // 8 :]


@step(inline="always")
def approximate(x: np.ndarray, start: int, depth: int, h: np.ndarray) -> tuple[np.ndarray, bool]:
    """All but the last `double` for the outputs from the even place at or before `start`.

    `x` holds exactly their `needed` inputs. Also says whether one of those is NaN.
    """
    room = aligned(np.empty(len(x) * 3 // 4 + 6 * SLACK))
    pairs, tail, middle = room[:SLACK], room[SLACK : 2 * SLACK], 4 * SLACK + len(x) // 16 * WIDTH
    here, there = room[2 * SLACK : middle], room[middle:]
    for i in range(SLACK):
        pairs[i], tail[i] = h[LENGTH - 1 - i // WIDTH * 2 - i % 2], 0.0
    count = (len(x) - LENGTH) // 2 + 1
    whole = count & -2 * WIDTH
    _halve(x, pairs, here, whole)
    copy(x, 2 * whole, tail, 0, len(x) - 2 * whole)  # `x` itself has no slack
    _halve(tail, pairs, here[whole:], count - whole)
    for _ in range(1, depth):
        count = (count - LENGTH) // 2 + 1
        _halve(here, pairs, there, count)
        here, there = there, here
    holes, first = False, 0
    for i in range(count):
        holes |= here[i] != here[i]
    for level in range(depth - 1, 0, -1):
        count = 2 * (count - LENGTH // 2 + 1)
        double(here[first:], h, there, count)
        here, there, first = there, here, (start >> level) & 1
        count -= first
    return here[first:], holes
