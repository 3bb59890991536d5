"""The particle filter of `_particle` for a whole A-scan, cut into sixteen stretches, one in each lane.

Along one signal, each sample waits for the sums over the particles of the last. Here every sum stays in its
lane, so nothing waits. A stretch starts from the smoothed Kalman estimate, whose slopes also carry the
particles from one sample to the next. The nearest rule keeps its share to within a tenth. All is in units
of the noise.
"""

from typing import NamedTuple

import numpy as np

from .._lanes import (
    WIDTH,
    Lanes,
    angle,
    cosine,
    count,
    decay,
    greater,
    inner,
    lesser,
    load,
    magnitude,
    merged,
    outer,
    ramp,
    root,
    spread,
    store,
    where,
    wrap,
)
from . import _guide as guide
from . import _particle as particle
from . import _state as at
from ._kalman import turn
from ._state import HOP, TURN
from ._sweep import COSINE, SINE
from ._transpose import SIDE, square

# Rows of `lines`. The first three hold the Kalman estimate, until the particles' takes its place.
# Then come its moves to the next sample, and the variances of the particles' own steps.
BACKGROUND, AMPLITUDE, PHASE, MOVE_B, MOVE_A, MOVE_PHASE, STEP_A, STEP_PHASE = range(8)
LIKELY, SAMPLE, VARIANCE, LINES = range(8, 12)
DISTRUST = 0.15
"""The share of the phasor's speed by which the particles stride beyond the Kalman slopes."""
TILE_SIZE = SIDE * WIDTH


class Filter(NamedTuple):
    options: at.Record
    table: np.ndarray
    amplitude_step: float
    background_step: float


class Scan(NamedTuple):
    """An A-scan, its smoothed Kalman estimates, and its carrier."""

    signal: np.ndarray
    background: np.ndarray
    i: np.ndarray
    q: np.ndarray
    along: np.ndarray
    """The phasor's variance along itself. The particles' distance is added to it."""
    across: np.ndarray
    turns: np.ndarray
    noise: float


class Room(NamedTuple):
    lines: np.ndarray
    """Each has room for sixteen whole stretches."""
    tiles: np.ndarray
    """For each line, eight samples of all stretches."""
    misses: np.ndarray
    """A vector for each particle."""


def stretch_samples(size: int) -> int:
    return max(-(-size // TILE_SIZE) * SIDE, HOP)


_stretch_samples = inner(stretch_samples)


@merged
def follow(filter_: Filter, scan: Scan, room: Room) -> None:
    """Replace the scan's estimates by the particles', smoothed."""
    size, lines, tiles = len(scan.signal), room.lines, room.tiles
    _prepare(filter_, scan, lines)
    length, random, zero = _stretch_samples(size), filter_.options.seed, spread(0.0)
    means = variances = zero, zero, zero
    for start in range(0, length, SIDE):
        for line in range(LINES):
            for half in range(0, WIDTH, SIDE):
                square(lines[line], half * length + start, length, tiles[line], half, WIDTH)
        for k in range(SIDE):
            random, signs, places = particle.draw(
                random, filter_.table, -(-filter_.options.particles // WIDTH) * WIDTH
            )
            inside = ramp() * length < size - start - k
            means, variances = advance(filter_, (signs, places), room, k * WIDTH, means, variances, inside)
            if (start + k) % HOP == 0:
                means, variances = _check(tiles, means, variances, guide.STRAYED**2 if start else 0.0)
            for line in range(3):
                store(tiles[line], k * WIDTH, means[line])
            moves = (
                load(tiles[MOVE_B], k * WIDTH),
                load(tiles[MOVE_A], k * WIDTH),
                load(tiles[MOVE_PHASE], k * WIDTH),
            )
            means = means[0] + moves[0], magnitude(means[1] + moves[1]), wrap(means[2] + moves[2])
        for line in range(3):
            for half in range(0, WIDTH, SIDE):
                square(tiles[line], half, WIDTH, lines[line], half * length + start, length)
    _finish(filter_.amplitude_step, scan, lines)


@merged
def _prepare(filter_: Filter, scan: Scan, lines: np.ndarray) -> None:
    size, turns, factor = len(scan.signal), scan.turns, 1 / scan.noise
    scan.background[size] = scan.background[size - 1]
    for k in range(0, size, WIDTH):
        b, i, q = load(scan.background, k) * factor, load(scan.i, k) * factor, load(scan.q, k) * factor
        c, s = load(turns[COSINE], k), 0.0 - load(turns[SINE], k)
        next_i, next_q = load(scan.i, k + 1) * factor, load(scan.q, k + 1) * factor
        u, v = turn(next_i, next_q, c, s)
        u, v = DISTRUST * (u - i), DISTRUST * (v - q)
        along, phase, width = guide.strides((i, q, u, v), spread(1.0), filter_.amplitude_step)
        store(lines[BACKGROUND], k, b)
        store(lines[AMPLITUDE], k, root(i * i + q * q))
        store(lines[PHASE], k, angle(q, i))
        store(lines[MOVE_B], k, load(scan.background, k + 1) * factor - b)
        store(lines[MOVE_A], k, root(next_i * next_i + next_q * next_q) - load(lines[AMPLITUDE], k))
        store(lines[MOVE_PHASE], k, angle(next_q, next_i) - load(lines[PHASE], k))
        store(lines[STEP_A], k, along)
        store(lines[STEP_PHASE], k, phase)
        store(lines[LIKELY], k, width)
        store(lines[SAMPLE], k, load(scan.signal, k) * factor)
        store(lines[VARIANCE], k, load(scan.along, k) * (6 * factor**2))  # about the forward filter's, in all


@inner
def _check(tiles: np.ndarray, means: tuple, variances: tuple, allowed: float) -> tuple:
    """Put the lanes that are `allowed` variances from the Kalman estimate back on it."""
    b, a, p = load(tiles[BACKGROUND], 0), load(tiles[AMPLITUDE], 0), load(tiles[PHASE], 0)
    variance = load(tiles[VARIANCE], 0)
    moved, grown, turned = means[0] - b, means[1] - a, TURN * wrap(means[2] - p)
    near = moved * moved + grown * grown + a * means[1] * turned * turned < allowed * variance
    fresh = 0.02 * variance, 0.2 * variance, (0.2 / TURN**2) * variance / (a * a + variance)
    return (
        (where(near, means[0], b), where(near, means[1], a), where(near, means[2], p)),
        (
            where(near, variances[0], fresh[0]),
            where(near, variances[1], fresh[1]),
            where(near, variances[2], fresh[2]),
        ),
    )


@outer
def advance(
    filter_: Filter, draws: tuple, room: Room, k: int, means: tuple, variances: tuple, inside: Lanes
) -> tuple:
    """One sample of each stretch, at place `k` of the tiles: the next means and variances of B, A and Φ."""
    options, (signs, places), tiles = filter_.options, draws, room.tiles
    misses, particles = room.misses, options.particles
    table, row = filter_.table, filter_.table.shape[1]
    normals = (
        table[0, places[0] :][:particles],
        table[1, places[1] - row :][:particles],
        table[3, places[3] - 3 * row :][:particles],
    )
    b, a, p = means
    std = (
        signs[0] * root(variances[0] + 0.4 * filter_.background_step**2),
        signs[1] * root(variances[1] + load(tiles[STEP_A], k)),
        signs[3] * lesser(root(variances[2] + load(tiles[STEP_PHASE], k)), particle.WIDEST_PHASE),
    )
    centre, width = _predict(normals, (b - load(tiles[SAMPLE], k), a, p), std, misses)
    limit = load(tiles[LIKELY], k)
    if options.rule != at.WEIGHTS:
        wanting = inside
        if options.rule == at.THRESHOLD:
            limit *= np.sqrt(-2 * np.log(options.threshold))
            wanting = inside & (_within(misses, particles, limit) < particle.FEWEST)
        guess = greater(centre + options.quantile * width, 0.05 * centre)
        limit = _nearest(
            options, misses, where(wanting, guess, limit), width * (1 / options.density), wanting
        )
    shifts, squares = _moments(normals, misses, limit, options.rule == at.WEIGHTS)
    b, var_b = _refit(b, std[0], shifts[0], squares[0])
    a, var_a = _refit(a, std[1], shifts[1], squares[1])
    p, var_p = _refit(p, std[2], shifts[2], squares[2])
    return (b, magnitude(a), where(a < 0.0, p + 0.5, p)), (var_b, var_a, var_p)


@inner
def _predict(normals: tuple, means: tuple, std: tuple, misses: np.ndarray) -> tuple:
    """Each particle's distance from the sample, which is already taken off `means`; their mean and spread."""
    sums = squares = spread(0.0)
    for j in range(len(normals[0])):
        background, amplitude = means[0] + std[0] * normals[0][j], means[1] + std[1] * normals[1][j]
        miss = magnitude(background + amplitude * cosine(means[2] + std[2] * normals[2][j]))
        sums, squares = sums + miss, squares + miss * miss
        store(misses, j * WIDTH, miss)
    centre = sums * (1 / len(normals[0]))
    return centre, root(magnitude(squares * (1 / len(normals[0])) - centre * centre))


@inner
def _within(misses: np.ndarray, particles: int, limit: Lanes) -> Lanes:
    """Two sums, so that one addition need not wait for the last."""
    even = odd = spread(0.0)
    for j in range(0, (particles - 1) * WIDTH, 2 * WIDTH):
        even = where(load(misses, j) <= limit, even + 1.0, even)
        odd = where(load(misses, j + WIDTH) <= limit, odd + 1.0, odd)
    return even + odd + where(load(misses, (particles - 1) * WIDTH) <= limit, particles % 2, 0.0)


@inner
def _nearest(options: at.Record, misses: np.ndarray, limit: Lanes, spacing: Lanes, wanting: Lanes) -> Lanes:
    """In the lanes that want it, the distance within which `kept` particles lie. Newton, bracketed."""
    low, high = spread(0.0), spread(particle.FAR)
    for attempt in range(24):
        short = options.kept - _within(misses, options.particles, limit)
        wanting = wanting & (magnitude(short) > 0.1 * options.kept)
        if not count(wanting):
            return limit
        low, high = where(short > 0.0, limit, low), where(short > 0.0, high, limit)
        step, middle = limit + spacing * short, lesser(0.5 * (low + high), 2.0 * low + spacing + 1e-6)
        limit = where(wanting, where((low < step) & (step < high), step, middle), limit)
        spacing = spacing + spacing if attempt > 3 else spacing
    return where(wanting, high, limit)


@inner
def _moments(normals: tuple, misses: np.ndarray, limit: Lanes, soft: bool) -> tuple:
    """The first and second moments of the selected draws; with `soft`, `limit` is the likelihood's width."""
    mass = b = a = p = bb = aa = pp = spread(0.0)
    sharpness = 0.5 / (limit * limit)
    for j in range(len(normals[0])):
        miss, x, y, z = load(misses, j * WIDTH), normals[0][j], normals[1][j], normals[2][j]
        weight = decay(miss * miss * sharpness) + particle.OUTLIER if soft else where(miss <= limit, 1.0, 0.0)
        mass, b, a, p = mass + weight, b + weight * x, a + weight * y, p + weight * z
        bb, aa, pp = bb + weight * (x * x), aa + weight * (y * y), pp + weight * (z * z)
    share = 1.0 / greater(mass, 1e-6)
    return (b * share, a * share, p * share), (bb * share, aa * share, pp * share)


@inner
def _refit(mean: Lanes, std: Lanes, shift: Lanes, square: Lanes) -> tuple:
    return mean + std * shift, std * std * greater(square - shift * shift, 0.0)


@merged
def _finish(step: float, scan: Scan, lines: np.ndarray) -> None:
    """Smooth, and add the mean squared distance from the Kalman estimate to its variance."""
    size, amplitudes, phases = len(scan.signal), lines[AMPLITUDE], lines[PHASE]
    # Amplitude and phase are random walks, whose smoother pulls each estimate toward the next.
    pull, amplitude, phase = np.float32(1 / (1 + 1.5 * step)), amplitudes[size - 1], phases[size - 1]
    for place in range(size - 2, -1, -1):
        k = np.uint64(place)
        apart = phase - (lines[MOVE_PHASE, k] + phases[k])
        amplitude = amplitudes[k] = amplitudes[k] + pull * (amplitude - (lines[MOVE_A, k] + amplitudes[k]))
        phase = phases[k] = phases[k] + pull * (apart - np.rint(apart))

    for k in range(0, size, WIDTH):
        amplitude_, phase_ = load(amplitudes, k) * scan.noise, load(phases, k)
        along, across = guide.distances(amplitude_, phase_, load(scan.i, k), load(scan.q, k))
        store(scan.background, k, load(lines[BACKGROUND], k) * scan.noise)
        store(scan.i, k, amplitude_ * cosine(phase_))
        store(scan.q, k, amplitude_ * cosine(phase_ - 0.25))
        store(amplitudes, k, along)
        store(phases, k, across)
    last = np.float64(amplitudes[0]), np.float64(phases[0])
    for places in range(size), range(size - 1, -1, -1):
        last = guide.mean_squares(amplitudes, phases, places, 0.6 * step, last)
    for k in range(0, size, WIDTH):
        store(scan.across, k, load(scan.along, k) + load(phases, k))
        store(scan.along, k, load(scan.along, k) + load(amplitudes, k))
