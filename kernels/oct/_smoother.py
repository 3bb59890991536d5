"""The backward pass, which lets each estimate learn from the samples after it.

For the Kalman filter it is the exact Bryson-Frazier recursion. The particle filter's components are
independent random walks, whose smoother pulls each estimate toward the next.
"""

from typing import Any

import numpy as np

from .._jit import kernel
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
def _narrow_doubt(results: at.Results, row: int, variance_left: float, moved: float) -> None:
    """A phasor that has `moved` by more than its error allows has met something that is no fringe."""
    surprise = min(moved / (results.amplitude_std[row] + 1e-300), 1e3)
    factor = np.sqrt(variance_left + 0.3 * max(surprise**2 - 5, 0.0))
    results.amplitude_std[row] *= factor
    results.locked[row] &= results.amplitude[row] > 2.5 * results.amplitude_std[row]
    if results.phase_std_rad[row] < 1:
        results.phase_std_rad[row] = min(results.phase_std_rad[row] * factor, at.ANY_PHASE)


@outer
def _kalman(
    memo: np.ndarray, scales: np.ndarray, results: at.Results, low: int, high: int, last: int
) -> None:
    adjoint, unseen = NOTHING, 1.0
    for k in range(last, low - 1, -1):
        note, scale = memo[k], scales[k]
        if k < high:
            shift, i, q = corrected(note, adjoint)
            results.background[k] += shift * scale
            results.amplitude[k] = np.sqrt(i * i + q * q) * scale
            results.phase_rad[k] = at.ALMOST_TURN * first(angle(spread(q), spread(i)))
            # In the steady state, endless smoothing leaves a third of the variance.
            moved = np.sqrt((i - note[at.M_I]) ** 2 + (q - note[at.M_Q]) ** 2) * scale
            _narrow_doubt(results, k, (1 + 2 * unseen) / 3, moved)
        adjoint = step_back(note, scale, scales[k - 1], adjoint)
        if note[at.M_LINK] == 0:
            unseen = 1.0
        elif note[at.M_SURPRISE] != 0:
            unseen /= 1 + 2 * note[at.M_STEP]


@outer
def _particle(memo: np.ndarray, results: at.Results, low: int, high: int, last: int) -> None:
    amplitude = phase = pull = 0.0
    unseen = 1.0
    for k in range(last, low - 1, -1):
        own_amplitude, own_phase = results.amplitude[k], results.phase_rad[k] / at.TURN
        apart = phase - results.frequency[k] - own_phase
        amplitude = own_amplitude + pull * (amplitude - own_amplitude)
        phase = own_phase + pull * (apart - np.rint(apart))
        unseen = pull * pull * unseen if pull else 1.0
        if k < high:
            results.amplitude[k] = amplitude
            results.phase_rad[k] = at.ALMOST_TURN * (phase - np.rint(phase))
            _narrow_doubt(results, k, (1 + unseen) / 2, abs(amplitude - own_amplitude))
        pull = memo[k, at.M_LINK] / (1 + 2.5 * memo[k, at.M_STEP])


@kernel(_nrt=False)
def smooth(method: tuple, memo: at.Memo, results: at.Results, position: int, size: int) -> None:
    """Smooth the first `size` rows of the memo's results, in place. `method` is the rule and the lag.

    One backward pass serves half a lag of samples, counted from the start of the stream; `position` is
    that of the first row. So each estimate sees between half of `lag` and all of it.
    """
    rule, lag = method
    stretch = (lag + 1) // 2
    for begin in range(-(position % stretch), size, stretch):
        low, high, last = max(begin, 0), min(begin + stretch, size), min(begin + lag, len(memo.scales) - 1)
        if rule == at.KALMAN:
            _kalman(memo.notes, memo.scales, results, low, high, last)
        else:
            _particle(memo.notes, results, low, high, last)
