"""Filling short gaps in an instrument's own winds.

Many instruments overlap or smooth their gates, so that a missing one is best told from its two neighbours.
Others have independent noise, where the filter knows better. The fill is therefore

    line + β · (filter - line, rejection, near bend, far bend, habit)

The line runs through the two nearest readings. The rejection moves them to the profile if they are outliers.
The bends are those of parabolas through one more reading, the second and the third on either side. The habit
is how far this gate has lain from its line in earlier soundings. Each gate that was read is predicted in the
same way from the others, and β is the regression on those trials.
"""

import math

import numpy as np

from .._jit import kernel

# Rows of what is found for each gate. All but the line are terms of the regression.
LINE, FILTER, REJECTION, BEND, HABIT = 0, 1, 2, 3, 5
TERMS = HABIT
# A gap is short if the readings around it are at most this many gates apart.
WIDEST = 8
FADING, HABIT_FADING = 0.95, 0.7
# These were set on one recording each of a Scintec, a Triton and an AQ500.
# β before any trial, and its weight in trials.
FIRST_GUESS, GUESS_WEIGHT = np.array([0.5, 0.3, 0.0, 0.0, 0.0]), 3.0


@kernel(_nrt=False)
def _next_read(reading: np.ndarray, g: int, way: int) -> int:
    """The nearest gate with a reading that way from g, or -1."""
    for other in range(g + way, g + way * WIDEST, way):
        if 0 <= other < len(reading) and not math.isnan(reading[other]):
            return other
    return -1


@kernel(_nrt=False)
def terms(
    height: np.ndarray, reading: np.ndarray, expected: np.ndarray, rejection: np.ndarray, out: np.ndarray
) -> None:
    """Fill the rows of `out` up to the habit. None of them uses the gate's own reading."""
    for g in range(len(height)):
        low, high = _next_read(reading, g, -1), _next_read(reading, g, 1)
        out[LINE, g], out[FILTER, g], out[REJECTION, g] = math.nan, math.nan, 0.0
        out[BEND, g] = out[BEND + 1, g] = 0.0
        if min(low, high) < 0 or high - low > WIDEST:
            continue
        above, below, width = height[g] - height[low], height[high] - height[g], height[high] - height[low]
        slope = (reading[high] - reading[low]) / width
        out[LINE, g] = reading[low] + slope * above
        out[FILTER, g] = expected[g] - out[LINE, g]
        out[REJECTION, g] = (rejection[low] * below + rejection[high] * above) / width
        for way in range(-1, 2, 2):
            near, far = (low, high) if way < 0 else (high, low)
            other = near
            for row in range(BEND, HABIT):
                other = _next_read(reading, other, way)
                if other < 0:
                    break
                outer = (reading[other] - reading[near]) / (height[other] - height[near])
                out[row, g] -= 0.5 * (outer - slope) / (height[other] - height[far]) * above * below


@kernel(_nrt=False)
def enter(reading: np.ndarray, found: np.ndarray, sums: np.ndarray, smallest: float) -> None:
    """Add a sounding's trials to the normal equations, and move the habits. Large misses count less."""
    for g in range(len(reading)):
        miss = reading[g] - found[LINE, g]
        size = abs(miss)
        for row in range(FILTER, HABIT + 1):
            size += abs(found[row, g])
        if not math.isnan(size):
            for i in range(TERMS):
                for j in range(TERMS + 1):
                    sums[i, j] += (
                        found[i + 1, g] * (found[j + 1, g] if j < TERMS else miss) / (size + smallest)
                    )
            found[HABIT, g] += (1.0 - HABIT_FADING) * (miss - found[HABIT, g])


class Gaps:
    """Of one component of the wind, whose sizeable error is `unit`."""

    saved = ("_height", "_habit", "_sums")

    def __init__(self, unit: float) -> None:
        self._unit = unit
        self._height, self._habit, self._sums = np.empty(0), np.empty(0), np.zeros((TERMS, TERMS + 1))

    def restored(self) -> None:
        if len(self._height) != len(self._habit):
            raise ValueError("its gaps are on another grid")

    def fill(
        self, height: np.ndarray, reading: np.ndarray, expected: np.ndarray, rejection: np.ndarray
    ) -> np.ndarray:
        """A value for each gate in a short gap, and NaN for the others."""
        if height.tobytes() != self._height.tobytes():
            known = dict(zip(self._height.tolist(), self._habit.tolist(), strict=True))
            self._height, self._habit = height.copy(), np.array([known.get(z, 0.0) for z in height.tolist()])
        found = np.empty((TERMS + 1, len(height)))
        terms(height, reading, expected, rejection, found)
        found[HABIT] = self._habit
        self._sums *= FADING
        enter(reading, found, self._sums, 0.1 * self._unit)
        self._habit = found[HABIT]
        lacking = np.isnan(reading) > np.isnan(found[FILTER])
        if not lacking.any():
            return np.full(len(height), np.nan)
        weight = GUESS_WEIGHT * 0.1 * self._unit
        beta = np.linalg.solve(
            self._sums[:, :-1] + weight * np.eye(TERMS), self._sums[:, -1] + weight * FIRST_GUESS
        )
        return np.where(lacking, found[LINE] + (beta[:, None] * found[FILTER:]).sum(axis=0), np.nan)
