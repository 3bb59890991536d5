"""The likelihood's profile: each value's interval, and whether a Gauss-Markov term is called for."""

import math

import numpy as np

from .._jit import kernel, step
from ._likelihood import OUTLIER, expect, minimise, score, weigh
from ._model import HUMPS, POWERS, VALUES, B, K, R

THRESHOLD = 5.4
"""The rise in deviance that bounds a 95% interval. The textbook value covers only about 89% in
simulations with absent terms, as those can err upwards only and so push their neighbours about."""
TEXTBOOK = 3.84
"""It holds for the lower limits of K and R, which are seldom overestimated."""
CAUTIOUS = 8.0, 11.0
"""For the upper limits of B and of K, from gyros drawn at random. They rest on the last few points, which
are often low together."""
SUSPECTED, SHOWN = 2.5, 8.0
"""Falls in deviance. From the first on, a Gauss-Markov term widens the other terms' intervals, and from
the second it is reported. Both were set on gyros drawn at random, for coverage and few false terms."""


@step()
def _spread(
    points: np.ndarray, values: np.ndarray, bounds: np.ndarray, covariance: np.ndarray, term: int
) -> tuple[float, float, float]:
    """The deviance, one value's variance, and the ratio of that to what the deviance implies.

    The deviance takes the points as independent, which they are not, so its rises are to be divided by
    that ratio. A neighbouring power that is at zero may come into play, and the worse case counts.
    """
    count = len(points)
    means, influence, free = np.empty(count), np.empty(count), np.empty(VALUES, np.bool_)
    slopes, inverse = np.empty((count, VALUES)), np.empty((VALUES + 2, VALUES))
    deviance, variance, ratio = expect(points, values, means, slopes), 0.0, 0.0
    for reach in range(1 if term < POWERS else 0, -1, -1):
        for i in range(VALUES):
            near = i == term or (abs(i - term) <= reach and i < POWERS)
            free[i] = near or (values[i] != 0 and bounds[0, i] < bounds[1, i])
        score(points, means, slopes, free, inverse)
        variance = 0.0
        for a in range(count):
            influence[a] = 0.0
            for i in range(VALUES):
                influence[a] += slopes[a, i] * inverse[term, i] * points[a].dof / (2 * means[a])
            for b in range(a + 1):
                variance += (2 - (a == b)) * influence[a] * influence[b] * covariance[a, b]
        if inverse[term, term] > 0:
            ratio = max(ratio, variance / inverse[term, term])
    return deviance, variance, ratio if ratio > 0 else 1.0


@step(inline="always")
def _interval(
    points: np.ndarray, values: np.ndarray, bounds: np.ndarray, covariance: np.ndarray, term: int
) -> tuple[float, float]:
    """The 95% interval of one value, with the others fitted anew at each trial."""
    least, variance, scale = _spread(points, values, bounds, covariance, term)
    trial, pinned, low, high = values.copy(), bounds.copy(), 0.0, 0.0
    for side in range(-1, 2, 2):
        limit = values[term] - max(bounds[0, term], 0.0) if side < 0 else bounds[1, term] - values[term]
        threshold = scale * THRESHOLD
        if side < 0 and K <= term <= R:
            threshold = scale * TEXTBOOK
        elif side > 0 and B <= term <= K:
            threshold = scale * CAUTIOUS[term - B]
        near, far = 0.0, math.inf
        distance = min(math.sqrt(THRESHOLD * variance), limit) if variance > 0 else limit
        for i in range(VALUES):
            trial[i] = values[i]
        for _ in range(40 if 0 < distance < math.inf else 0):
            trial[term] = pinned[0, term] = pinned[1, term] = values[term] + side * distance
            ratio = math.sqrt(max((minimise(points, trial, pinned) - least) / threshold, 1e-4))
            if (ratio < 1 and distance == limit) or near > 0.99 * far:
                break
            if abs(ratio - 1) < 0.02:
                distance = min(distance / ratio, limit)
                break
            near, far = (distance, far) if ratio < 1 else (near, distance)
            distance = min(distance / ratio ** (1.5 if far == math.inf else 1.0), limit)
            if not near < distance <= far:
                distance = (near + far) / 2
            for i in range(VALUES if ratio > 2 else 0):  # too far out to go on from
                trial[i] = values[i]
        if side < 0:
            low = values[term] - distance
        else:
            high = values[term] + distance
    return low, high


@kernel()
def intervals(
    points: np.ndarray, values: np.ndarray, bounds: np.ndarray, covariance: np.ndarray, count: int
) -> tuple[np.ndarray, bool]:
    """Rows of the values, and of the lower and the upper limits of the first `count`. If those are all the
    powers, it also says whether the slow ones are needed together."""
    found = np.zeros((3, VALUES))
    for term in range(VALUES):
        found[0, term] = values[term]
        if term < count:
            found[1, term], found[2, term] = _interval(points, values, bounds, covariance, term)
    if count < POWERS:
        return found, False
    fast, without = bounds.copy(), values.copy()
    for i in range(B, VALUES):
        fast[0, i] = fast[1, i] = without[i] = 0.0
    return found, minimise(points, without, fast) - minimise(points, values.copy(), bounds) > OUTLIER**2


@step(inline="always")
def _add_hump(points: np.ndarray, values: np.ndarray, bounds: np.ndarray, at: int) -> float:
    """Try a Gauss-Markov term in the place `at` at every octave, and keep the best. Returns the deviance."""
    start, trial, pinned, least = values.copy(), values.copy(), bounds.copy(), math.inf
    for i in HUMPS:
        pinned[0, i + 1] = pinned[1, i + 1] = values[i + 1]
    time = bounds[0, at + 1]
    while time <= bounds[1, at + 1]:
        for i in range(VALUES):
            trial[i] = start[i]
        trial[at + 1] = pinned[0, at + 1] = pinned[1, at + 1] = time
        deviance = minimise(points, trial, pinned)
        if deviance < least:
            least = deviance
            for i in range(VALUES):
                values[i] = trial[i]
        time += math.log(2)
    return minimise(points, values, bounds)


@kernel()
def next_hump(
    points: np.ndarray,
    values: np.ndarray,
    bounds: np.ndarray,
    scatter: np.ndarray,
    tolerance: float,
    times: tuple[float, float],
    at: int,
) -> tuple[float, np.ndarray, np.ndarray]:
    """How far a Gauss-Markov term in the place `at` lowers the deviance; and the values and bounds with it.

    `times` is the range of ln T. The values without it are improved in place. A small fall is rough.
    """
    points = points.copy()
    covariance = weigh(points, values, scatter, tolerance)
    before = minimise(points, values, bounds)
    trial, wider = values.copy(), bounds.copy()
    wider[0, at], wider[1, at], wider[0, at + 1], wider[1, at + 1] = 0.0, math.inf, times[0], times[1]
    fall = before if before < SUSPECTED else before - _add_hump(points, trial, wider, at)
    if fall >= SUSPECTED:
        fall /= max(_spread(points, trial, wider, covariance, at)[2], 1)
    return fall, trial, wider
