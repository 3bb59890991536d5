"""The running bias of a gyro at rest: a Kalman filter tuned by the fitted terms.

The state is the error of the measured angle, a bias that walks at random, and a bias for each Gauss-Markov
term. Each sample adds white noise N² to the angle, which is read with the white error Q² at the end of
each of the screen's windows. Bias instability and a ramp have no such simple form, so each enters as the
random walk that gives the averaging time which suits it best.
"""

import math

import numpy as np

from .._jit import kernel, step
from ._fit import Fit
from ._model import B, K, N, Q, R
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


@step()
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


@kernel()
def _filter(
    windows: np.ndarray, verdicts: np.ndarray, window: int, partial: int, filters: np.ndarray, out: np.ndarray
) -> None:
    """`out` gets the bias at each sample. The first window had `partial` samples before them."""
    for axis in range(len(filters)):
        s, row, start = filters[axis], out[axis], 0
        x, p, decay, drive = s.state, s.covariance, s.decay, s.drive
        size = STATES if drive[2] else 2
        for at in range(len(windows) + 1):
            stop = min((at + 1) * window - partial - 1, len(row)) if at < len(windows) else len(row)
            bias = x[1] + x[2] + x[3]
            for i in range(start, stop):
                row[np.uint64(i)] = bias
            if at == len(windows):
                break
            start, mean, missing = stop, windows[at, axis, MEAN], windows[at, axis, MISSING]
            for i in range(WALKING, size):
                x[i] *= decay[i]
                p[ANGLE, i] *= decay[i]
                for j in range(WALKING, size):
                    p[i, j] *= decay[i] * decay[j]
                p[i, i] += drive[i]
            if verdicts[at] == CALM and mean == mean:
                _update(x, p, s, mean, window - missing, min(missing, window - missing), size)
                continue
            # The angle that lost samples carried is gone, so the next window starts a new angle.
            for i in range(size):
                p[ANGLE, i] = 0.0
            x[ANGLE], p[ANGLE, ANGLE] = 0.0, s.reading
            if verdicts[at] > DISTURBED:
                p[WALKING, WALKING] = _UNKNOWN * (s.white + s.reading) / window


class Bias:
    """Until it is tuned, it takes the noise as white with the given variances: a running mean."""

    saved = ("_filters",)

    def __init__(self, variances: np.ndarray, window: int) -> None:
        self._window, self._filters = window, np.zeros(len(variances), _FILTER)
        self._filters["white"] = np.maximum(variances, 1e-60)
        self._filters["decay"][:, WALKING] = 1
        self._filters["covariance"][:, WALKING, WALKING] = 1e4 * self._filters["white"]

    def add(self, windows: Windows, partial: int, samples: int) -> np.ndarray:
        """The bias at each of the samples that completed these windows, as (axes, samples)."""
        out = np.empty((len(self._filters), samples))
        _filter(*windows, self._window, partial, self._filters, out)
        return out

    def coast(self, samples: int) -> None:
        for s in self._filters:
            windows, decay, p = samples / self._window, s["decay"], s["covariance"]
            kept = np.where(decay > 0, decay**windows, 0)
            spans = np.divide(1 - kept**2, 1 - decay**2, out=np.full(STATES, windows), where=decay < 1)
            s["state"] *= kept
            p[:] = p * np.outer(kept, kept) + np.diag(s["drive"] * spans)
            p[ANGLE, ANGLE] = s["reading"]

    def tune(self, axis: int, fit: Fit) -> None:
        """The upper bound of N stands in for it while it is not seen."""
        s, values = self._filters[axis], fit.values.tolist()
        white = max(values[N], fit.high[N] / 8, 1e-60)
        flicker, ramp = values[B] ** 2 / (2 * white), (4 * white * values[R] ** 2) ** (1 / 3)
        s["reading"], s["white"], s["flicker"] = max(values[Q], 0), white, values[B]
        x, p, decay, drive = s["state"], s["covariance"], s["decay"], s["drive"]
        drive[WALKING] = self._window * (values[K] + min(flicker, values[B]) + ramp)
        humps = sorted(((math.exp(values[at + 1]), values[at]) for at in fit.humps_used), reverse=True)
        for i in range(WALKING + 1, STATES):
            time, variance = humps.pop(0) if humps else (1.0, 0.0)
            if drive[i] and not variance:  # The walking bias takes over what this one held.
                x[WALKING] += x[i]
                p[WALKING:, WALKING] += p[WALKING:, i]
                p[WALKING, WALKING:] += p[i, WALKING:]
                p[ANGLE, WALKING] += p[ANGLE, i]
                x[i] = p[i] = p[:, i] = 0
            elif variance and not drive[i]:  # Their sum is known as well as before, but not its shares.
                p[i, i], p[WALKING, i], p[i, WALKING] = variance, -variance, -variance
                p[WALKING, WALKING] += variance
            decay[i] = math.exp(-self._window / time)
            drive[i] = variance * -math.expm1(-2 * self._window / time)

    def estimate(self, axis: int) -> tuple[float, float]:
        """The bias and its standard deviation."""
        s = self._filters[axis]
        variance = max(s["covariance"][WALKING:, WALKING:].sum(), 0) + s["flicker"]
        return float(s["state"][WALKING:].sum()), math.sqrt(variance)
