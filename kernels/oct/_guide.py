"""Calibrates the particle filter from a Kalman filter, which measures the noise and how fast things move.

The nearest rule knows nothing of the noise, so the particles' spread is no measure of their error. Their
variance is the Kalman filter's, plus their mean squared distance from its estimate.
"""

from typing import NamedTuple

import numpy as np

from .._lanes import (
    WIDTH,
    Lanes,
    angle,
    cosine,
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
from . import _particle as particle
from . import _state as at
from ._kalman import turn
from ._particle import AMPLITUDE, BACKGROUND, FREQUENCY, PHASE, VARIANCE
from ._state import HOP, TURN, ZERO
from ._sweep import COSINE, SINE
from ._sweep import FREQUENCY as CARRIER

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
def set_steps(
    amplitude_step: float, background_step: float, trace: np.ndarray, start: int, stop: int
) -> None:
    """Write each sample's step variances and likelihood width into the trace."""
    for k in range(start, stop, WIDTH):
        i, q = load(trace, at.T_I + k), load(trace, at.T_Q + k)
        u, v = load(trace, at.T_U + k), load(trace, at.T_V + k)
        noise = load(trace, at.T_NOISE + k)
        per_power = 1.0 / (i * i + q * q + noise * noise)
        growth, turning = i * u + q * v, i * v - q * u
        step, drift = amplitude_step * noise, background_step * noise
        along = ALONG_STEPS**2 * step * step + ALONG_SPEED**2 * (growth * per_power) * growth
        across = ACROSS_STEPS**2 * step * step + ACROSS_SPEED**2 * (turning * per_power) * turning
        store(trace, at.T_STEP + BACKGROUND * at.SPAN + k, drift * drift)
        store(trace, at.T_STEP + AMPLITUDE * at.SPAN + k, along)
        store(trace, at.T_STEP + FREQUENCY * at.SPAN + k, spread((0.002 * amplitude_step) ** 2))
        store(trace, at.T_STEP + PHASE * at.SPAN + k, across * per_power * (1 / TURN**2))
        store(trace, at.T_WIDTH + k, root(noise * noise + along + across))


@inner
def phase_std(power: Lanes, across: Lanes) -> Lanes:
    """As the fringe sinks into the noise, the phase becomes uniform."""
    variance = across / (power + across + 1e-30)
    return root(lesser(greater(variance + (at.ANY_PHASE**2 - 1) * variance * variance, 0.0), at.ANY_PHASE**2))


@inner
def _distances(amplitude: Lanes, phase: Lanes, i: Lanes, q: Lanes) -> tuple:
    """The squared distance from the phasor (i, q), along and across."""
    along, across = amplitude - root(i * i + q * q), TURN * amplitude * wrap(phase - angle(q, i))
    return along * along, across * across


@inner
def _mean_square(values: np.ndarray, places: range, gain: float, mean: float) -> float:
    """Replace squares by their running mean, but let none be over 2.5 standard deviations."""
    for k in places:
        mean += gain * (values[np.uint64(k)] - mean)
        values[np.uint64(k)] = max(mean, 0.16 * values[np.uint64(k)])
    return mean


@outer
def measure(tracker: at.Record, trace: np.ndarray, start: int, stop: int) -> None:
    """Put the mean squared distances in place of the particles' variances of amplitude and phase."""
    along, across = trace[at.T_VARIANCE + AMPLITUDE * at.SPAN :], trace[at.T_VARIANCE + PHASE * at.SPAN :]
    for k in range(start, stop, WIDTH):
        amplitude, phase = (
            load(trace, at.T_MEAN + AMPLITUDE * at.SPAN + k),
            load(trace, at.T_MEAN + PHASE * at.SPAN + k),
        )
        squares = _distances(amplitude, phase, load(trace, at.T_I + k), load(trace, at.T_Q + k))
        store(along, k, squares[0])
        store(across, k, squares[1])
    gain = 0.4 * tracker.amplitude_step
    tracker.along = _mean_square(along, range(start, stop), gain, tracker.along)
    tracker.across = _mean_square(across, range(start, stop), gain, tracker.across)


class Scan(NamedTuple):
    """An A-scan, its smoothed Kalman estimates, and its carrier."""

    signal: np.ndarray
    background: np.ndarray
    i: np.ndarray
    q: np.ndarray
    turns: np.ndarray


@outer
def follow_scan(filter_: tuple, scan: Scan, steps: tuple, noise: float, lines: np.ndarray) -> None:
    """Replace the scan's estimates by the particles', smoothed.

    The first of four `lines` holds the Kalman variance, and the first two get those along and across.
    """
    options, table, misses, trace = filter_
    signal, turns, density, size = scan.signal, scan.turns, trace[at.TRACE_SIZE :], len(scan.signal)
    amplitudes, phases, random, factor = lines[2], lines[3], options.seed, 1 / noise
    for row, value in enumerate((np.inf, 0.0, 0.0, 0.0, 0.1, 0.5, 0.0, 1e-4)):
        density[row] = value
    for now in range(0, size, HOP):
        length, middle = min(HOP, size - now), min(now + HOP // 2, size - 1)
        i, q = turn(scan.i[now], scan.q[now], turns[COSINE, now], -turns[SINE, now])
        estimate = scan.background[now] * factor, i * factor, q * factor
        check(density, turns[CARRIER, middle], steps[0], estimate, 6 * lines[0, now] * factor**2)
        for k in range(0, length, WIDTH):
            here = now + k
            i, q = load(scan.i, here) * factor, load(scan.q, here) * factor
            c, s = load(turns[COSINE], here), 0.0 - load(turns[SINE], here)
            u, v = turn(load(scan.i, here + 1) * factor, load(scan.q, here + 1) * factor, c, s)
            for row, lanes in (
                (at.T_I, i),
                (at.T_Q, q),
                (at.T_U, u - i),
                (at.T_V, v - q),
                (at.T_NOISE, spread(1.0)),
            ):
                store(trace, row + k, lanes)
            store(trace, at.T_SAMPLE + k, load(signal, here) * factor)
        set_steps(steps[0], steps[1], trace, ZERO, length)
        speed = ALONG_SPEED * factor * (scan.background[now + length - 1] - scan.background[now]) / length
        for k in range(0, length, WIDTH):
            store(trace, at.T_STEP + BACKGROUND * at.SPAN + k, spread(steps[1] ** 2 + speed**2))
        random = particle.advance(density, random, options, table, misses, trace, ZERO, length)
        for k in range(0, length, WIDTH):
            store(scan.background, now + k, load(trace, at.T_MEAN + BACKGROUND * at.SPAN + k) * noise)
            store(amplitudes, now + k, load(trace, at.T_MEAN + AMPLITUDE * at.SPAN + k) * noise)
            store(phases, now + k, load(trace, at.T_MEAN + PHASE * at.SPAN + k))

    # Amplitude and phase are random walks, whose smoother pulls each estimate toward the next.
    pull = np.float32(1 / (1 + 2.5 * steps[0]))
    for k in range(size - 2, -1, -1):
        apart = phases[k + 1] - (turns[CARRIER, k + 1] + phases[k])
        amplitudes[k] += pull * (amplitudes[k + 1] - amplitudes[k])
        phases[k] += pull * (apart - np.rint(apart))

    for k in range(0, size, WIDTH):
        amplitude, phase = load(amplitudes, k), load(phases, k)
        along, across = _distances(amplitude, phase, load(scan.i, k), load(scan.q, k))
        store(scan.i, k, amplitude * cosine(phase))
        store(scan.q, k, amplitude * cosine(phase - 0.25))
        store(amplitudes, k, along)
        store(phases, k, across)
    for squares in amplitudes, phases:
        last = _mean_square(squares, range(size), 0.6 * steps[0], np.float64(squares[0]))
        _mean_square(squares, range(size - 1, -1, -1), 0.6 * steps[0], last)
    for k in range(0, size, WIDTH):
        store(lines[1], k, load(lines[0], k) + load(phases, k))
        store(lines[0], k, load(lines[0], k) + load(amplitudes, k))
