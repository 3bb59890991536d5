"""The running bias of a gyro at rest: a Kalman filter tuned by the fitted terms.

The state is the error of the measured angle and the bias. Each sample adds white noise N² to the
first and a random walk to the second; the angle is read with the white error Q². Bias instability
and a ramp have no such simple form, so each enters as the random walk that gives the averaging time
which suits it best.
"""

import math

import numpy as np

from .._jit import kernel
from ._model import B, K, N, Q, R

ANGLE, BIAS, P_AA, P_AB, P_BB, READING, WHITE, WALK, FLICKER = range(9)


@kernel()
def _filter(rates: np.ndarray, state: np.ndarray, out: np.ndarray) -> None:
    for axis in range(rates.shape[0]):
        s = state[axis]
        angle, bias, p_aa, p_ab, p_bb = s[ANGLE], s[BIAS], s[P_AA], s[P_AB], s[P_BB]
        reading, white, walk = s[READING], s[WHITE], s[WALK]
        for i in range(rates.shape[1]):
            rate = rates[axis, i]
            if rate == rate:
                angle += bias - rate
                p_aa += 2 * p_ab + p_bb + white
                p_ab += p_bb
                inverse = 1 / (p_aa + reading)
                bias -= p_ab * inverse * angle
                p_bb += walk - p_ab * inverse * p_ab
                kept = reading * inverse
                angle, p_aa, p_ab = angle * kept, p_aa * kept, p_ab * kept
            else:
                # The angle that a lost sample carried is gone, so the next one starts a new angle.
                angle, p_aa, p_ab, p_bb = 0.0, reading, 0.0, p_bb + walk
            out[axis, i] = bias
        s[ANGLE], s[BIAS], s[P_AA], s[P_AB], s[P_BB] = angle, bias, p_aa, p_ab, p_bb


class Bias:
    """Until it is tuned, it takes the noise as white with the given variances: a running mean."""

    saved = ("_state",)

    def __init__(self, variances: np.ndarray) -> None:
        self._state = np.zeros((len(variances), 9))
        self._state[:, WHITE] = np.maximum(variances, 1e-60)
        self._state[:, P_BB] = 1e4 * self._state[:, WHITE]

    def add(self, rates: np.ndarray) -> np.ndarray:
        out = np.empty(rates.shape)
        _filter(rates, self._state, out)
        return out

    def coast(self, samples: int) -> None:
        self._state[:, [ANGLE, P_AB]] = 0
        self._state[:, P_AA] = self._state[:, READING]
        self._state[:, P_BB] += samples * self._state[:, WALK]

    def tune(self, axis: int, powers: np.ndarray, most_white: float) -> None:
        """Take the fitted powers. `most_white` bounds N², and stands in for it while it is not seen."""
        s = self._state[axis]
        white = max(powers[N], most_white / 8, 1e-60)
        flicker, ramp = powers[B] ** 2 / (2 * white), (4 * white * powers[R] ** 2) ** (1 / 3)
        s[READING], s[WHITE], s[FLICKER] = max(powers[Q], 0), white, powers[B]
        s[WALK] = powers[K] + min(flicker, powers[B]) + ramp

    def estimate(self, axis: int) -> tuple[float, float]:
        """The bias and its standard deviation."""
        s = self._state[axis]
        return float(s[BIAS]), math.sqrt(max(s[P_BB], 0) + s[FLICKER])
