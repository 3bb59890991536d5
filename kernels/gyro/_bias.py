"""The running bias of a gyro at rest: a Kalman filter tuned by the fitted terms.

The state is the error of the measured angle, a bias that walks at random, and a bias for each Gauss-Markov
term. Each sample adds white noise N² to the angle, which is read with the white error Q² at the end of
each of the screen's windows. Bias instability and a ramp have no such simple form, so each enters as the
random walk that gives the averaging time which suits it best.
"""

import math

import numpy as np

from .._eights import WIDTH, inner, spread, store
from .._jit import kernel
from ._fit import Fit
from ._model import HUMPS, B, K, N, Q, R
from ._rest import CALM, DISTURBED, MEAN, MISSING
from ._screen import Windows

ANGLE, WALKING, STATES = 0, 1, 4
_UNKNOWN = 1e12
"""The variance of a bias that is not known at all, over that of the noise."""
_FILTER = np.dtype(
    [
        ("state", "f8", STATES),
        ("covariance", "f8", (STATES, STATES)),
        ("decay", "f8", STATES),  # of each bias, in a window
        ("drive", "f8", STATES),  # the variance that a window adds to it
        ("reading", "f8"),
        ("white", "f8"),
        ("flicker", "f8"),
    ]
)


@inner
def _update(
    x: np.ndarray, p: np.ndarray, s: np.void, mean: float, present: float, holes: float, size: int
) -> None:
    """Integrate the biases into the angle, and read it."""
    x[ANGLE] -= present * mean
    for i in range(WALKING, size):
        x[ANGLE] += present * x[i]
        p[ANGLE, ANGLE] += present * p[ANGLE, i]
        for j in range(WALKING, size):
            p[ANGLE, i] += present * p[j, i]
        p[ANGLE, ANGLE] += present * p[ANGLE, i]
    p[ANGLE, ANGLE] += present * s["white"] + 2 * holes * s["reading"]
    inverse = 1 / (p[ANGLE, ANGLE] + s["reading"])
    for i in range(WALKING, size):
        gain = p[ANGLE, i] * inverse
        x[i] -= gain * x[ANGLE]
        for j in range(WALKING, size):
            p[i, j] -= gain * p[ANGLE, j]
    x[ANGLE] *= s["reading"] * inverse
    for i in range(size):
        p[ANGLE, i] *= s["reading"] * inverse


@inner
def _fill(row: np.ndarray, start: int, stop: int, value: float) -> None:
    if stop - start < WIDTH:
        for i in range(start, stop):
            row[i] = value
        return
    for i in range(start, stop - WIDTH, WIDTH):
        store(row, i, spread(value))
    store(row, stop - WIDTH, spread(value))


@inner
def _walk(
    windows: np.ndarray,
    verdicts: np.ndarray,
    at: int,
    axis: int,
    window: int,
    s: np.void,
    row: np.ndarray,
    start: int,
) -> int:
    """The usual case, in registers: no Gauss-Markov term, and calm, whole windows. Returns their end."""
    x, p, reading, white = s["state"], s["covariance"], s["reading"], window * s["white"]
    angle, bias, drive = x[ANGLE], x[WALKING], s["drive"][WALKING]
    aa, ab, bb = p[ANGLE, ANGLE], p[ANGLE, WALKING], p[WALKING, WALKING]
    while at < len(windows) and verdicts[at] == CALM and not windows[at, axis, MISSING]:
        bb += drive
        angle += window * (bias - windows[at, axis, MEAN])
        aa, ab = (aa + white) + (2 * window * ab + window * window * bb), ab + window * bb
        inverse = 1 / (aa + reading)
        bias, bb = bias - ab * inverse * angle, bb - ab * ab * inverse
        angle, aa, ab = angle * reading * inverse, aa * reading * inverse, ab * reading * inverse
        _fill(row, start, min(start + window, len(row)), bias)
        at, start = at + 1, start + window
    x[ANGLE], x[WALKING], p[ANGLE, ANGLE], p[ANGLE, WALKING], p[WALKING, WALKING] = angle, bias, aa, ab, bb
    return at


@kernel(_nrt=False)
def _filter(
    windows: np.ndarray,
    verdicts: np.ndarray,
    window: int,
    partial: int,
    filters: np.ndarray,
    out: np.ndarray,
    first: int,
    count: int,
) -> None:
    """A range of `out` gets the bias at each sample. The first window had `partial` samples before them."""
    for axis in range(len(filters)):
        s, row, at = filters[axis], out[axis, first : first + count], 0
        x, p, decay, drive = s.state, s.covariance, s.decay, s.drive
        size, before = STATES if drive[2] else 2, window - partial - 1
        _fill(row, 0, min(before, count), x[1] + x[2] + x[3])
        while True:
            if size == 2:
                at = _walk(windows, verdicts, at, axis, window, s, row, before + at * window)
            if at == len(windows):
                break
            mean, missing = windows[at, axis, MEAN], windows[at, axis, MISSING]
            for i in range(WALKING, size):
                x[i] *= decay[i]
                p[ANGLE, i] *= decay[i]
                for j in range(WALKING, size):
                    p[i, j] *= decay[i] * decay[j]
                p[i, i] += drive[i]
            if verdicts[at] == CALM and mean == mean:
                _update(x, p, s, mean, window - missing, min(missing, window - missing), size)
            else:  # The angle that lost samples carried is gone, so the next window starts a new angle.
                for i in range(size):
                    p[ANGLE, i] = 0.0
                x[ANGLE], p[ANGLE, ANGLE] = 0.0, s.reading
                if verdicts[at] > DISTURBED:
                    p[WALKING, WALKING] = _UNKNOWN * (s.white + s.reading) / window
            start, at = before + at * window, at + 1
            _fill(row, start, min(start + window, count), x[1] + x[2] + x[3])


@kernel(_nrt=False)
def _tune(filters: np.ndarray, axis: int, fit: np.ndarray, window: int) -> None:
    """The upper bound of N stands in for it while it is not seen."""
    s, values = filters[axis], fit[0]
    white = max(values[N], fit[2, N] / 8, 1e-60)
    flicker, ramp = values[B] ** 2 / (2 * white), (4 * white * values[R] ** 2) ** (1 / 3)
    s.reading, s.white, s.flicker = max(values[Q], 0.0), white, values[B]
    x, p, decay, drive = s.state, s.covariance, s.decay, s.drive
    drive[WALKING] = window * (values[K] + min(flicker, values[B]) + ramp)
    one, other = HUMPS
    if not values[one] or (values[other] and values[other + 1] > values[one + 1]):
        one, other = other, one  # The slower comes first.
    for i in range(WALKING + 1, STATES):
        at = one if i == WALKING + 1 else other
        time, variance = math.exp(values[at + 1]) if values[at] else 1.0, values[at]
        if drive[i] and not variance:  # The walking bias takes over what this one held.
            x[WALKING], x[i] = x[WALKING] + x[i], 0.0
            for j in range(STATES):
                p[j, WALKING], p[j, i] = p[j, WALKING] + p[j, i], 0.0
            for j in range(STATES):
                p[WALKING, j], p[i, j] = p[WALKING, j] + p[i, j], 0.0
        elif variance and not drive[i]:  # Their sum is known as well as before, but not its shares.
            p[i, i], p[WALKING, i], p[i, WALKING] = variance, -variance, -variance
            p[WALKING, WALKING] += variance
        decay[i] = math.exp(-window / time)
        drive[i] = variance * -math.expm1(-2 * window / time)


@kernel(_nrt=False)
def _estimate(filters: np.ndarray, axis: int) -> tuple[float, float]:
    s, bias, variance = filters[axis], 0.0, 0.0
    for i in range(WALKING, STATES):
        bias += s.state[i]
        for j in range(WALKING, STATES):
            variance += s.covariance[i, j]
    return bias, math.sqrt(max(variance, 0.0) + s.flicker)


class Bias:
    """Until it is tuned, it takes the noise as white with the given variances: a running mean."""

    saved = ("_filters",)

    def __init__(self, variances: np.ndarray, window: int) -> None:
        self._window, self._filters = window, np.zeros(len(variances), _FILTER)
        self._filters["white"] = np.maximum(variances, 1e-60)
        self._filters["decay"][:, WALKING] = 1
        self._filters["covariance"][:, WALKING, WALKING] = 1e4 * self._filters["white"]

    def add(self, windows: Windows, partial: int, out: np.ndarray, first: int, count: int) -> None:
        """Write the bias at each sample that completed these windows to a range of (axes, samples)."""
        _filter(*windows, self._window, partial, self._filters, out, first, count)

    def coast(self, samples: int) -> None:
        for s in self._filters:
            windows, decay, p = samples / self._window, s["decay"], s["covariance"]
            kept = np.where(decay > 0, decay**windows, 0)
            spans = np.divide(1 - kept**2, 1 - decay**2, out=np.full(STATES, windows), where=decay < 1)
            s["state"] *= kept
            p[:] = p * np.outer(kept, kept) + np.diag(s["drive"] * spans)
            p[ANGLE, ANGLE] = s["reading"]

    def tune(self, axis: int, fit: Fit) -> None:
        _tune(self._filters, axis, fit.table, self._window)

    def estimate(self, axis: int) -> tuple[float, float]:
        """The bias and its standard deviation."""
        return _estimate(self._filters, axis)
