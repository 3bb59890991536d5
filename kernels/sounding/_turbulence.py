"""Turbulence: the part of a beam's profile that is not the mean wind over the site.

    profile of beam b = pointing_b · wind + eddies_b + the filter's error

An eddy spans many gates, so within one beam it looks like wind. It shows in two ways: redundant beams
disagree, and a beam departs from the line between its earlier and its later profile. Either gives a
miss m with a variance v = τ² + s², where s² is the filter's own. A step of Fisher scoring takes
m² - s² as a sample of τ², with the weight 1 / v². The samples are pooled over height and time.
"""

import math
from typing import NamedTuple

import numpy as np

from .._jit import kernel, step
from . import _averaging, _wind
from ._averaging import LAG, LEFT, MEAN, PLANES

# Rows of the evidence: weighted samples of τ², and their weights in degrees of freedom.
SAMPLES, WEIGHTS = range(2)
# An eddy of 500 m passes in this time at 4 m/s. Soundings that are closer partly see the same air.
EDDY_S = 120.0
# The constants below were set on the random scenes of tests/wind_scenes.py, for 95% coverage.
FADING = 0.9
PRIOR_WEIGHT = 0.5
# How many independent eddies a profile is taken to hold, and how many lie near one gate.
EDDIES_IN_ALL, EDDIES_NEAR = 3.0, 1.5
NEAR_SHARE = 0.12
# A miss counts up to this many times its variance: a larger one may be a front. The second is for
# the mean of a whole sounding.
MOST_SURPRISE, MOST_CHANGE = 25.0, 6.0
# The rest of the filter's variance is for bends and changes that it misses in all beams alike.
OWN_SHARE = 0.6
# How long eddies are believed to last, and the weight of that belief in soundings.
LASTING_S, LASTING_WEIGHT = 40.0, 2.0
# A variance from ν degrees of freedom is raised by this over ν, as Student's t is wider than the normal.
STUDENT = 2.2


@step(_nrt=False)
def _add(
    evidence: np.ndarray, g: int, ratio: float, own: float, level: float, usual: float, dof: float
) -> None:
    """Enter a miss whose square is `ratio` times its variance, `own + level`."""
    variance = own + level
    weight = dof * min((usual + level) / variance, 1.0) ** 2
    evidence[SAMPLES, g] += weight * (min(ratio, MOST_SURPRISE) * variance - OWN_SHARE * own)
    evidence[WEIGHTS, g] += weight


@kernel(_nrt=False)
def between_beams(
    evidence: np.ndarray,
    beams: np.ndarray,
    now: np.ndarray,
    wind: np.ndarray,
    level: np.ndarray,
    usual: float,
    dof: float,
) -> None:
    """Enter how far the beams miss the `wind` that fits them best. `now` holds values and variances."""
    for g in range(len(level)):
        w = 0.0 if math.isnan(wind[_wind.W, g]) else wind[_wind.W, g]
        squares = precision = count = 0.0
        for b in range(len(beams)):
            fitted = beams[b, 0] * wind[_wind.U, g] + beams[b, 1] * wind[_wind.V, g] + beams[b, 2] * w
            ratio = (now[0, b, g] - fitted) ** 2 / (now[1, b, g] + level[g])
            if not math.isnan(ratio):
                squares, precision, count = (
                    squares + ratio,
                    precision + 1 / (now[1, b, g] + level[g]),
                    count + 1,
                )
        if count > 3:
            own = count / precision - level[g]
            _add(evidence, g, squares / (count - 3), own, level[g], usual, dof * (count - 3))


@kernel(_nrt=False)
def between_soundings(
    evidence: np.ndarray,
    now: np.ndarray,
    past: np.ndarray,
    share: float,
    level: np.ndarray,
    usual: float,
    dof: float,
) -> None:
    """Enter how far `past[1]` misses the line from `past[0]` to `now`, `share` of the way along it."""
    spread = 1.0 + share**2 + (1.0 - share) ** 2
    for b in range(now.shape[1]):
        for g in range(len(level)):
            miss, own = past[1, 0, b, g] - share * now[0, b, g], past[1, 1, b, g] + share**2 * now[1, b, g]
            if share < 1.0:
                miss -= (1.0 - share) * past[0, 0, b, g]
                own += (1.0 - share) ** 2 * past[0, 1, b, g]
            if not math.isnan(miss + own):
                _add(evidence, g, miss * miss / (own + spread * level[g]), own / spread, level[g], usual, dof)


@kernel(_nrt=False)
def against_rest(
    evidence: np.ndarray, beams: np.ndarray, now: np.ndarray, level: np.ndarray, usual: float
) -> None:
    """Enter what a vertical beam reads. In the mean the air hardly rises, so that is mostly eddies."""
    for b in range(len(beams)):
        for g in range(len(level)):
            if abs(beams[b, 2]) > _wind.UPRIGHT and not math.isnan(now[0, b, g]):
                _add(
                    evidence,
                    g,
                    now[0, b, g] ** 2 / (now[1, b, g] + level[g]),
                    now[1, b, g],
                    level[g],
                    usual,
                    0.7,
                )


@kernel()
def pool(height: np.ndarray, evidence: np.ndarray, prior: float, prior_weight: float) -> np.ndarray:
    """Rows of τ² and of its degrees of freedom. The gates nearby lean on the whole profile."""
    gates = len(height)
    reach = max(NEAR_SHARE * (height[-1] - height[0]), 1.0)
    near, out = np.zeros((3, gates)), np.empty((2, gates))
    for way in (1, -1):
        samples = weights = count = 0.0
        for turn in range(gates):
            g = turn if way > 0 else gates - 1 - turn
            kept = math.exp(-abs(height[g] - height[g - way]) / reach) if turn else 0.0
            samples, weights = kept * samples + evidence[SAMPLES, g], kept * weights + evidence[WEIGHTS, g]
            count = kept * count + 1.0
            near[0, g], near[1, g], near[2, g] = (
                near[0, g] + samples,
                near[1, g] + weights,
                near[2, g] + count,
            )
    samples, weights = prior * prior_weight, prior_weight
    for g in range(gates):
        samples += EDDIES_IN_ALL * evidence[SAMPLES, g] / gates
        weights += EDDIES_IN_ALL * evidence[WEIGHTS, g] / gates
    overall = max(samples, prior * prior_weight) / weights
    lent = min(weights, 2.0)
    for g in range(gates):
        scale = EDDIES_NEAR / near[2, g]
        out[1, g] = scale * near[1, g] + lent
        out[0, g] = (max(scale * near[0, g], 0.0) + lent * overall) / out[1, g]
    return out


class Eddies(NamedTuple):
    turbulence: np.ndarray
    """τ at each gate."""
    allowance: np.ndarray
    """The variance that it adds to one profile."""
    mean: np.ndarray
    """Each beam's profile, averaged over the last soundings; NaN where this one has no reading."""
    remainder: np.ndarray
    """The variance that turbulence and drift add to that."""


class Turbulence:
    """Of one set of beams. `usual_m_s` is what is believed before any evidence."""

    saved = ("_height", "_labels", "_evidence", "_prior_weight", "_past", "_times", "_mean", "_changes")

    def __init__(self, usual_m_s: float, memory_s: float) -> None:
        self._prior, self._memory_s = usual_m_s**2, memory_s
        self._forget()

    def _forget(self) -> None:
        self._height, self._labels = np.empty(0), np.empty(0)
        self._evidence, self._prior_weight = np.empty((2, 0)), PRIOR_WEIGHT
        # The values and variances of two earlier soundings, and the times of the first, those and the last.
        self._past, self._times = np.empty((2, 2, 0, 0)), np.full(4, np.nan)
        # The running mean, and a weighted sum of the scatter between successive soundings, with its weight.
        self._mean, self._changes = np.empty((PLANES, 0, 0)), np.zeros(2)

    def restored(self) -> None:
        gates = len(self._height)
        shapes = {self._past.shape[2:], self._mean.shape[1:], (len(self._labels), self._evidence.shape[1])}
        if shapes != {(len(self._labels), gates)}:
            raise ValueError("its turbulence is on another grid")

    def learn(
        self, time: float, height: np.ndarray, labels: np.ndarray, beams: np.ndarray, now: np.ndarray
    ) -> Eddies:
        """Take a sounding.

        `now` has the filtered values and their variances, by beam and gate; NaN where nothing was read.
        """
        if not 0 <= time - self._times[3] < self._memory_s:
            self._forget()
        self._move(height, labels)
        first, older, newer, last = self._times.tolist()
        known = now[1][~np.isnan(now[0])]
        if len(known):
            usual = float(np.partition(known, len(known) // 2)[len(known) // 2])
            spare = len(beams) > 3
            # A young stream cannot wait for the eddies to pass.
            due = not time - newer < min(EDDY_S, (time - first) / 2)
            fresh = _fresh(time - (last if spare else newer)) if spare or due else 0.0
            self._evidence *= FADING**fresh
            self._prior_weight = max(self._prior_weight * FADING**fresh, 1e-3)
            before = self._evidence
            for _ in range(1 if time > first else 3):  # The first step starts from a mere guess.
                level, evidence = self._pool()[0], before.copy()
                if spare:
                    wind = _wind.solve(beams, now[0], np.sqrt(now[1] + level))
                    between_beams(evidence, beams, now, wind, level, usual, fresh)
                # What the beams show needs no help from the soundings, whose changes may be real.
                need = 1.0 / (1.0 + evidence[WEIGHTS].mean()) ** 2 if spare else 1.0
                if due and time > newer:
                    share = (newer - older) / (time - older) if newer > older else 1.0
                    between_soundings(evidence, now, self._past, share, level, usual, 0.5 * need * fresh)
                elif due and not spare:
                    against_rest(evidence, beams, now, level, usual)
                self._evidence = evidence
            if due:
                self._past[0], self._past[1], older, newer = self._past[1], now, newer, time
            self._times[:] = time if math.isnan(first) else first, older, newer, time
        level, dof = self._pool()
        pause_s = time - last
        lasting, needed = self._persistence(pause_s, now, float(level.mean()))
        level = level * max(needed, 1.0)
        # Only eddies that have shown between successive soundings are worth the lag of a mean.
        shown = min(needed / max(1.0 - math.exp(-pause_s / LASTING_S), 0.01), 1.0) if needed else 0.0
        _averaging.average(self._mean, beams, now, level * shown, lasting, pause_s)
        allowance, mean = level * (1.0 + STUDENT / np.maximum(dof, 1.0)), self._mean
        return Eddies(np.sqrt(level), allowance, mean[MEAN].copy(), mean[LEFT] * allowance + mean[LAG])

    def _persistence(self, pause_s: float, now: np.ndarray, level: float) -> tuple[float, float]:
        """The eddies' correlation between soundings, and the least τ² that they show, over `level`."""
        if not pause_s < _averaging.LONGEST_S:
            self._changes[:] = 0.0
            return 0.0, 0.0
        total, weight = self._changes.tolist()
        scatter = _averaging.scatter(self._mean, now)
        if not math.isnan(scatter):
            scatter = min(scatter, MOST_CHANGE * max(level, total / max(weight, 1.0)))
            self._changes[:] = total, weight = FADING * total + scatter, FADING * weight + 1.0
        needed = max(total, 0.0) / (max(weight, 1.0) * level)
        lasting = weight * max(1.0 - needed, 0.0) + LASTING_WEIGHT * math.exp(-pause_s / LASTING_S)
        return min(lasting / (weight + LASTING_WEIGHT), 0.98), needed

    def _pool(self) -> np.ndarray:
        return pool(self._height, self._evidence, self._prior, self._prior_weight)

    def _move(self, height: np.ndarray, labels: np.ndarray) -> None:
        """Carry what is known over to other gates and beams."""
        if height.tobytes() == self._height.tobytes() and labels.tobytes() == self._labels.tobytes():
            return
        evidence, past = np.zeros((2, len(height))), np.full((2, 2, len(labels), len(height)), np.nan)
        mean = np.full((PLANES, len(labels), len(height)), np.nan)
        if len(self._height):
            evidence[:] = [np.interp(height, self._height, row) for row in self._evidence]
            for new, old in np.argwhere(labels[:, None] == self._labels):
                mean[:, new] = [
                    np.interp(height, self._height, row, np.nan, np.nan) for row in self._mean[:, old]
                ]
                for at in np.ndindex(2, 2):
                    past[at][new] = np.interp(height, self._height, self._past[at][old], np.nan, np.nan)
        self._height, self._labels = height.copy(), labels.copy()
        self._evidence, self._past, self._mean = evidence, past, mean


def _fresh(lag_s: float) -> float:
    """How much of the air is new after this long."""
    return math.sqrt(lag_s / EDDY_S) if lag_s < EDDY_S else 1.0
