"""Sixteen Kalman smoothers of whole A-scans, one in each lane: sixteen scans, or one with sixteen tunings.

The model is that of `_kalman`, and the backward pass is the Bryson-Frazier recursion. Gains stand still, so
a scan costs no covariance. A run backward over the scan's start gives the state with which to begin, which
makes the start as good as the end.

The error is measured and not assumed. The backward pass sums the residuals that turn with the carrier, and
the power of that sum is the *flank*: what lies just outside the smoother's band. Where the flank is at its
floor it gives the noise at the carrier, whatever the noise's colour. Where it is above, the fringe changes
faster than the smoother follows.
"""

from typing import NamedTuple

import numpy as np

from .._lanes import (
    WIDTH,
    Lanes,
    aligned,
    cosine,
    decay,
    greater,
    inner,
    least,
    lesser,
    load,
    load_five,
    magnitude,
    outer,
    ramp,
    spread,
    store,
    store_five,
    where,
)
from . import _kalman as kalman
from ._kalman import turn
from ._state import TURN

TILE = 8
"""Samples that share one measure of the error."""

# Rows after the Kalman bank. For white noise of variance 1: the variance of a smoothed quadrature, of its
# slope, of the flank and of the residual. Then the noise that was measured, at the carrier and overall.
OF_PHASOR, OF_SLOPE, OF_FLANK, OF_RESIDUAL, NEAR, BROAD, BANK_SIZE = (
    kalman.BANK_SIZE + WIDTH * row for row in range(7)
)
FLOOR = 1e-12
"""The least variance, for a signal of about 1: float32 resolves no less."""
COSINE, SINE, FREQUENCY = range(3)
REACH = 0.45
"""Steady gains serve while the frequency stays within this share of the way to 0 or to half the rate."""


class Sheets(NamedTuple):
    """Each holds a vector of lanes for every sample, or for every tile."""

    signal: np.ndarray
    """The scaled samples. The forward pass leaves its innovations here."""
    background: np.ndarray
    i: np.ndarray
    q: np.ndarray
    flank: np.ndarray
    residual: np.ndarray

    @classmethod
    def of(cls, size: int) -> "Sheets":
        tiles = size // TILE + 2
        return cls(*(aligned(tiles * WIDTH * (TILE if sheet < 4 else 1)) for sheet in range(6)))


@outer
def lay_out(carrier: float, slope: float, bend: float, turns: np.ndarray, size: int) -> None:
    """Fill the rows of `turns`. The frequency along a scan is a parabola about its middle."""
    reach = REACH * min(carrier, 0.5 - carrier)
    for k in range(0, size, WIDTH):
        place = (ramp() + k) * (2 / size) - 1.0
        frequency = carrier + lesser(greater(place * (slope + place * bend), -reach), reach)
        store(turns[COSINE], k, cosine(frequency))
        store(turns[SINE], k, cosine(frequency - 0.25))
        store(turns[FREQUENCY], k, frequency)


@outer
def settle(bank: np.ndarray, carrier: float) -> None:
    """From each lane's steps: its steady gains and covariance, and its answer to white noise."""
    step, drift = load(bank, kalman.AMPLITUDE_STEP), load(bank, kalman.BACKGROUND_STEP)
    for row in range(kalman.COVARIANCE, kalman.GAIN, WIDTH):
        store(bank, row, spread(0.0))
    store(bank, kalman.VAR_B, drift)
    c, s = spread(np.cos(TURN * carrier)), spread(np.sin(TURN * carrier))
    for _ in range(int(7 / least(step) + 2 / least(drift))):
        kalman.propagate(bank, c, s, True, 0.0)

    # An integral over frequency, in steps that grow with the distance from the carrier.
    phasor = slope = flank = residual = pink_phasor = pink_flank = spread(0.0)
    bend, lowest, points = (step * step) * (step * step), 0.02 * least(step) / TURN, 48
    growth, own = (0.5 / lowest) ** (1 / points), _chord(carrier)
    for side in -1.0, 1.0:
        inside, outside = 0.0, lowest * growth
        for _ in range(points):
            apart, share = side * 0.5 * (inside + outside), outside - inside
            near, level, image = _chord(apart), _chord(apart + carrier), _chord(apart + 2 * carrier)
            wanted = bend * near**-2
            left = 1.0 / (1.0 + wanted + bend * image**-2 + (drift * drift) * (1 / level))
            through, left = 2 * share * (wanted * left) * (wanted * left), share * left * left
            pink = 1 / np.sqrt(level + 0.05 * own)
            phasor, pink_phasor = phasor + through, pink_phasor + pink * through
            flank, pink_flank = flank + left * (1 / near), pink_flank + left * (pink / near)
            slope, residual = slope + near * through, residual + left
            inside, outside = outside, outside * growth
    store(bank, OF_PHASOR, phasor)
    store(bank, OF_SLOPE, slope)
    # The background takes the lower flank of a wide band, and that is where pink noise is strongest.
    store(bank, OF_FLANK, lesser(flank, pink_flank * (phasor / pink_phasor)))
    store(bank, OF_RESIDUAL, residual)


@inner
def _chord(turns: float) -> float:
    """The power that a difference of neighbouring samples leaves of a wave of this frequency."""
    return (2 * np.sin(np.pi * turns)) ** 2 + 1e-14


@outer
def _filter(
    bank: np.ndarray, turns: np.ndarray, sheets: Sheets, places: range, keep: bool, background: bool
) -> None:
    """Predict and correct, forward or backward in time, from the state in the bank."""
    b, i, q, u, v = load_five(bank, kalman.B)
    limit, recent = load(bank, kalman.NOISE), load(bank, kalman.LAST)
    tiny = spread(1e-9)  # keeps a flat signal's phasor from sinking to subnormal numbers, which are slow
    for k in places:
        c, s = spread(turns[COSINE, np.uint64(k)]), spread(turns[SINE, np.uint64(k)])
        i, q = i + u, q + v
        tiny = 0.0 - tiny
        miss = load(sheets.signal, k * WIDTH) - b + tiny - c * i + s * q
        i, q = turn(i, q, c, s)
        u, v = turn(u, v, c, s)
        reach = greater(limit, 2.5 * recent)
        miss = lesser(greater(miss, 0.0 - reach), reach)
        recent = greater(magnitude(miss), 0.7 * recent)
        gb, gi, gq, gu, gv = load_five(bank, kalman.GAIN)
        b, i, q, u, v = b + gb * miss, i + gi * miss, q + gq * miss, u + gu * miss, v + gv * miss
        if keep:
            store(sheets.signal, k * WIDTH, miss)
            store(sheets.i, k * WIDTH, i)
            store(sheets.q, k * WIDTH, q)
        if background:
            store(sheets.background, k * WIDTH, b)
    # One step on and turned about in time, which is where a run the other way begins.
    c, s = spread(turns[COSINE, 0]), spread(turns[SINE, 0])
    i, q = turn(i + u, q + v, c, s)
    u, v = turn(u, v, c, s)
    store_five(bank, kalman.B, (b, i, 0.0 - q, 0.0 - u, v))
    store(bank, kalman.LAST, recent)


@inner
def _along(bank: np.ndarray, rows: tuple, adjoint: tuple, start: Lanes) -> Lanes:
    """`start`, plus the product of five rows of the bank and the adjoint."""
    start = start + load(bank, rows[0] * WIDTH) * adjoint[0] + load(bank, rows[3] * WIDTH) * adjoint[3]
    start = start + load(bank, rows[4] * WIDTH) * adjoint[4] + load(bank, rows[2] * WIDTH) * adjoint[2]
    return start + load(bank, rows[1] * WIDTH) * adjoint[1]


_GAINS = tuple(kalman.GAIN // WIDTH + row for row in range(5))
_WITH_B, _WITH_I, _WITH_Q = (
    tuple(kalman.COVARIANCE // WIDTH + row for row in rows)
    for rows in ((0, 1, 2, 3, 4), (1, 5, 6, 7, 8), (2, 6, 9, 10, 11))
)


@outer
def _smooth(bank: np.ndarray, turns: np.ndarray, sheets: Sheets, size: int, background: bool) -> None:
    b = i = q = u = v = spread(0.0)
    share = load(bank, kalman.GAIN) + load(bank, kalman.GAIN + WIDTH) - 1.0
    for tile in range((size - 1) // TILE, -1, -1):
        flank = residual = spread(0.0)
        stop = min(size, (tile + 1) * TILE)
        for k in range(stop - 1, tile * TILE - 1, -1):
            here, adjoint = k * WIDTH, (b, i, q, u, v)
            if background:
                store(sheets.background, here, _along(bank, _WITH_B, adjoint, load(sheets.background, here)))
            store(sheets.i, here, _along(bank, _WITH_I, adjoint, load(sheets.i, here)))
            store(sheets.q, here, _along(bank, _WITH_Q, adjoint, load(sheets.q, here)))
            overshoot = _along(bank, _GAINS, adjoint, share * load(sheets.signal, here))
            c, s = spread(turns[COSINE, np.uint64(k)]), spread(turns[SINE, np.uint64(k)])
            b = b - overshoot
            q, i = turn(q, i - overshoot, c, s)
            v, u = turn(v, u, c, s)
            u, v = u + i, v + q
            flank, residual = flank + i * i + q * q, residual + overshoot * overshoot
        each = 1 / (stop - tile * TILE)
        store(sheets.flank, tile * WIDTH, flank * (each / load(bank, OF_FLANK)) + FLOOR)
        store(sheets.residual, tile * WIDTH, residual * (each / load(bank, OF_RESIDUAL)) + FLOOR)


@outer
def _blur(tiles: np.ndarray, count: int, gain: Lanes) -> None:
    """A running mean each way. It is a plain mean until it has seen enough tiles."""
    for places in range(count), range(count - 1, -1, -1):
        mean, seen = spread(0.0), np.float32(0)
        for k in places:
            seen += np.float32(1)
            mean = mean + greater(gain, np.float32(1) / seen) * (load(tiles, k * WIDTH) - mean)
            store(tiles, k * WIDTH, mean)


@outer
def _floor(tiles: np.ndarray, count: int) -> Lanes:
    """The mean of the tiles that do not stand out. Each round leaves out those far above the last mean."""
    limit = mean = spread(1e30)
    for _ in range(5):
        sums = kept = spread(0.0)
        for k in range(count):
            value = load(tiles, k * WIDTH)
            inside = value < limit
            sums, kept = sums + where(inside, value, 0.0), kept + where(inside, 1.0, 0.0)
        mean = sums / kept
        limit = 2.5 * mean
    return mean


@outer
def sweep(bank: np.ndarray, turns: np.ndarray, sheets: Sheets, size: int, background: bool) -> None:
    """Smooth the signal, and measure its noise. The bank's `NOISE` is where innovations are clipped."""
    step, drift = load(bank, kalman.AMPLITUDE_STEP), load(bank, kalman.BACKGROUND_STEP)
    lead, mean = min(int(10 / least(step) + 3 / least(drift)), size), spread(0.0)
    for k in range(lead):
        mean += load(sheets.signal, k * WIDTH)
    zero = spread(0.0)
    store_five(bank, kalman.B, (mean * (1 / lead), zero, zero, zero, zero))
    store(bank, kalman.LAST, spread(1e3))
    for keep in range(2):
        _filter(bank, turns, sheets, range(size) if keep else range(lead - 1, -1, -1), keep > 0, background)
    _smooth(bank, turns, sheets, size, background)

    count = -(-size // TILE)
    gain = 1.0 - decay(step * (TILE * 0.7))
    _blur(sheets.flank, count, gain)
    _blur(sheets.residual, count, lesser(gain, 0.5))
    store(bank, NEAR, _floor(sheets.flank, count))
    store(bank, BROAD, _floor(sheets.residual, count))


@inner
def passed(bank: np.ndarray, distance: Lanes) -> Lanes:
    """The share of the noise's variance in a quadrature, which rises to the forward filter's at an end."""
    inside, at_end = load(bank, OF_PHASOR), 0.4 * (load(bank, kalman.VAR_I) + load(bank, kalman.VAR_Q))
    return inside + (at_end - inside) * decay(1.8 * load(bank, kalman.AMPLITUDE_STEP) * distance)


@inner
def caution(freedom: float) -> float:
    """Raises a variance that rests on few independent values, much as Student's distribution does."""
    return 1.08 + 2.5 / freedom


@inner
def variance(flank: Lanes, floor: Lanes) -> Lanes:
    """The error, as the variance of a white noise that would cause it.

    The constants are those with which the intervals of scenes drawn at random cover as they should.
    """
    return floor + 0.5 * greater(flank - 1.5 * floor, 0.0)


@inner
def doubt(noise: Lanes, error: Lanes) -> Lanes:
    """The variance that a fringe must stand out of. A fast fringe makes an error, but is a fringe still."""
    return greater(noise, 0.3 * error)


@outer
def unexplained(sheets: Sheets, size: int, noise: Lanes, power: Lanes) -> Lanes:
    """The most by which the residual exceeds a noise of this variance, as a share of the fringe's `power`."""
    highest = spread(0.0)
    for tile in range(-(-size // TILE)):
        highest = greater(load(sheets.residual, tile * WIDTH), highest)
    return greater(highest - 5.0 * noise, 0.0) / (power + FLOOR)
