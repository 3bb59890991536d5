"""The backward pass, which lets each estimate learn from the samples after it.

For the Kalman filter it is the exact Bryson-Frazier recursion. The particle filter's components are
independent random walks, whose smoother pulls each estimate toward the next.
"""

from typing import Any

import numpy as np

from .._lanes import angle, first, inner, outer, spread
from . import _state as at

Adjoint = tuple[Any, Any, Any, Any, Any]
"""What later samples say of (B, I, Q, U, V), in units of a sample's scale."""
NOTHING: Any = (np.float32(0),) * 5


@inner
def step_back(note: np.ndarray, scale: float, earlier_scale: float, adjoint: Adjoint) -> Adjoint:
    """Add a sample's own news to its adjoint, and carry the sum to the sample before."""
    b, i, q, u, v = adjoint
    news = (note[at.M_SURPRISE] - note[0] * b - note[3] * u) - (note[1] * i + note[2] * q + note[4] * v)
    c, s = note[at.M_COS], note[at.M_SIN]
    b, i, q = b + news, c * (i + news) + s * q, c * q - s * (i + news)
    u, v = c * u + s * v + i, c * v - s * u + q
    if scale != earlier_scale:
        ratio = np.float32(scale / earlier_scale)
        b, i, q, u, v = b * ratio, i * ratio, q * ratio, u * ratio, v * ratio
    # The lower limit keeps out subnormal numbers, which are slow.
    return (b, i, q, u, v) if note[at.M_LINK] and 1e-15 < abs(u) + abs(v) < 1e12 else NOTHING


@inner
def corrected(note: np.ndarray, adjoint: Adjoint) -> tuple:
    """The change of B, and the smoothed I and Q, in units of the scale."""
    b, i, q, u, v = adjoint
    p = at.M_COVARIANCE
    return (
        note[p] * b + note[p + 1] * i + note[p + 2] * q + note[p + 3] * u + note[p + 4] * v,
        note[at.M_I]
        + note[p + 1] * b
        + note[p + 5] * i
        + note[p + 6] * q
        + note[p + 7] * u
        + note[p + 8] * v,
        note[at.M_Q]
        + note[p + 2] * b
        + note[p + 6] * i
        + note[p + 9] * q
        + note[p + 10] * u
        + note[p + 11] * v,
    )


@inner
def _narrow_doubt(results: tuple, row: int, variance_left: float) -> None:
    wide, narrow = results[0], results[1]
    factor = np.sqrt(variance_left)
    wide[at.AMPLITUDE_STD, row] *= factor
    if narrow[at.PHASE_STD, row] < 1:
        narrow[at.PHASE_STD, row] *= factor


@outer
def _kalman(
    memo: np.ndarray, scales: np.ndarray, results: tuple, row: int, low: int, high: int, last: int
) -> None:
    wide, narrow = results[0], results[1]
    adjoint, unseen = NOTHING, 1.0
    for k in range(last, low - 1, -1):
        note, scale = memo[k], scales[k]
        if k < high:
            shift, i, q = corrected(note, adjoint)
            wide[at.BACKGROUND, row + k] += shift * scale
            wide[at.AMPLITUDE, row + k] = np.sqrt(i * i + q * q) * scale
            narrow[at.PHASE, row + k] = at.ALMOST_TURN * first(angle(spread(q), spread(i)))
            # In the steady state, endless smoothing leaves a third of the variance.
            _narrow_doubt(results, row + k, (1 + 2 * unseen) / 3)
        adjoint = step_back(note, scale, scales[k - 1], adjoint)
        if note[at.M_LINK] == 0:
            unseen = 1.0
        elif note[at.M_SURPRISE] != 0:
            unseen /= 1 + 2 * note[at.M_STEP]


@outer
def _particle(memo: np.ndarray, results: tuple, row: int, low: int, high: int, last: int) -> None:
    wide, narrow = results[0], results[1]
    amplitude = phase = pull = 0.0
    unseen = 1.0
    for k in range(last, low - 1, -1):
        own_amplitude, own_phase = wide[at.AMPLITUDE, row + k], narrow[at.PHASE, row + k] / at.TURN
        apart = phase - narrow[at.FREQUENCY, row + k] - own_phase
        amplitude = own_amplitude + pull * (amplitude - own_amplitude)
        phase = own_phase + pull * (apart - np.rint(apart))
        unseen = pull * pull * unseen if pull else 1.0
        if k < high:
            wide[at.AMPLITUDE, row + k] = amplitude
            narrow[at.PHASE, row + k] = at.ALMOST_TURN * (phase - np.rint(phase))
            _narrow_doubt(results, row + k, (1 + unseen) / 2)
        pull = memo[k, at.M_LINK] / (1 + 2.5 * memo[k, at.M_STEP])


@outer
def smooth(
    rule: int,
    memo: np.ndarray,
    scales: np.ndarray,
    results: tuple,
    row: int,
    position: int,
    size: int,
    lag: int,
) -> None:
    """Smooth the first `size` rows of the memo, whose results start at `row`, in place.

    One backward pass serves half a lag of samples, counted from the start of the stream; `position` is
    that of the first row. So each estimate sees between half of `lag` and all of it.
    """
    stretch = (lag + 1) // 2
    for begin in range(-(position % stretch), size, stretch):
        low, high, last = max(begin, 0), min(begin + stretch, size), min(begin + lag, len(memo) - 1)
        if rule == at.KALMAN:
            _kalman(memo, scales, results, row, low, high, last)
        else:
            _particle(memo, results, row, low, high, last)
