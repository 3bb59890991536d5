"""Calibrates the particle filter from a Kalman filter, which measures the noise and how fast things move.

The nearest rule knows nothing of the noise, so the particles' spread is no measure of their error. Their
variance is the Kalman filter's, plus their mean squared distance from its estimate.
"""

import numpy as np

from .._lanes import (
    WIDTH,
    Lanes,
    angle,
    first,
    greater,
    inner,
    lesser,
    load,
    outer,
    root,
    spread,
    store,
    wrap,
)
from . import _state as at
from ._particle import AMPLITUDE, BACKGROUND, FREQUENCY, PHASE, VARIANCE
from ._state import TURN

# A random walk must stride further than the signal does to keep up with it. These are the strides along
# and across the phasor: in calibrated steps, and in multiples of the phasor's present speed.
ALONG_STEPS, ALONG_SPEED = 1.2, 2.5
ACROSS_STEPS, ACROSS_SPEED = 2.7, 2.2
STRAYED = 5.0
"""Standard deviations from the Kalman estimate at which the particles are put back on it."""


@inner
def check(density: np.ndarray, carrier: float, step: float, estimate: tuple, variance: float) -> None:
    """Before a hop: centre the frequency on the carrier, and bring back a density that has strayed far.

    The Kalman `estimate` is B, I and Q, and the last two have this `variance`.
    """
    background, i, q = estimate
    amplitude, phase = np.sqrt(i * i + q * q), first(angle(spread(q), spread(i)))
    density[FREQUENCY] = carrier
    density[VARIANCE + FREQUENCY] = min(density[VARIANCE + FREQUENCY], (0.02 * step) ** 2)
    turned = density[PHASE] - phase
    apart = (density[BACKGROUND] - background) ** 2 + (density[AMPLITUDE] - amplitude) ** 2
    apart += amplitude * density[AMPLITUDE] * (TURN * (turned - np.rint(turned))) ** 2
    if not max(apart, density[VARIANCE + BACKGROUND], density[VARIANCE + AMPLITUDE]) < STRAYED**2 * variance:
        density[BACKGROUND], density[AMPLITUDE], density[PHASE] = background, amplitude, phase
        density[VARIANCE + BACKGROUND], density[VARIANCE + AMPLITUDE] = 0.1 * variance, variance
        density[VARIANCE + PHASE] = variance / (TURN**2 * (amplitude**2 + variance))


@inner
def strides(phasor: tuple, noise: Lanes, amplitude_step: float) -> tuple:
    """From (I, Q, U, V): the step variances of amplitude and phase, and the likelihood's width."""
    i, q, u, v = phasor
    per_power = 1.0 / (i * i + q * q + noise * noise)
    growth, turning, step = i * u + q * v, i * v - q * u, amplitude_step * noise
    along = ALONG_STEPS**2 * step * step + ALONG_SPEED**2 * (growth * per_power) * growth
    across = ACROSS_STEPS**2 * step * step + ACROSS_SPEED**2 * (turning * per_power) * turning
    return along, across * per_power * (1 / TURN**2), root(noise * noise + along + across)


@inner
def set_steps(
    amplitude_step: float, background_step: float, trace: np.ndarray, start: int, stop: int
) -> None:
    """Write each sample's step variances and likelihood width into the trace."""
    for k in range(start, stop, WIDTH):
        i, q = load(trace, at.T_I + k), load(trace, at.T_Q + k)
        u, v = load(trace, at.T_U + k), load(trace, at.T_V + k)
        noise = load(trace, at.T_NOISE + k)
        along, phase, width = strides((i, q, u, v), noise, amplitude_step)
        drift = background_step * noise
        store(trace, at.T_STEP + BACKGROUND * at.SPAN + k, drift * drift)
        store(trace, at.T_STEP + AMPLITUDE * at.SPAN + k, along)
        store(trace, at.T_STEP + FREQUENCY * at.SPAN + k, spread((0.002 * amplitude_step) ** 2))
        store(trace, at.T_STEP + PHASE * at.SPAN + k, phase)
        store(trace, at.T_WIDTH + k, width)


@inner
def phase_std(power: Lanes, across: Lanes) -> Lanes:
    """As the fringe sinks into the noise, the phase becomes uniform."""
    variance = across / (power + across + 1e-30)
    return root(lesser(greater(variance + (at.ANY_PHASE**2 - 1) * variance * variance, 0.0), at.ANY_PHASE**2))


@inner
def distances(amplitude: Lanes, phase: Lanes, i: Lanes, q: Lanes) -> tuple:
    """The squared distance from the phasor (i, q), along and across."""
    along, across = amplitude - root(i * i + q * q), TURN * amplitude * wrap(phase - angle(q, i))
    return along * along, across * across


@inner
def mean_squares(along: np.ndarray, across: np.ndarray, places: range, gain: float, means: tuple) -> tuple:
    """Replace two rows of squares by their running means, but let none be over 2.5 standard deviations."""
    for place in places:
        k = np.uint64(place)
        means = (1 - gain) * means[0] + gain * along[k], (1 - gain) * means[1] + gain * across[k]
        along[k], across[k] = max(means[0], 0.16 * along[k]), max(means[1], 0.16 * across[k])
    return means


@outer
def measure(tracker: at.Record, trace: np.ndarray, start: int, stop: int) -> None:
    """Put the mean squared distances in place of the particles' variances of amplitude and phase."""
    along, across = trace[at.T_VARIANCE + AMPLITUDE * at.SPAN :], trace[at.T_VARIANCE + PHASE * at.SPAN :]
    for k in range(start, stop, WIDTH):
        amplitude, phase = (
            load(trace, at.T_MEAN + AMPLITUDE * at.SPAN + k),
            load(trace, at.T_MEAN + PHASE * at.SPAN + k),
        )
        squares = distances(amplitude, phase, load(trace, at.T_I + k), load(trace, at.T_Q + k))
        store(along, k, squares[0])
        store(across, k, squares[1])
    gain, means = 0.4 * tracker.amplitude_step, (tracker.along, tracker.across)
    tracker.along, tracker.across = mean_squares(along, across, range(start, stop), gain, means)
