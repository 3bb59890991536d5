"""Finds the lines in a spectrum, and what they add to the Allan variance.

A line of variance v and frequency f adds 2 v sin⁴(π f m) / (m sin π f)². That falls with m as quantization
noise does, so the curve alone cannot tell the two apart.
"""

import functools
import math

import numpy as np

from .._jit import kernel, step
from ._curve import Curve
from ._spectrum import BINS, HOP, LOWEST, SEGMENT, THINNING, Levels

FREQUENCY, VARIANCE, WIDTH, FREQUENCY_ERROR, VARIANCE_ERROR = range(5)
"""The columns of a line. The width is the standard deviation of its frequency."""
MOST = 16
SIGMAS = 5.3
"""How far a peak must stand out: noise does so in about one spectrum of 10,000."""
_LOBE, _SIDE = 3, 32
"""In bins: the reach of the window's main lobe, and the most beyond it that give the floor on one side."""
_BARE_ERROR = 0.02
"""Of an Allan variance that is integrated from the spectrum."""
_SHARP_ERROR, _BROAD_ERROR = 0.02, 0.1
"""Of a line's variance, however long the run. A broad line's skirts are lost in the floor."""


@step()
def _at(density: np.ndarray, k: int) -> float:
    """A spectrum is its own mirror image beyond half the sample rate."""
    return density[k if k < BINS else 2 * (BINS - 1) - k]


@step()
def _median(density: np.ndarray, first: int, last: int, room: np.ndarray) -> float:
    count = last - first + 1
    for i in range(count):
        value, place = _at(density, first + i), i
        while place and room[place - 1] > value:
            room[place], place = room[place - 1], place - 1
        room[place] = value
    return (room[count // 2] + room[(count - 1) // 2]) / 2


@step()
def _edge(density: np.ndarray, peak: int, side: int, reach: int, floor: float, excess: float) -> int:
    """The last bin of a line on one side: at the floor, or in the valley before another line."""
    k = peak
    while abs(k - peak) < reach and 1 < k + side < BINS:
        valley = density[k] < density[peak] / 4 and _at(density, k + 2 * side) > excess * density[k]
        if abs(k - peak) >= _LOBE - 1 and (density[k + side] < floor or valley):
            break
        k += side
    return k


@kernel()
def _search(densities: np.ndarray, segments: np.ndarray, bare: np.ndarray) -> np.ndarray:
    """Returns the lines, and puts the floor in their place in `bare`."""
    lines, room, found = np.empty((BINS, 5)), np.empty(_SIDE + 1), 0
    for level in range(len(densities)):
        density, size, count = densities[level], SEGMENT * float(THINNING**level), segments[level]
        # The cube root of a mean of periodograms is nearly normal.
        excess = max((1 + SIGMAS / (3 * math.sqrt(count))) ** 3, 1.3)
        taken, before = 0, found
        lowest = LOWEST - 2 if level + 1 == len(densities) else LOWEST
        for peak in range(lowest, LOWEST * THINNING + 3 if level else BINS):
            top, reach = density[peak], _LOBE + min(peak // 2, _SIDE)
            first = max(peak - reach, 2)
            sides = (
                density[first]
                + density[peak - _LOBE]
                + _at(density, peak + _LOBE)
                + _at(density, peak + reach)
            )
            far = density[(first + peak - _LOBE) // 2] + _at(density, peak + (reach + _LOBE) // 2)
            if peak <= taken or not top > (1 + excess) / 2 * min(sides / 4, far / 2):  # saves most medians
                continue
            if top < max(
                density[peak - 1], _at(density, peak + 1), density[peak - 2], _at(density, peak + 2)
            ):
                continue
            below = _median(density, first, peak - _LOBE, room)
            above = _median(density, peak + _LOBE, peak + reach, room)
            if not top > excess * max(below, above, 1e-12 * top):
                continue
            floor = math.sqrt(below * above) / (1 - 1 / (9 * count)) ** 3
            start = max(_edge(density, peak, -1, reach, floor, excess), taken + 1)
            stop = _edge(density, peak, 1, reach, floor, excess)
            total = first_moment = second_moment = 0.0
            strong, highest = 0, True
            for k in range(start, stop + 1):
                power = (density[k] - floor) * (0.5 if k == BINS - 1 else 1.0)
                total += power
                first_moment += power * (k - peak)
                second_moment += power * (k - peak) ** 2
                strong += 2 * power > top - floor
                highest &= density[k] <= top
            if not (highest and total > (top - floor) / 4 and strong <= 3 + min(peak // 12, 14)):
                continue
            shift = first_moment / total
            # The Hann window itself gives a line the variance of a third of a bin squared.
            width = math.sqrt(max(second_moment / total - shift * shift - 1 / 3, 0.0))
            if width > 0.7 + min(peak / 25, 6) and top - floor < 0.3 * total:
                continue  # a resonance, or the knee of a Gauss-Markov term
            taken = stop
            for k in range(start, stop + 1):
                bare[level, k] = floor
            noise = math.sqrt((4 * floor * total + 2 * (stop - start + 1) * floor * floor) / count) / total
            known = False
            for other in range(before):
                known |= abs(lines[other, FREQUENCY] * size - peak) < THINNING
            if not known and found < len(lines):
                line, found = lines[found], found + 1
                line[FREQUENCY], line[VARIANCE] = min((peak + shift) / size, 0.5), total / size
                line[WIDTH], line[FREQUENCY_ERROR] = width / size, (0.02 + noise + width / 4) / size
                line[VARIANCE_ERROR] = noise + _SHARP_ERROR + _BROAD_ERROR * min(width, 1.0)
    return lines[:found]


def find(levels: Levels) -> tuple[np.ndarray, Levels]:
    """A row for each line, the strongest first; and the spectrum without them."""
    bare = Levels(levels.density.copy(), levels.segments)
    lines = _search(*levels, bare.density)
    return lines[np.argsort(-lines[:, VARIANCE], kind="stable")[:MOST]] if len(lines) else lines, bare


def unmasked(curve: Curve, lines: np.ndarray, bare: Levels) -> tuple[Curve, np.ndarray]:
    """The octave points to fit, and what `allan` gives for them.

    A strong line drowns the noise in the error of its own subtraction. At such points the noise's Allan
    variance is integrated from the spectrum without the lines. That takes lines that lie well inside the
    first level, as any other leaks into a level that does not see it as a line.
    """
    added, count = allan(lines, curve.factors), len(bare.density)
    octaves = np.frexp(curve.factors)[1] - 1
    level = np.maximum(octaves - 4, 0) // 2  # the one that holds the frequencies which matter most
    masked = np.flatnonzero((added[0] > curve.variance / 4) & (level < count))
    if lines[:, FREQUENCY].min() < 2 * LOWEST / SEGMENT or not len(masked):
        return curve, added
    variance, terms, doubt = (each.copy() for each in curve[1:])
    variance[masked] = np.sum(_gains(count)[octaves[masked]] * bare.density, axis=(1, 2))
    covered = bare.segments[level[masked]] * HOP * THINNING ** level[masked]
    terms[masked], doubt[masked] = np.minimum(terms[masked], covered), _BARE_ERROR**2
    skirts = lines.copy()
    skirts[:, VARIANCE] *= _BROAD_ERROR * np.minimum(lines[:, WIDTH] * SEGMENT, 1)
    added[:, masked] = allan(skirts, curve.factors[masked])[0]
    return Curve(curve.factors, variance, terms, doubt), added


@functools.cache
def _gains(count: int) -> np.ndarray:
    """(octaves, levels, bins): what a unit of density in each bin adds to the Allan variance."""
    sizes, bins = SEGMENT * THINNING ** np.arange(count)[:, None], np.arange(BINS)
    first, last = np.full((2, count, 1), [[[LOWEST]], [[LOWEST * THINNING]]])
    first[-1], last[0] = 0, BINS - 1
    shares = np.clip(np.minimum(bins - first, last - bins) + 0.5, 0, 1)
    m, angles = 2.0 ** np.arange(4 + 2 * count)[:, None, None], np.pi * np.maximum(bins, 1e-6) / sizes
    return 2 * np.sin(angles * m) ** 4 / (m * np.sin(angles)) ** 2 * shares / sizes


def allan(lines: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The variance that the lines add at each factor, and its standard deviation."""
    frequency, variance, width, frequency_error, variance_error = lines.T[:, :, None]

    def added(frequency: np.ndarray, width: np.ndarray) -> np.ndarray:
        turn, blur = 2 * np.pi * frequency * factors, np.exp(-2 * (np.pi * width * factors) ** 2)
        fourth = (3 - 4 * np.cos(turn) * blur + np.cos(2 * turn) * blur**4) / 8
        # The blur is that of sin⁴ alone, which is right only once it is wide beside the line's period.
        sharp = np.sin(turn / 2) ** 4
        return (
            2 * variance * np.where(turn < np.pi, sharp, fourth) / (factors * np.sin(np.pi * frequency)) ** 2
        )

    best = added(frequency, width)
    others = [added(frequency + side * frequency_error, width) for side in (-1, 1)]
    others += [added(frequency, 0 * width), added(frequency, width + 2 * frequency_error)]
    errors = (best * variance_error) ** 2 + np.max((np.array(others) - best) ** 2, axis=0)
    return np.array([best.sum(axis=0), np.sqrt(errors.sum(axis=0))])
