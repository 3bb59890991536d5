"""Averaging eddies away, where soundings follow each other within minutes.

The filter of one beam follows eddies as it follows the wind. This running mean of its profiles weighs the
turbulence τ² against how far the mean wind drifts. With the gain K, and the correlation ρ of the eddies from
one sounding to the next, the share e of τ² left in the mean and its covariance c with the last eddy are

    e' = (1 - K)² e + K² + 2 K (1 - K) ρ c,    c' = (1 - K) ρ c + K
"""

import math

import numpy as np

from .._jit import kernel

# Planes with a row for each beam. LAG is the variance of drift not yet followed; LAST, the last profile.
MEAN, LEFT, CROSS, LAG, LAST, PLANES = range(6)
# Soundings further apart than this are not averaged, and from a fifth of it the drift grows faster.
LONGEST_S = 300.0
# The horizontal wind is taken to drift by 1 m/s in ten minutes, and the vertical wind by 0.15 m/s.
DRIFT_M2_S3, DRIFT_UP_M2_S3 = 1.0 / 600, 0.15**2 / 600
# A sounding whose squared misses are this many times their variance shows a real change.
CHANGE = 2.5
LEAST_GAIN = 0.05


@kernel(_nrt=False)
def scatter(planes: np.ndarray, now: np.ndarray) -> float:
    """Half the mean square of the change since the last profile, less the filter's share: (1 - ρ) τ²."""
    total = weights = 0.0
    for b in range(now.shape[1]):
        for g in range(now.shape[2]):
            change = now[0, b, g] - planes[LAST, b, g]
            if not math.isnan(change):
                total, weights = (
                    total + 0.5 * change * change / now[1, b, g] - 0.5,
                    weights + 1.0 / now[1, b, g],
                )
    return total / weights


@kernel(_nrt=False)
def average(
    planes: np.ndarray,
    beams: np.ndarray,
    now: np.ndarray,
    level: np.ndarray,
    lasting: float,
    pause_s: float,
) -> None:
    """Take in the values and variances `now`. Where one is NaN, the mean starts again."""
    span_s = pause_s * (1.0 + (5 * pause_s / LONGEST_S) ** 2)
    surprise = 0.0
    for measuring in range(1, -1, -1):
        squares = count = 0.0
        for b in range(len(beams)):
            up = beams[b, 2] ** 2
            drift = span_s * (DRIFT_M2_S3 * (1.0 - up) + DRIFT_UP_M2_S3 * up)
            for g in range(len(level)):
                left, cross, lag = (
                    planes[LEFT, b, g],
                    lasting * planes[CROSS, b, g],
                    planes[LAG, b, g] + drift,
                )
                miss, variance = (
                    now[0, b, g] - planes[MEAN, b, g],
                    (left + 1.0 - 2.0 * cross) * level[g] + lag,
                )
                if measuring:
                    if not math.isnan(miss + variance):
                        squares, count = squares + miss * miss / (variance + now[1, b, g]), count + 1
                    continue
                planes[LAST, b, g] = now[0, b, g]
                if math.isnan(miss + variance) or not pause_s < LONGEST_S:
                    planes[MEAN, b, g], planes[LAG, b, g] = now[0, b, g], 0.0
                    planes[LEFT, b, g] = planes[CROSS, b, g] = 1.0
                    continue
                if surprise > CHANGE:
                    lag, variance = lag + surprise * variance, (1.0 + surprise) * variance
                gain = min(max(((left - cross) * level[g] + lag) / variance, LEAST_GAIN), 1.0)
                kept = 1.0 - gain
                planes[MEAN, b, g] += gain * miss
                planes[LEFT, b, g] = kept * kept * left + gain * gain + 2.0 * gain * kept * cross
                planes[CROSS, b, g], planes[LAG, b, g] = kept * cross + gain, kept * kept * lag
        surprise = squares / max(count, 1.0)
