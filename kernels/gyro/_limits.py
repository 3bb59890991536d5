"""The confidence limits of a curve's points, which are scaled χ² variables."""

import math
from statistics import NormalDist

import numpy as np

from .._eights import merged
from .._jit import kernel
from . import _model
from ._curve import Curve
from ._model import OCTAVES, VALUES, WHITE, B, K, N, Q, R, variance_at

_LEVEL = 0.8415
"""One-sided, so that the limits enclose 68.3%."""
_SIGMAS = NormalDist().inv_cdf(_LEVEL)
_NO_FIT = np.zeros((2, VALUES))


@kernel()
def quantile(dof: float, doubt: float, level: float, sigmas: float) -> float:
    """Of a variance over its mean. `sigmas` is the normal quantile at that level."""
    half = 1 / min(2 / dof + doubt, 4)
    # The cube root of χ² is as good as normal from 200 degrees of freedom on, and a good start below.
    x = half * max(1 - 1 / (9 * half) + sigmas / math.sqrt(9 * half), 0.0) ** 3
    if not half < 100:
        return x / half
    log_gamma = math.lgamma(half)
    x = max(x, math.exp((math.log(level * half) + log_gamma) / half))
    for _ in range(20):  # Halley's method on the incomplete gamma function's series
        term = series = 1 / half
        for k in range(1, 1000):
            term *= x / (half + k)
            series += term
            if term < 1e-11 * series:
                break
        change = x * (series - level / math.exp(half * math.log(x) - x - log_gamma))
        change /= 1 - min(change * ((half - 1) / x - 1), 1) / 2
        x = max(x - change, x / 2)
        if abs(change) < 1e-4 * x:
            break
    return x / half


@merged
def _freedom(
    powers: np.ndarray, factor: int, terms: float, designs: np.ndarray, scatter: np.ndarray
) -> float:
    """The degrees of freedom of the raw signal's Allan variance at any factor."""
    most = max(powers[Q], powers[N], powers[B], powers[K])
    place, logarithm = min(math.log2(factor), len(OCTAVES) - 2), 0.0
    for octave in range(int(place), math.ceil(place) + 1):  # n times the relative variance, interpolated
        mean = total = 0.0
        for i in range(R):
            share = max(powers[i], 0.0) / most if most > 0 else WHITE[i]
            mean += share * designs[0, octave, i]
            for j in range(R if share else 0):
                other = max(powers[j], 0.0) / most if most > 0 else WHITE[j]
                total += share * other * scatter[0, octave, octave, i, j]
        logarithm += (1 - abs(place - octave)) * math.log(total / (mean * mean))
    return (2 * terms + factor) / math.exp(logarithm)


@kernel()
def _outline(
    factors: np.ndarray,
    variance: np.ndarray,
    terms: np.ndarray,
    doubt: np.ndarray,
    fit: np.ndarray,
    misfit: bool,
    designs: np.ndarray,
    scatter: np.ndarray,
) -> np.ndarray:
    rows, shown = np.empty((5, len(factors))), np.zeros((2, VALUES))
    for i in range(R):
        shown[0, i] = fit[0, i] if fit[1, i] > 0 else 0.0
    for a in range(len(factors)):
        dof = math.inf
        for guess in range(1 + misfit):  # The second is white noise.
            dof = min(dof, _freedom(shown[guess], factors[a], terms[a], designs, scatter))
        rows[0, a], rows[4, a] = math.sqrt(variance[a]), dof
        rows[1, a] = math.sqrt(variance[a] / quantile(dof, doubt[a], _LEVEL, _SIGMAS))
        rows[2, a] = math.sqrt(variance[a] / quantile(dof, doubt[a], 1 - _LEVEL, -_SIGMAS))
        rows[3, a] = math.sqrt(max(variance_at(float(factors[a]), fit[0]), 0.0))
    return rows


def outline(points: Curve, fit: np.ndarray | None, misfit: bool) -> np.ndarray:
    """Rows of the deviation, its two limits, the model's deviation and the degrees of freedom.

    `fit` has a row of the model's values and one of their lower limits. The noises that it shows set the
    degrees of freedom. After a misfit those are at most what white noise has.
    """
    return _outline(*points, _NO_FIT if fit is None else fit, misfit, *_model.raw())


def highest(points: Curve, dof: np.ndarray) -> np.ndarray:
    """The variances' upper limits, at 99%."""
    sigmas = NormalDist().inv_cdf(0.01)
    return points.variance / [quantile(*each, 0.01, sigmas) for each in zip(dof, points.doubt, strict=True)]
