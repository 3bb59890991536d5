"""Finds the scan period of a feed that has no scan numbers, from how its plots recur.

A target's nearest earlier plot is nearly always its own from one scan before, so the time back to the
nearest earlier plot has a sharp peak at the period. This needs neither azimuths nor a turning antenna.
"""

import math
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


def find(points: np.ndarray, max_speed: float | None, guess: bool = False) -> Rhythm | None:
    """`points` has rows of time, x and y. Returns None if they do not show it yet, unless told to `guess`."""
    time, x, y = points[np.argsort(points[:, 0], kind="stable"), :3].T
    times = np.unique(time)
    span = times[-1] - times[0]
    if len(times) < 3:
        return _checked(span or 1.0, len(time) > len(times)) if guess else None
    if not guess and _first_turn(time, x + 1j * y):
        return None
    later = np.flatnonzero(time >= times[0] + 0.4 * span)
    queries = later[:: -(-len(later) // QUERIES)]
    lags, steps, spread = [], [], x.var() + y.var()
    instant = 0.02 * np.quantile(np.diff(times), 0.75, method="lower")  # between targets side by side
    for some in np.array_split(queries, 1 + len(queries) * len(time) // 50_000):
        lag = time[some, None] - time
        squared = (x[some, None] - x) ** 2 + (y[some, None] - y) ** 2
        squared[(lag <= instant) | (squared > (max_speed * lag) ** 2 if max_speed else False)] = np.inf
        # A target at rest is as near to all its earlier plots. The factor prefers the newest.
        nearest = ((squared + 1e-14 * spread + 1e-100) * np.maximum(lag, span / 30)).argmin(axis=1)
        found = np.isfinite(squared[np.arange(len(some)), nearest])
        lags.append((time[some] - time[nearest])[found])
        steps.append((np.searchsorted(times, time[some]) - np.searchsorted(times, time[nearest]))[found])
    lag, step = np.sort(np.concatenate(lags)), np.concatenate(steps)

    grouped = len(time) >= 1.3 * len(times)
    usual, even = _usual_gap(np.diff(times))
    following = np.count_nonzero(step == 1) >= max(2 if even else 6, 0.3 * len(queries))
    if grouped and (following or _all_over(time, x + 1j * y)):
        return _checked(usual, True)
    if even and np.median(abs(np.diff(x + 1j * y))) < 0.02 * np.median(np.hypot(x, y)) and not grouped:
        return _checked(usual, True)  # one slow target, which is as near to any of its earlier plots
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


def _first_turn(time: np.ndarray, place: np.ndarray, most: float = 1.5) -> bool:
    """Whether a beam is still meeting new targets: they come in order of azimuth, and far apart."""
    place = place[np.unique(time, return_index=True)[1]]
    steps = np.angle(place[1:] * place[:-1].conj()) / math.tau
    slack = min(0.02, 0.1 * np.ptp(np.cumsum(steps)))
    turns = min(abs(((way * steps + slack) % 1 - slack).sum()) for way in (1, -1))
    return bool(turns < most and abs(np.diff(place)).mean() > 0.1 * abs(place).mean())


def _usual_gap(gaps: np.ndarray) -> tuple[float, bool]:
    """Also whether all gaps are whole numbers of it, as scans with no plot leave them."""
    short = float(np.quantile(gaps, 0.2, method="lower"))
    whole = np.mean(abs(gaps / short - np.round(gaps / short)) < 0.05) > 0.9 and gaps.max() < 12 * short
    return float(np.median(gaps[gaps < 1.5 * short] if whole else gaps)), bool(whole)


def _all_over(time: np.ndarray, place: np.ndarray) -> bool:
    """Whether the plots of one time lie all over the scene, where a beam's would lie in one sector."""
    same, gaps = time[1:] == time[:-1], np.diff(np.unique(time))
    if same.sum() < 8 or gaps.max() > 8 * np.median(gaps):
        return False
    _, first, group, counts = np.unique(time, return_index=True, return_inverse=True, return_counts=True)
    within = place - (np.add.reduceat(place, first) / counts)[group]
    return bool((abs(within) ** 2).sum() / same.sum() > 0.75 * place.var())


def is_overdue(points: np.ndarray) -> bool:
    """Whether plots that have waited long should have shown their period. A slow beam needs some turns."""
    time, x, y = points[np.argsort(points[:, 0], kind="stable")].T
    if len(np.unique(time)) < 6:
        return False
    return not _first_turn(time, x + 1j * y, 6)


def alike(period: float, other: float) -> bool:
    return abs(period / other - 1) <= 0.1


class Review:
    """Checks the period against new plots, at intervals that grow to 128 scans."""

    saved = ("_sample", "_wait", "_reviews", "_size", "_scans", "_doubt")

    def __init__(self, max_speed: float | None) -> None:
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
