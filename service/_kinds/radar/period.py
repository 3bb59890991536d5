"""Finds the scan period of a feed that has no scan numbers, from how its plots recur.

A target's nearest earlier plot is nearly always its own from one scan before, so the time back to the
nearest earlier plot has a sharp peak at the period. This needs neither azimuths nor a turning antenna.
"""

from typing import NamedTuple

import numpy as np

from .settings import PERIODS_S

QUERIES = 160
TOLERANCE = 0.02
MAX_SAMPLE = 12_000


class Rhythm(NamedTuple):
    period_s: float
    snapshots: bool
    """Whether all plots of a scan have one time."""


def find(points: np.ndarray, max_speed: float, guess: bool = False) -> Rhythm | None:
    """`points` has rows of time, x and y. Returns None if they do not show it yet, unless told to `guess`."""
    time, x, y = points[np.argsort(points[:, 0], kind="stable"), :3].T
    times = np.unique(time)
    span = times[-1] - times[0]
    if len(times) < 3:
        return _checked(span or 1.0, len(time) > len(times)) if guess else None
    later = np.flatnonzero(time >= times[0] + 0.4 * span)
    queries = later[:: -(-len(later) // QUERIES)]
    lags, steps = [], []
    for some in np.array_split(queries, 1 + len(queries) * len(time) // 50_000):
        lag = time[some, None] - time
        squared = (x[some, None] - x) ** 2 + (y[some, None] - y) ** 2
        squared[(lag <= 0) | (squared > (max_speed * lag) ** 2)] = np.inf
        # A target at rest is as near to all its earlier plots. The factor prefers the newest.
        nearest = ((squared + 1e-6) * np.maximum(lag, 1e-9)).argmin(axis=1)
        found = np.isfinite(squared[np.arange(len(some)), nearest])
        lags.append((time[some] - time[nearest])[found])
        steps.append((np.searchsorted(times, time[some]) - np.searchsorted(times, time[nearest]))[found])
    lag, step = np.sort(np.concatenate(lags)), np.concatenate(steps)

    grouped = len(time) >= 1.3 * len(times)
    usual = float(np.median(np.diff(times)))
    if grouped and np.count_nonzero(step == 1) >= max(2, 0.3 * len(queries)):
        return _checked(usual, True)
    if len(lag):
        support = _near(lag, lag, TOLERANCE)
        peak = float(lag[support.argmax()])
        for parts in (4, 3, 2):
            if _near(lag, peak / parts, TOLERANCE) >= max(2, 0.4 * support.max()):
                peak /= parts
                break
        count = _near(lag, peak, TOLERANCE)
        around = _near(lag, peak, 15 * TOLERANCE) - count
        clear = count >= max(2, 0.6 * len(queries)) or count >= max(8, 0.5 * around)
        if clear and span >= 1.9 * peak:
            return _checked(float(np.median(lag[abs(lag - peak) <= TOLERANCE * peak])), False)
    if np.count_nonzero(step == 1) >= max(8, 0.8 * len(queries)):
        return _checked(usual, True)  # one target, at uneven times
    if not guess:
        return None
    if len(time) >= 3 * len(times) or not len(lag):
        return _checked(usual, grouped)
    return _checked(float(np.median(lag)), False)


def alike(period: float, other: float) -> bool:
    return abs(period / other - 1) <= 0.1


class Review:
    """Checks the period against new plots, at intervals that grow to 128 scans."""

    saved = ("_sample", "_wait", "_reviews", "_size", "_scans", "_doubt")

    def __init__(self, max_speed: float) -> None:
        self._max_speed = max_speed
        self._sample = np.zeros((0, 3))
        self._wait = self._reviews = self._size = self._scans = 0.0
        self._doubt: float | None = None

    def see(self, points: np.ndarray, scans: float, period: float) -> Rhythm | None:
        """The result of a review, if one ends here. It takes two in a row to overturn `period`."""
        self._wait -= scans
        if self._wait > 0:
            return None
        sample = self._sample = np.concatenate((self._sample, points))
        self._scans += 1
        full = len(sample) >= MAX_SAMPLE or self._scans >= 200
        if not full and (len(sample) < max(self._size, 12) or sample[-1, 0] - sample[0, 0] < 3.5 * period):
            return None
        found = find(sample, self._max_speed)
        if found is None and not full:
            self._size = 1.5 * len(sample)
            return None
        self._sample, self._size, self._scans = np.zeros((0, 3)), 0.0, 0.0
        self._reviews += 1
        self._wait = 4 * 2 ** min(self._reviews, 5)
        doubt, self._doubt = self._doubt, None
        if found and not alike(found.period_s, period) and not (doubt and alike(found.period_s, doubt)):
            self._doubt, self._wait = found.period_s, 0.0
            return None
        return found


def _near(ordered: np.ndarray, centre: np.ndarray | float, share: float) -> np.ndarray:
    return np.searchsorted(ordered, centre * (1 + share)) - np.searchsorted(ordered, centre * (1 - share))


def _checked(period: float, snapshots: bool) -> Rhythm:
    return Rhythm(min(max(float(period), PERIODS_S[0]), PERIODS_S[1]), snapshots)
