"""Calibrates the particle filter from the Kalman bank, which measures the noise and how fast things move."""

import numpy as np

from .._lanes import WIDTH, angle, first, inner, load, root, spread, store
from . import _kalman as kalman
from . import _state as at
from ._particle import AMPLITUDE, BACKGROUND, FREQUENCY, PHASE, VARIANCE
from ._state import TURN

# A random walk must stride further than the signal does to keep up with it. These are the strides along
# and across the phasor: in calibrated steps, and in multiples of the phasor's present speed.
ALONG_STEPS, ALONG_SPEED = 1.2, 2.5
ACROSS_STEPS, ACROSS_SPEED = 2.7, 2.2


@inner
def check(tracker: at.Record, bank: np.ndarray, density: np.ndarray) -> None:
    """Before a hop: centre the frequency on the carrier, and bring back a density that has strayed far."""
    density[FREQUENCY] = tracker.carrier
    density[VARIANCE + FREQUENCY] = min(density[VARIANCE + FREQUENCY], (0.02 * tracker.amplitude_step) ** 2)
    amplitude = np.sqrt(bank[kalman.I] ** 2 + bank[kalman.Q] ** 2)
    reach = 3.5 + 0.5 * amplitude
    if not abs(density[BACKGROUND] - bank[kalman.B]) + abs(density[AMPLITUDE] - amplitude) < reach:
        density[BACKGROUND], density[AMPLITUDE] = bank[kalman.B], amplitude
        density[PHASE] = first(angle(load(bank, kalman.Q), load(bank, kalman.I)))
    for row in VARIANCE + BACKGROUND, VARIANCE + AMPLITUDE:
        density[row] = density[row] if density[row] < reach * reach else reach * reach


@inner
def set_steps(tracker: at.Record, trace: np.ndarray, start: int, stop: int) -> None:
    """Write each sample's step variances and likelihood width into the trace."""
    for k in range(start, stop, WIDTH):
        i, q = load(trace, at.T_I + k), load(trace, at.T_Q + k)
        u, v = load(trace, at.T_U + k), load(trace, at.T_V + k)
        noise = load(trace, at.T_NOISE + k)
        per_power = 1.0 / (i * i + q * q + noise * noise)
        growth, turning = i * u + q * v, i * v - q * u
        step, drift = tracker.amplitude_step * noise, tracker.background_step * noise
        along = ALONG_STEPS**2 * step * step + ALONG_SPEED**2 * (growth * per_power) * growth
        across = ACROSS_STEPS**2 * step * step + ACROSS_SPEED**2 * (turning * per_power) * turning
        store(trace, at.T_STEP + BACKGROUND * at.SPAN + k, drift * drift)
        store(trace, at.T_STEP + AMPLITUDE * at.SPAN + k, along)
        store(trace, at.T_STEP + FREQUENCY * at.SPAN + k, spread((0.002 * tracker.amplitude_step) ** 2))
        store(trace, at.T_STEP + PHASE * at.SPAN + k, across * per_power * (1 / TURN**2))
        store(trace, at.T_WIDTH + k, root(noise * noise + along + across))
