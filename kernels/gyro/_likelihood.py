"""The bounded fit of the noise model to points of an Allan curve.

An Allan variance v with ν degrees of freedom and the mean μ is a scaled χ² variable, so the fit
minimises the deviance Σ ν (v/μ - 1 - ln(v/μ)). That is a weighted fit whose weights come from the
model and not from the noisy points, and it allows for the skew of the points at long τ.

The model's `values` are the five powers, then a variance and the logarithm of a correlation time for
each Gauss-Markov term. `bounds` holds the lowest and the highest of each, and equal bounds fix a value.
"""

import math

import numpy as np

from .._eights import merged, outer
from .._jit import kernel
from ._model import HUMPS, POWERS, VALUES, WHITE, K, N, Q, R, hump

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
OUTLIER = 3.5
"""In standard deviations."""
FEWEST_POINTS = 4
_SETTLED = 1e-3
"""A gain in deviance that is not worth another step."""


@outer
def expect(points: np.ndarray, values: np.ndarray, means: np.ndarray, slopes: np.ndarray) -> float:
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


@outer
def score(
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


@kernel(_nrt=False)
def tabulate(
    factors: np.ndarray,
    variance: np.ndarray,
    terms: np.ndarray,
    doubt: np.ndarray,
    first: int,
    last: int,
    design: np.ndarray,
    signal: int,
    points: np.ndarray,
    count: int,
) -> int:
    """Add a curve's octave points between two factors to the first `count` points. Returns the new count."""
    for a in range(len(factors)):
        if factors[a] & (factors[a] - 1) == 0 and first <= factors[a] <= last and variance[a] > 0:
            point, count = points[count], count + 1
            point.factor, point.variance, point.terms, point.doubt = (
                factors[a],
                variance[a],
                terms[a],
                doubt[a],
            )
            point.octave, point.signal = math.frexp(float(factors[a]))[1] - 1, signal
            for i in range(POWERS):
                point.design[i] = design[signal, point.octave, i]
    return count


@merged
def _start(points: np.ndarray, values: np.ndarray, bounds: np.ndarray) -> None:
    """Put each power that may move just under the curve."""
    for i in range(POWERS):
        if bounds[0, i] < bounds[1, i]:
            most = 0.0
            for point in points:
                most = max(most, point.design[i] / point.variance)
            values[i] = 0.5 / most if most > 0 else 0.0


@merged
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
    deviance = expect(points, values, means, slopes)
    if deviance == math.inf:
        _start(points, values, bounds)
        deviance = expect(points, values, means, slopes)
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
            gain = score(points, means, slopes, free, inverse)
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
            lower = expect(points, trial, means, slopes)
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
    if expect(points, values, means, np.empty((len(points), VALUES))) == math.inf:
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
                    for j in range(R if share[i] else 0):
                        total += share[i] * shares[b, i] * share[j] * shares[b, j] * products[i, j]
            # Half a factor more accounts for the ends of a short record, as in Greenhall's formulas.
            total /= max(point.terms + point.factor / 2, other.terms + other.factor / 2)
            lines = min(point.lines_error / point.variance, 1) * min(other.lines_error / other.variance, 1)
            covariance[a, b] = covariance[b, a] = total + lines * (1 if a == b else 0.5)
        covariance[a, a] += point.doubt + tolerance**2
        point.dof = 2 / covariance[a, a]
    return covariance


@kernel()
def solve(
    points: np.ndarray, scatter: np.ndarray, tolerance: float, bounds: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Improve the values in place. Returns the points' covariance, as the two depend on each other, and
    whether the values explain the points."""
    mix, design, covariance = np.empty(VALUES), points[-1].design, np.empty((0, 0))
    for turn in range(2):
        for i in range(VALUES):
            mix[i] = values[i] if turn else WHITE[i]
        # Quantization noise alone scatters very little. So the weights assume at least as much
        # random walk as could hide in the last point, lest they rule out what is merely not seen yet.
        mix[N] = max(mix[N], 0.5 * design[Q] * mix[Q] / design[N])
        covariance = weigh(points, mix, scatter, tolerance)
        minimise(points, values, bounds)
    return covariance, explains(points, values)
