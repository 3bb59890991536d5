"""Finds the band of a fringe in a spectrum: a line or a hump that stands clear on both sides.

A drifting background and red noise fall with frequency, so they make no such band.
"""

from collections.abc import Iterator

import numpy as np

from .._jit import kernel, step

SCATTER = 0.55
"""The standard deviation of one magnitude of noise, as a share of its mean."""
LIKELY = 2.5
"""Standard deviations that earn a band a trial. Noise often passes; the trial is the test."""
FASTEST = 0.49


@step(_nrt=False, forceinline=True)
def _between(sums: np.ndarray, start: int, stop: int) -> float:
    return sums[np.uint64(stop)] - sums[np.uint64(start)]


@kernel(_nrt=False)
def strongest(sums: np.ndarray, lowest: int, clear: float) -> tuple:
    """The first and last bin of the strongest band from `lowest` on, the floor beside it, and its excess.

    `sums` are the running sums of the magnitudes, from 0. A band is `clear` standard deviations above its
    higher side. The excess, the sum of its magnitudes above the floor, goes with the fringe's peak amplitude.
    """
    last, best = len(sums) - 2, (0, 0, 0.0, 0.0)
    half = 0
    while 5 * half < last:
        reach, side = half + half // 2 + 2, max(2 * half, 8)
        # Nearly every band fails on its lower side, even against the easiest limit.
        easiest = max(np.exp(clear * SCATTER * np.sqrt(1 / (2 * half + 1) + 1 / side)), 1.2)
        for centre in range(max(lowest, 2 * half + 3), last - half // 2, max(half // 2, 1)):
            low, high = centre - half, min(centre + half, last)
            inside, stop = high + 1 - low, centre - reach + 1
            below = min(side, (stop + 1) >> 1)
            mass, beside = _between(sums, low, high + 1), _between(sums, stop - below, stop)
            if mass * below <= easiest * inside * beside or mass <= best[3]:
                continue
            floor, above = beside / below, min(side, last + 1 - centre - reach)
            if above > 2:
                floor = max(floor, (sums[centre + reach + above] - sums[centre + reach]) / above)
            excess = mass - floor * inside
            if excess > best[3] and mass > easiest * floor * inside:
                doubt = SCATTER * np.sqrt(1 / inside + 1 / max(below, 3))
                if np.log(mass / (floor * inside)) > clear * doubt:
                    best = low, high, floor, excess
        half = max(half + 1, half * 3 // 2)
    return best


def suggested(signal: np.ndarray) -> Iterator[float]:
    """Carriers that are worth a trial, in cycles per sample.

    A short burst is lost in the spectrum of a long scan, so the liveliest parts have their own. The second
    band of each spectrum is for fringes on hum.
    """
    size = len(signal)
    energy = np.cumsum(np.diff(signal) ** 2)
    for length in (size, *(part for part in (size // 8, size // 64) if part >= 64)):
        start = int(np.argmax(energy[length:] - energy[:-length])) if length < size else 0
        magnitudes = np.abs(np.fft.rfft(signal[start : start + length]))
        magnitudes[0] = magnitudes[1]
        sums, lowest = np.append(0.0, np.cumsum(magnitudes)), 3
        for _ in range(2):
            low, high, floor, excess = strongest(sums, lowest, LIKELY)
            if not excess:
                break
            weights = np.maximum(magnitudes[low : high + 1] ** 2 - floor**2, 0)
            yield min(float(weights @ np.arange(low, high + 1) / weights.sum()) / length, FASTEST)
            lowest = 2 * high
