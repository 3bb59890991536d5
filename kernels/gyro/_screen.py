"""The first look at each sample: its offset is removed, and holes and bumps are noted.

The offset matters because the phase is a running sum: a large constant rate would use up its digits.
A bump is a window whose variance is far above that of all the others, or whose mean has stepped far
more than any other's. The Allan curve averages the first away and shows the second as rate random
walk, so they have to be seen here.
"""

import math

import numpy as np

from .._jit import kernel, step

BUMP, JUMP = 15.0, 50.0
"""How many times the usual variance, and the usual squared step, are too much for Gaussian noise."""
OFFSET, SUM, SQUARES, PRESENT, MISSING, HOLES, LOG_LENGTHS, RUN = range(8)
WINDOWS, LIVELY, MEAN, EARLIER_MEAN, POWER, PEAK, PEAK_AT, STEPS, STEP, STEP_AT = range(8, 18)


@step()
def _note_window(s: np.ndarray, mean: float, mean_square: float, middle: float, window: int) -> None:
    power = mean_square - mean * mean
    s[POWER] += power
    s[LIVELY] += power > 1e-9 * mean_square
    if power > s[PEAK]:
        s[PEAK], s[PEAK_AT] = power, middle
    # The window between is passed over, as a step may fall in the middle of it.
    jump = (mean - s[EARLIER_MEAN]) ** 2 * (s[WINDOWS] >= 2)
    s[STEPS] += jump
    if jump > s[STEP]:
        s[STEP], s[STEP_AT] = jump, middle - window
    s[EARLIER_MEAN], s[MEAN] = s[MEAN], mean
    s[WINDOWS] += 1


@kernel()
def _screen(
    rates: np.ndarray, before: int, window: int, limit: float, state: np.ndarray, out: np.ndarray
) -> None:
    for channel in range(rates.shape[0]):
        s = state[channel]
        offset, total, squares, present, run = s[OFFSET], s[SUM], s[SQUARES], s[PRESENT], s[RUN]
        left = window - before % window
        for i in range(rates.shape[1]):
            if offset != offset and abs(rates[channel, i]) < limit:
                offset = rates[channel, i]
            rate = rates[channel, i] - offset
            if abs(rate) < limit:
                total, squares, present = total + rate, squares + rate * rate, present + 1
                if run:
                    s[HOLES] += 1
                    s[LOG_LENGTHS] += math.log(run)
                    run = 0.0
            else:
                rate, run = math.nan, run + 1
                s[MISSING] += 1
            out[channel, i] = rate
            left -= 1
            if not left:
                if 2 * present > window:
                    _note_window(s, total / present, squares / present, before + i - window / 2, window)
                total, squares, present, left = 0.0, 0.0, 0.0, window
        s[OFFSET], s[SUM], s[SQUARES], s[PRESENT], s[RUN] = offset, total, squares, present, run


class Screen:
    """A sample that is not within `limit` of its channel's offset is missing. A NaN offset is found later."""

    saved = ("_state",)

    def __init__(self, offsets: np.ndarray, window: int, limit: float) -> None:
        self._window, self._limit = window, limit
        self._state = np.zeros((len(offsets), 18))
        self._state[:, OFFSET] = offsets

    @property
    def offsets(self) -> np.ndarray:
        return self._state[:, OFFSET]

    def add(self, rates: np.ndarray, before: int) -> np.ndarray:
        out = np.empty(rates.shape)
        _screen(rates, before, self._window, self._limit, self._state, out)
        return out

    def missing(self, channel: int) -> int:
        return int(self._state[channel, MISSING])

    def hole(self, channel: int) -> float | None:
        """The usual length of a run of missing samples; None if there has been none."""
        s = self._state[channel]
        return math.exp(s[LOG_LENGTHS] / s[HOLES]) if s[HOLES] else None

    def bump(self, channel: int, count: int) -> tuple[float, float] | None:
        """The position of the strongest bump in `count` samples, and its deviation over the usual one."""
        s = self._state[channel]
        last = (s[SQUARES] - s[SUM] ** 2 / max(s[PRESENT], 1)) / self._window
        peak, place = max((s[PEAK], s[PEAK_AT]), (last, count - count % self._window / 2))
        # A coarse quantizer that only ticks now and then has no usual variance.
        if s[WINDOWS] < 4 or s[LIVELY] < 0.8 * s[WINDOWS]:
            return None
        usual = (s[POWER] + last - peak) / (s[WINDOWS] - 1)
        if peak > BUMP * usual > 0:
            return float(place), math.sqrt(peak / usual)
        # A step shows in two windows. Holes make steps of their own in quantization noise.
        usual = (s[STEPS] - min(2 * s[STEP], 0.99 * s[STEPS])) / s[WINDOWS]
        if s[WINDOWS] >= 32 and s[STEP] > JUMP * usual > 0 and not s[HOLES]:
            return float(s[STEP_AT]), math.sqrt(s[STEP] / usual)
        return None
