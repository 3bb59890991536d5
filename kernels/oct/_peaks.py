"""The reflections in one A-scan, from its smoothed envelope and the variance of that."""

from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._lanes import WIDTH, count, greater, inner, load, most, outer, ramp, spread, where

MOST_PEAKS = 256
"""In one A-scan."""
CLEAR = 5.5
"""A peak stands so many standard deviations above zero. Noise does in about one scan of a thousand."""
FAINTEST = 3e-4
"""Of the highest peak: 70 dB down."""
RINGING = 0.03
DIP = 0.75
"""Between two peaks the envelope falls below this share of the lower one, and by more than noise."""


class Reach(NamedTuple):
    """In samples."""

    ringing: int
    resolved: int

    @classmethod
    def of(cls, carrier: float, step: float) -> "Reach":
        """Reflections are told apart by more than a fringe, or near half the rate, by more than a beat."""
        return cls(int(12 / step), int(1.5 / min(carrier, 0.5 - carrier)))


@kernel(_nrt=False)
def find(envelope: np.ndarray, doubt: np.ndarray, size: int, reach: Reach, peaks: np.ndarray) -> int:
    """Fill the rows of `peaks` with (position, height), in order of position, and return how many there are.

    Where there are too many, the highest stay. The arrays have room for a vector to overhang.
    """
    highest = spread(0.0)
    for k in range(0, size, WIDTH):
        highest = greater(where(ramp() < size - k, load(envelope, k), 0.0), highest)
    faintest, found, done = FAINTEST * most(highest), 0 * size, 0
    for k in range(0, size, WIDTH):
        value = load(envelope, k)
        if k + WIDTH <= done or not count((value * value > CLEAR**2 * load(doubt, k)) & (value > faintest)):
            continue
        for start in range(k, min(k + WIDTH, size)):
            if start < done or not _above(envelope, doubt, start, CLEAR, faintest):
                continue
            # The stretch around it that stays above the half height of the least peak.
            low = done = start
            while low > 0 and _above(envelope, doubt, low, 0.45 * CLEAR, 0.45 * faintest):
                low -= 1
            while done < size - 1 and _above(envelope, doubt, done, 0.45 * CLEAR, 0.45 * faintest):
                done += 1
            done += 1
            found = _split(envelope[:size], doubt, low, done, faintest, reach, peaks, found)
    return found


@inner
def _above(envelope: np.ndarray, doubt: np.ndarray, k: int, deviations: float, least: float) -> bool:
    value = envelope[np.uint64(k)]
    return value * value > deviations**2 * doubt[np.uint64(k)] and value > least


@inner
def _apart(envelope: np.ndarray, doubt: np.ndarray, high: int, low: int) -> bool:
    top, bottom = envelope[np.uint64(high)], envelope[np.uint64(low)]
    return bottom < DIP * top and (top - bottom) ** 2 > 9 * min(doubt[high], doubt[low])


@inner
def _split(
    envelope: np.ndarray,
    doubt: np.ndarray,
    start: int,
    stop: int,
    faintest: float,
    reach: Reach,
    peaks: np.ndarray,
    found: int,
) -> int:
    """Add the peaks of one stretch. Its ends count as valleys, so a peak may lie at the end of the scan."""
    left = top = right = start
    rising = True
    for k in range(start, stop + 1):
        if k < stop:
            value = envelope[np.uint64(k)]
            if not rising:
                right = k if value < envelope[np.uint64(right)] else right
            elif value > envelope[np.uint64(top)]:
                top = k
            elif _apart(envelope, doubt, top, k):
                rising, right = False, k
        elif rising:
            right = k - 1
        if k == stop or (not rising and _apart(envelope, doubt, k, right)):
            if _above(envelope, doubt, top, CLEAR, faintest) and not _ripple(envelope, top, reach):
                found = _insert(peaks, found, _centre(envelope, top, left, right), envelope[top])
            rising, left, top = True, right, k
    return found


@outer
def _centre(envelope: np.ndarray, top: int, left: int, right: int) -> float:
    """The centroid of the part of a peak above half its height, or above its higher valley."""
    floor = max(0.5 * envelope[top], envelope[left], envelope[right])
    low = high = top
    while low > left and envelope[low - 1] > floor:
        low -= 1
    while high < right and envelope[high + 1] > floor:
        high += 1
    mass = moment = 0.0
    for k in range(low, high + 1):
        weight = envelope[k] - floor
        mass, moment = mass + weight, moment + weight * (k - top)
    return top + moment / mass if mass > 0 else float(top)


@inner
def _ripple(envelope: np.ndarray, top: int, reach: Reach) -> bool:
    """Whether a peak is too close to a higher one, or small enough to be the smoother's ringing beside it."""
    for span, share in (reach.ringing, RINGING), (reach.resolved, 1.0):
        for k in range(max(top - span, 0), min(top + span, len(envelope)), 1 + span // 16):
            if envelope[k] * share > envelope[top]:
                return True
    return False


@inner
def _insert(peaks: np.ndarray, found: int, position: float, height: float) -> int:
    if found == len(peaks):
        lowest = 0
        for k in range(found):
            lowest = k if peaks[k, 1] < peaks[lowest, 1] else lowest
        if not found or height < peaks[lowest, 1]:
            return found
        found -= 1
        for k in range(lowest, found):
            peaks[k, 0], peaks[k, 1] = peaks[k + 1, 0], peaks[k + 1, 1]
    peaks[found, 0], peaks[found, 1] = position, height
    return found + 1
