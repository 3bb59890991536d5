"""The `sym8` approximation of a stream: PyWavelets' `wavedec`, the details set to zero, `waverec`.

With the low-pass taps h, each level takes a[k] = Σ h[j] x[2k + 1 - j] and gives back
x[n] = Σ a[k] h[2k + 1 - n]. Positions count from the start of the stream, which fixes the
decimation's phase. Each output is one sum in a fixed order over a stretch of the input, so it does
not matter which outputs are computed together.
"""

import functools
from typing import Any

import numpy as np

from .._jit import kernel, step

LENGTH = 16
_PIECE = 512


@functools.cache
def taps() -> tuple[float, ...]:
    import pywt

    wavelets: Any = pywt
    return tuple(wavelets.Wavelet("sym8").dec_lo)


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


@step()
def _halve(x: np.ndarray, h: tuple[float, ...], even: np.ndarray, odd: np.ndarray, out: np.ndarray) -> None:
    # With the even and the odd samples apart, neighbouring outputs read neighbouring inputs.
    for k in range(len(out) + LENGTH // 2 - 1):
        even[k], odd[k] = x[np.uint64(2 * k)], x[np.uint64(2 * k + 1)]
    for k in range(len(out)):
        first = second = 0.0
        for j in range(LENGTH // 2):
            first += h[LENGTH - 1 - 2 * j] * even[np.uint64(k + j)]
            second += h[LENGTH - 2 - 2 * j] * odd[np.uint64(k + j)]
        out[k] = first + second


@step()
def _double(x: np.ndarray, h: tuple[float, ...], even: np.ndarray, odd: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(out) // 2):
        first = second = 0.0
        for j in range(LENGTH // 2):
            first += h[2 * j + 1] * x[np.uint64(k + j)]
            second += h[2 * j] * x[np.uint64(k + j)]
        even[k], odd[k] = first, second
    for k in range(len(out) // 2):
        out[np.uint64(2 * k)], out[np.uint64(2 * k + 1)] = even[k], odd[k]


@kernel()
def approximate(x: np.ndarray, start: int, depth: int, h: tuple[float, ...]) -> np.ndarray:
    """The outputs from `start` on, and a few more. `x` holds exactly their `needed` inputs."""
    # Unsigned indices spare Numba's check for negative ones, and short pieces stay in the cache.
    even, odd = np.empty(_PIECE + LENGTH), np.empty(_PIECE + LENGTH)
    for _ in range(depth):
        coarse = np.empty((len(x) - LENGTH) // 2 + 1)
        for k in range(0, len(coarse), _PIECE):
            _halve(x[2 * k :], h, even, odd, coarse[k : k + _PIECE])
        x = coarse
    for level in range(depth - 1, -1, -1):
        fine = np.empty(2 * (len(x) - LENGTH // 2 + 1))
        for k in range(0, len(fine) // 2, _PIECE):
            _double(x[k:], h, even, odd, fine[2 * k : 2 * (k + _PIECE)])
        x = fine[(start >> level) & 1 :]
    return x
