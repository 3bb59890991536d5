"""The bounded fit of the noise model to points of an Allan curve, and its profile intervals.

An Allan variance v with ν degrees of freedom and the mean μ is a scaled χ² variable, so the fit
minimises the deviance Σ ν (v/μ - 1 - ln(v/μ)). That is a weighted fit whose weights come from the
model and not from the noisy points, and it allows for the skew of the points at long τ.

The model's `values` are the five powers, then a variance and the logarithm of a correlation time for
each Gauss-Markov term. `bounds` holds the lowest and the highest of each, and equal bounds fix a value.
"""

import math

import numpy as np

from .._jit import kernel, step
from ._model import HUMPS, POWERS, VALUES, B, K, N, R, hump

POINT = np.dtype(
    [
        ("factor", "f8"),
        ("variance", "f8"),
        ("design", "f8", POWERS),  # the variance for a unit of each power
        ("lines", "f8"),  # the variance that spectral lines explain
        ("lines_error", "f8"),  # and its standard deviation
        ("terms", "f8"),
        ("doubt", "f8"),
        ("dof", "f8"),
        ("octave", "i8"),
        ("signal", "i8"),  # the errors of different signals are independent
    ]
)
THRESHOLD = 5.4
"""The rise in deviance that bounds a 95% interval. The textbook value covers only about 89% in
simulations with absent terms, as those can err upwards only and so push their neighbours about."""
TEXTBOOK = 3.84
"""It holds for the lower limits of K and R, which are seldom overestimated."""
CAUTIOUS = 8.0, 11.0
"""For the upper limits of B and of K, from gyros drawn at random. They rest on the last few points, which
are often low together."""
OUTLIER = 3.5
"""In standard deviations."""
FEWEST_POINTS = 4
_SETTLED = 1e-3
"""A gain in deviance that is not worth another step."""


@step()
def _expect(points: np.ndarray, values: np.ndarray, means: np.ndarray, slopes: np.ndarray) -> float:
    """Fill in the model's variances and their derivatives by the values. Returns the deviance."""
    deviance = 0.0
    for a in range(len(points)):
        point = points[a]
        mean = point.lines
        for i in range(POWERS):
            slopes[a, i] = point.design[i]
            mean += point.design[i] * values[i]
        for i in HUMPS:
            shape, shift = hump(point.factor, values[i + 1]) if values[i + 1] else (0.0, 0.0)
            slopes[a, i], slopes[a, i + 1] = shape, shift * values[i]
            mean += shape * values[i]
        if not mean > 0:
            return math.inf
        means[a], ratio = mean, point.variance / mean
        deviance += point.dof * (ratio - 1 - math.log(ratio))
    return deviance


@step()
def _score(
    points: np.ndarray, means: np.ndarray, slopes: np.ndarray, free: np.ndarray, inverse: np.ndarray
) -> float:
    """The scoring step in the `free` values. Returns the gain that it promises.

    `inverse` gets the inverse of the information, with the step and the gradient as two more rows.
    """
    size = VALUES
    while size and not free[size - 1]:
        size -= 1
    step, gradient = inverse[VALUES], inverse[VALUES + 1]
    for i in range(VALUES + 2):
        for j in range(VALUES):
            inverse[i, j] = 0.0
    for a in range(len(points)):
        weight = points[a].dof / (2 * means[a] * means[a])
        for i in range(size):
            if free[i]:
                gradient[i] += weight * slopes[a, i] * (points[a].variance - means[a])
                for j in range(i + 1):
                    inverse[i, j] += weight * slopes[a, i] * slopes[a, j]
    for i in range(size):
        inverse[i, i] *= 1 + 1e-11
        for j in range(i):
            inverse[i, j] = inverse[j, i] = inverse[i, j] * free[j]
    for pivot in range(size):  # Gauss-Jordan elimination, in place
        scale = 1 / inverse[pivot, pivot] if inverse[pivot, pivot] > 0 else 0.0
        inverse[pivot, pivot] = 1.0
        for j in range(size):
            inverse[pivot, j] *= scale
        for i in range(size):
            if i != pivot and free[i] and free[pivot]:
                factor, inverse[i, pivot] = inverse[i, pivot], 0.0
                for j in range(size):
                    inverse[i, j] -= factor * inverse[pivot, j]
    gain = 0.0
    for i in range(size):
        for j in range(size):
            step[i] += inverse[i, j] * gradient[j]
        gain += step[i] * gradient[i]
    return gain


@step()
def _start(points: np.ndarray, values: np.ndarray, bounds: np.ndarray) -> None:
    """Put each power that may move just under the curve."""
    for i in range(POWERS):
        if bounds[0, i] < bounds[1, i]:
            most = 0.0
            for point in points:
                most = max(most, point.design[i] / point.variance)
            values[i] = 0.5 / most if most > 0 else 0.0


@step()
def _pressing(values: np.ndarray, bounds: np.ndarray, free: np.ndarray, inverse: np.ndarray) -> int:
    """The free value that most wants to cross the bound that it is at, or -1."""
    worst, most = -1, 0.0
    for i in range(VALUES):
        change = inverse[VALUES, i]
        if free[i] and change and values[i] == bounds[int(change > 0), i]:
            push = change * change / inverse[i, i] + 1e12 * (change * inverse[VALUES + 1, i] >= 0)
            if push > most:
                worst, most = i, push
    return worst


@kernel()
def minimise(points: np.ndarray, values: np.ndarray, bounds: np.ndarray) -> float:
    """Improve the values in place, by Fisher scoring. Returns the deviance."""
    room, free = np.empty((len(points) + VALUES + 3, VALUES)), np.empty(VALUES, np.bool_)
    slopes, inverse, trial = room[: len(points)], room[len(points) : -1], room[-1]
    means, step = np.empty(len(points)), inverse[VALUES]
    deviance = _expect(points, values, means, slopes)
    if deviance == math.inf:
        _start(points, values, bounds)
        deviance = _expect(points, values, means, slopes)
    for _ in range(60 if deviance < math.inf else 0):
        for i in range(VALUES):
            pull = 1.0
            if values[i] == bounds[0, i]:
                pull = 0.0
                for a in range(len(points)):
                    pull += points[a].dof * slopes[a, i] * (points[a].variance - means[a]) / means[a] ** 2
            free[i] = bounds[0, i] < bounds[1, i] and pull > 0
        gain = 0.0
        for _ in range(VALUES + 1):
            gain = _score(points, means, slopes, free, inverse)
            held = _pressing(values, bounds, free, inverse)
            if held < 0:
                break
            free[held] = False
        if not gain > _SETTLED:
            break
        length = 1.0
        for i in range(VALUES):
            if step[i]:
                length = min(length, (bounds[int(step[i] > 0), i] - values[i]) / step[i])
        for i in HUMPS:
            length = min(length, 1 / abs(step[i + 1]))  # a correlation time changes at most e-fold
        lower = math.inf
        for _ in range(30):
            for i in range(VALUES):
                trial[i] = values[i] + length * step[i]
                bound = bounds[int(step[i] > 0), i]
                if abs(trial[i] - bound) < 1e-12 * abs(values[i]):
                    trial[i] = bound
            lower = _expect(points, trial, means, slopes)
            if lower <= deviance + 1e-9:
                break
            length /= 2
        if not lower <= deviance + 1e-9:
            break
        deviance = lower
        for i in range(VALUES):
            values[i] = trial[i]
    return deviance


@kernel()
def explains(points: np.ndarray, values: np.ndarray) -> bool:
    """Whether no residual is an outlier, and they are not too large together."""
    means, total = np.empty(len(points)), 0.0
    if _expect(points, values, means, np.empty((len(points), VALUES))) == math.inf:
        return False
    for a in range(len(points)):
        spread = 2 / (9 * points[a].dof)
        # The cube root makes a χ² variable nearly normal.
        square = ((points[a].variance / means[a]) ** (1 / 3) - 1 + spread) ** 2 / spread
        total += square if square < OUTLIER**2 else math.inf
    return total < OUTLIER**2 + 1.5 * (len(points) - FEWEST_POINTS)


@kernel()
def weigh(points: np.ndarray, values: np.ndarray, scatter: np.ndarray, tolerance: float) -> np.ndarray:
    """The points' relative covariance under these values. Their degrees of freedom are set from it.

    A Gauss-Markov term scatters like rate random walk before its hump, and like white noise after it.
    """
    count = len(points)
    covariance, shares = np.empty((count, count)), np.empty((count, R))
    for a in range(count):
        point, share, mean = points[a], shares[a], 0.0
        for i in range(R):
            share[i] = max(values[i], 0.0)
        for i in HUMPS:
            if values[i]:
                ratio = point.factor * math.exp(-values[i + 1])
                variance = values[i] * hump(point.factor, values[i + 1])[0] / (ratio + 2)
                share[N] += variance * ratio / point.design[N]
                share[K] += variance * 2 / point.design[K]
        for i in range(R):
            mean += share[i] * point.design[i]
        if not mean:
            share[N], mean = 1.0, point.design[N]
        for i in range(R):
            share[i] = math.sqrt(share[i] / abs(mean))
        for b in range(a + 1):
            other, total = points[b], 0.0
            if other.signal == point.signal:
                products = scatter[point.signal, point.octave, other.octave]
                for i in range(R):
                    for j in range(R):
                        total += share[i] * shares[b, i] * share[j] * shares[b, j] * products[i, j]
            # Half a factor more accounts for the ends of a short record, as in Greenhall's formulas.
            total /= max(point.terms + point.factor / 2, other.terms + other.factor / 2)
            lines = min(point.lines_error / point.variance, 1) * min(other.lines_error / other.variance, 1)
            covariance[a, b] = covariance[b, a] = total + lines * (1 if a == b else 0.5)
        covariance[a, a] += point.doubt + tolerance**2
        point.dof = 2 / covariance[a, a]
    return covariance


@kernel()
def spread(
    points: np.ndarray, values: np.ndarray, bounds: np.ndarray, covariance: np.ndarray, term: int
) -> tuple[float, float, float]:
    """The deviance, one value's variance, and the ratio of that to what the deviance implies.

    The deviance takes the points as independent, which they are not, so its rises are to be divided by
    that ratio. A neighbouring power that is at zero may come into play, and the worse case counts.
    """
    count = len(points)
    means, influence, free = np.empty(count), np.empty(count), np.empty(VALUES, np.bool_)
    slopes, inverse = np.empty((count, VALUES)), np.empty((VALUES + 2, VALUES))
    deviance, variance, ratio = _expect(points, values, means, slopes), 0.0, 0.0
    for reach in range(1 if term < POWERS else 0, -1, -1):
        for i in range(VALUES):
            near = i == term or (abs(i - term) <= reach and i < POWERS)
            free[i] = near or (values[i] != 0 and bounds[0, i] < bounds[1, i])
        _score(points, means, slopes, free, inverse)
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


@kernel()
def interval(
    points: np.ndarray, values: np.ndarray, bounds: np.ndarray, covariance: np.ndarray, term: int
) -> tuple[float, float]:
    """The 95% interval of one value, with the others fitted anew at each trial."""
    least, variance, scale = spread(points, values, bounds, covariance, term)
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
def add_hump(points: np.ndarray, values: np.ndarray, bounds: np.ndarray, at: int) -> float:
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
