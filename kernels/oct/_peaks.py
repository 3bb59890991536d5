"""The reflections in one A-scan, from the fully smoothed Kalman envelope, which has no delay."""

import numpy as np

from .._lanes import inner, outer
from . import _state as at
from ._smoother import NOTHING, corrected, step_back

CLEAR = 3.5
"""A peak stands so many standard deviations of the unsmoothed amplitude above zero."""
FAINTEST = 3e-4
"""Of the highest peak: 70 dB down."""
RINGING = 0.03
DIP = 0.75
"""Between two peaks the envelope falls below this share of the lower one, and by more than noise."""


@outer
def envelope_of(memo: np.ndarray, scales: np.ndarray, envelope: np.ndarray) -> None:
    adjoint = NOTHING
    for k in range(len(memo) - 1, -1, -1):
        _, i, q = corrected(memo[k], adjoint)
        envelope[k] = np.sqrt(i * i + q * q) * scales[k]
        adjoint = step_back(memo[k], scales[k], scales[k - 1], adjoint)


@outer
def thin(envelope: np.ndarray, width: int, bins: np.ndarray) -> None:
    for k in range(len(bins)):
        highest = 0.0
        for value in envelope[k * width : (k + 1) * width]:
            highest = max(highest, value)
        bins[k] = highest


@outer
def centre(envelope: np.ndarray, top: int, left: int, right: int) -> float:
    """The centroid of the part of a peak above half its height, or above its higher valley."""
    floor = max(0.5 * envelope[top], envelope[left], envelope[right])
    low = high = top
    while low > left and envelope[low - 1] > floor:
        low -= 1
    while high < right and envelope[high + 1] > floor:
        high += 1
    mass = moment = 0.0
    for k in range(low, high + 1):
        weight = (envelope[k] - floor) / envelope[top]
        mass, moment = mass + weight, moment + weight * (k - top)
    return top + moment / mass if mass > 0 else float(top)


@inner
def _doubt(memo: np.ndarray, scales: np.ndarray, k: int) -> float:
    """The standard deviation of the unsmoothed amplitude."""
    return np.sqrt(0.5 * abs(memo[k, at.M_COVARIANCE + 5] + memo[k, at.M_COVARIANCE + 9])) * scales[k]


@inner
def _apart(envelope: np.ndarray, memo: np.ndarray, scales: np.ndarray, high: int, low: int) -> bool:
    if envelope[low] >= DIP * envelope[high]:
        return False
    return envelope[high] - envelope[low] > 1.5 * min(_doubt(memo, scales, high), _doubt(memo, scales, low))


@inner
def _ripple(envelope: np.ndarray, top: int, reach: int) -> bool:
    """Whether a peak is small enough to be the filter's ringing beside a strong one."""
    for value in envelope[max(top - reach, 0) : top + reach]:  # noqa: SIM110
        if value * RINGING > envelope[top]:
            return True
    return False


@outer
def find(envelope: np.ndarray, memo: np.ndarray, scales: np.ndarray, peaks: np.ndarray) -> int:
    """Fill the rows of `peaks` with (position, height), in order of position, and return how many there are.

    Where there are too many, the highest stay.
    """
    found = left = top = right = at.ZERO
    faintest = 0.0
    for value in envelope:
        faintest = max(faintest, FAINTEST * value)
    rising, last = True, len(envelope) - 1
    for k in range(last + 1):
        if not rising:
            right = k if envelope[k] < envelope[right] else right
        elif envelope[k] > envelope[top]:
            top = k
        elif _apart(envelope, memo, scales, top, k):
            rising, right = False, k
        if not rising and (k == last or _apart(envelope, memo, scales, k, right)):
            # The noise estimate swells inside a strong peak, so it is also read from the valley before it.
            doubt = min(_doubt(memo, scales, top), 3 * _doubt(memo, scales, left))
            clear = envelope[top] > max(CLEAR * doubt, faintest) and _apart(envelope, memo, scales, top, left)
            if clear and not _ripple(envelope, top, int(12 / memo[top, at.M_STEP])):
                found = _insert(peaks, found, centre(envelope, top, left, right), envelope[top])
            rising, left, top = True, right, k
    return found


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
