"""Thins a signal and its estimates for a display."""

from typing import NamedTuple

import numpy as np

from .._jit import kernel
from ._state import BINS, Results

THINNED = (
    "signal_min",
    "signal_max",
    "amplitude",
    "background",
    "amplitude_std",
    "frequency",
    "phase_rad",
    "phase_std_rad",
    "locked",
)


class Rows(NamedTuple):
    """Samples, with NaN for a missing one, and their estimates."""

    signal: np.ndarray
    results: Results


@kernel(_nrt=False)
def thin(rows: Rows, start: int, position: int, width: int, bins: np.ndarray) -> None:
    """Merge the rows from `start` on, which follow `position` others, into a ring of bins of `width` rows."""
    signal, results = rows
    while start < len(signal):
        size = min(width - position % width, len(signal) - start)
        slot = bins[position // width % BINS]
        low, high, tallest = (slot[0], slot[1], slot[2]) if position % width else (np.inf, -np.inf, -1.0)
        values, amplitudes, top = signal[start : start + size], results.amplitude[start : start + size], -1
        for k in range(size):
            low = values[k] if values[k] < low else low
            high = values[k] if values[k] > high else high
            tallest, top = (amplitudes[k], start + k) if amplitudes[k] > tallest else (tallest, top)
        slot[0], slot[1], slot[2] = low, high, tallest
        if top >= 0:
            slot[3], slot[4] = results.background[top], results.amplitude_std[top]
            slot[5], slot[6] = results.frequency[top], results.phase_rad[top]
            slot[7], slot[8] = results.phase_std_rad[top], results.locked[top]
        start, position = start + size, position + size
