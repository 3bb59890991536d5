"""The sequential Monte Carlo filter of `s = B + A cos Φ`, with state (B, A, f, Φ).

For each sample: draw vectors from the Gaussian density of each component, predict them, select those that
explain the sample, and refit the densities to the selection. Phase is in turns. A density and its step
noise are both Gaussian, so one draw with the sum of their variances stands for the two.

The draws come from a shuffled table of normal quantiles for each component, entered at a random place
and with a random sign for each sample. Sixteen numbers cost one load, and their distribution is exact.
"""

import functools
from statistics import NormalDist
from typing import Any

import numpy as np

from .._lanes import (
    WIDTH,
    Lanes,
    aligned,
    cosine,
    count,
    decay,
    inner,
    lane,
    load,
    magnitude,
    outer,
    ramp,
    spread,
    store,
    total,
    totals,
    where,
)
from . import _state as at

# The density: four means, then four variances.
BACKGROUND, AMPLITUDE, FREQUENCY, PHASE, VARIANCE = range(5)

FEWEST = 8
"""With fewer vectors than this over the threshold, the nearest rule selects."""
OUTLIER = 0.01
"""The floor under a likelihood weight, so that a spike leaves the density as it was."""
WIDEST_PHASE = 0.2
FAR = 1e30

f32: Any = np.float32


@functools.lru_cache(maxsize=8)
def normal_table(particles: int, seed: int) -> np.ndarray:
    """A row of standard normal numbers for each component. A row repeats its start, so no draw wraps."""
    room = -(-particles // WIDTH) * WIDTH
    period = max(1024, 1 << (2 * room - 1).bit_length())
    quantiles = np.array([NormalDist().inv_cdf((k + 0.5) / period) for k in range(period)])
    random = np.random.default_rng(seed)
    rows = np.array([random.permutation(quantiles / quantiles.std()) for _ in range(4)], np.float32)
    table = aligned(4 * (period + room)).reshape(4, -1)
    table[:] = np.hstack([rows, rows[:, :room]])
    return table


@inner
def draw(random: int, table: np.ndarray, room: int) -> tuple:
    """The generator's next state (SplitMix64), where each component's draws start, and their signs."""
    random += -0x61C8864680B583EB
    bits = np.uint64(random)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    mixed = np.int64(bits ^ (bits >> np.uint64(31)))
    row = table.shape[1]
    last = row - room - WIDTH
    signs = (
        f32(1 - (mixed << 1 & 2)),
        f32(1 - (mixed & 2)),
        f32(1 - (mixed >> 1 & 2)),
        f32(1 - (mixed >> 2 & 2)),
    )
    return (
        random,
        signs,
        (
            mixed & last,
            row + (mixed >> 16 & last),
            2 * row + (mixed >> 32 & last),
            3 * row + (mixed >> 48 & last),
        ),
    )


@inner
def predict(
    table: np.ndarray, places: tuple, mean: tuple, std: tuple, particles: int, misses: np.ndarray
) -> tuple:
    """Each vector's distance from the sample, which is already taken off `mean`; their mean and spread."""
    sums = squares = spread(0.0)
    for j in range(0, particles, WIDTH):
        background = mean[0] + std[0] * load(table, places[0] + j)
        amplitude = mean[1] + std[1] * load(table, places[1] + j)
        phase = mean[3] + std[2] * load(table, places[2] + j) + std[3] * load(table, places[3] + j)
        miss = magnitude(background + amplitude * cosine(phase))
        sums, squares = sums + miss, squares + miss * miss
        store(misses, j, miss)
    if particles % WIDTH:
        j = particles - particles % WIDTH
        store(misses, j, where(ramp() < particles % WIDTH, load(misses, j), FAR))
    share = f32(1) / f32(len(misses))
    centre = total(sums) * share
    return centre, np.sqrt(abs(total(squares) * share - centre * centre))


@inner
def within(misses: np.ndarray, limit: float) -> int:
    inside = 0
    for j in range(0, len(misses), WIDTH):
        inside += count(load(misses, j) <= limit)
    return inside


def first_guess(kept: int, particles: int) -> tuple[float, float]:
    """For distances of mean 0 and spread 1: about where the `kept`-th lies, and their density there."""
    quantile = NormalDist().inv_cdf(kept / particles)
    return quantile - 0.08, 1.15 * particles * NormalDist().pdf(quantile)


@inner
def nearest(misses: np.ndarray, kept: int, limit: float, spacing: float) -> float:
    """The distance within which exactly `kept` vectors lie, or more where they tie.

    Newton's method from a first `limit`, backed by bisection, takes a few counts in place of a sort.
    """
    low, high = f32(0), f32(FAR / 2)
    for attempt in range(64):
        short = kept - within(misses, limit)
        if short == 0:
            return limit
        low, high = (limit, high) if short > 0 else (low, limit)
        limit += spacing * f32(short)
        middle = f32(0.5) * (low + high)
        limit = (
            limit
            if (low < limit) & (limit < high)
            else middle
            if high < f32(FAR / 4)
            else f32(2) * low + f32(1e-6)
        )
        if attempt > 5:
            spacing += spacing
            if high - low <= f32(2e-7) * high:
                break
    return high


@inner
def _add(sums: tuple, weight: Lanes, table: np.ndarray, places: tuple, j: int, std: tuple) -> tuple:
    b, a, f = load(table, places[0] + j), load(table, places[1] + j), load(table, places[2] + j)
    p = std[2] * f + std[3] * load(table, places[3] + j)
    wb, wa, wf, wp = weight * b, weight * a, weight * f, weight * p
    return (
        sums[0] + wb, sums[1] + wa, sums[2] + wf, sums[3] + wp,
        sums[4] + wb * b, sums[5] + wa * a, sums[6] + wf * f, sums[7] + wp * p,
    )  # fmt: skip


@inner
def moments(
    table: np.ndarray, places: tuple, std: tuple, misses: np.ndarray, limit: float, soft: bool
) -> Lanes:
    """The first and second moments of the selected draws; with `soft`, `limit` is the likelihood's width."""
    mass = zero = spread(0.0)
    sums = (zero, zero, zero, zero, zero, zero, zero, zero)
    sharpness = f32(0.5) / (limit * limit)
    for j in range(0, len(misses), WIDTH):
        miss = load(misses, j)
        if soft:
            weight = where(miss < FAR, decay(miss * miss * sharpness) + OUTLIER, 0.0)
        else:
            weight = where(miss <= limit, 1.0, 0.0)
        mass += weight
        sums = _add(sums, weight, table, places, j, std)
    return totals(sums) * (f32(1) / total(mass))


@inner
def refit(mean: float, std: float, shift: float, square: float) -> tuple:
    """A mean and a variance, from the first two moments of the selected standard draws."""
    return mean + std * shift, std * std * max(square - shift * shift, f32(0))


@outer
def advance(
    density: np.ndarray,
    random: int,
    options: at.Record,
    table: np.ndarray,
    misses: np.ndarray,
    trace: np.ndarray,
    start: int,
    stop: int,
) -> int:
    """Filter the samples `start:stop` of the trace, and return the generator's state.

    The trace also gives each sample's step variances, and the width of its likelihood.
    """
    b, a, f, p = density[0], density[1], density[2], density[3]
    var_b, var_a, var_f, var_p = density[4], density[5], density[6], density[7]
    rule, particles, kept = options.rule, options.particles, options.kept
    quantile, spacing = f32(options.quantile), f32(1 / options.density)
    reach = f32(np.sqrt(-2 * np.log(options.threshold))) if rule == at.THRESHOLD else f32(0)

    for k in range(start, stop):
        here = trace[k:]
        sample, noise = here[at.T_SAMPLE], here[at.T_WIDTH]
        var_b += here[at.T_STEP + BACKGROUND * at.SPAN]
        var_a += here[at.T_STEP + AMPLITUDE * at.SPAN]
        var_f += here[at.T_STEP + FREQUENCY * at.SPAN]
        var_p = min(var_p + here[at.T_STEP + PHASE * at.SPAN], f32(WIDEST_PHASE**2))
        p += f

        if sample == sample:
            random, sign, places = draw(random, table, len(misses))
            std = (
                sign[0] * np.sqrt(var_b),
                sign[1] * np.sqrt(var_a),
                sign[2] * np.sqrt(var_f),
                sign[3] * np.sqrt(var_p),
            )
            centre, width = predict(table, places, (b - sample, a, f, p), std, particles, misses)
            limit = noise if rule == at.WEIGHTS else reach * noise
            if rule == at.NEAREST or (rule == at.THRESHOLD and within(misses, limit) < FEWEST):
                limit = nearest(misses, kept, centre + quantile * width, spacing * width)
            found = moments(table, places, std, misses, limit, rule == at.WEIGHTS)
            b, var_b = refit(b, std[0], lane(found, BACKGROUND), lane(found, VARIANCE + BACKGROUND))
            a, var_a = refit(a, std[1], lane(found, AMPLITUDE), lane(found, VARIANCE + AMPLITUDE))
            f, var_f = refit(f, std[2], lane(found, FREQUENCY), lane(found, VARIANCE + FREQUENCY))
            p, var_p = refit(p, f32(1), lane(found, PHASE), lane(found, VARIANCE + PHASE))
            if a < 0:
                a, p = -a, p + f32(0.5)
        p -= np.rint(p)

        for row, value in enumerate((b, a, f, p, var_b, var_a, var_f, var_p)):
            here[at.T_MEAN + row * at.SPAN] = value

    for row, value in enumerate((b, a, f, p, var_b, var_a, var_f, var_p)):
        density[row] = value
    return random
