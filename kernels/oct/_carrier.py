"""Finds the carrier in a stretch of samples: the strongest spectral peak that stands clear on both sides.

A drifting background and pink noise fall with frequency, so they make no such peak.
"""

import numpy as np

from .._lanes import (
    WIDTH,
    cosine,
    inner,
    load,
    load_scaled,
    magnitude,
    outer,
    ramp,
    root,
    spread,
    store,
    total,
    where,
)
from ._state import ONE

POINTS = 512
BINS = POINTS // 2
HISTORY = 8 * POINTS
"""The longest window, which bounds the slowest fringe that can be found."""
ROWS = POINTS // WIDTH
STRAYS = 3
"""So many of the highest and lowest values in a window are clipped."""

# Parts of the float32 scratch array.
TAPERED, TURNED, SPECTRUM = 0, POINTS, POINTS + 2 * WIDTH
SUMS = SPECTRUM + POINTS
SCRATCH_SIZE = SUMS + BINS + 1


def _waves(turns: np.ndarray) -> np.ndarray:
    return np.stack([np.cos(2 * np.pi * turns), -np.sin(2 * np.pi * turns)], axis=1).astype(np.float32)


_DOWN = _waves(np.outer(np.arange(ROWS), np.arange(ROWS)) / ROWS)
_TWIDDLE = _waves(np.outer(np.arange(ROWS), np.arange(WIDTH)) / POINTS)
_ACROSS = _waves(np.outer(np.arange(WIDTH), np.arange(WIDTH)) / WIDTH)


@outer
def transform(scratch: np.ndarray) -> None:
    """The magnitudes of the DFT of `TAPERED`, as a 32 by 16 Cooley-Tukey split."""
    for k in range(ROWS // 2 + 1):
        re = im = spread(0.0)
        for row in range(ROWS):
            values = load(scratch, TAPERED + row * WIDTH)
            re, im = re + values * _DOWN[k, 0, row], im + values * _DOWN[k, 1, row]
        c, s = load(_TWIDDLE, 2 * k * WIDTH), load(_TWIDDLE, (2 * k + 1) * WIDTH)
        store(scratch, TURNED, re * c - im * s)
        store(scratch, TURNED + WIDTH, re * s + im * c)
        re = im = spread(0.0)
        for column in range(WIDTH):
            x, y = scratch[TURNED + column], scratch[TURNED + WIDTH + column]
            c, s = load(_ACROSS, 2 * column * WIDTH), load(_ACROSS, (2 * column + 1) * WIDTH)
            re, im = re + (x * c - y * s), im + (x * s + y * c)
        store(scratch, TURNED, root(re * re + im * im))
        for column in range(WIDTH):
            index = k + ROWS * column
            scratch[SPECTRUM + min(index, POINTS - index)] = scratch[TURNED + column]


@outer
def level(values: np.ndarray) -> tuple:
    """Clip the strays in place and fill the holes. Returns the mean and the mean distance from it, or NaN."""
    low = (np.inf, np.inf, np.inf, np.inf)
    high = (-np.inf, -np.inf, -np.inf, -np.inf)
    present = 0
    for x in values:
        present += x == x
        if x < low[3]:
            low = min(x, low[0]), max(low[0], min(x, low[1])), max(low[1], min(x, low[2])), max(low[2], x)
        if x > high[3]:
            high = (
                max(x, high[0]),
                min(high[0], max(x, high[1])),
                min(high[1], max(x, high[2])),
                min(high[2], x),
            )
    if not present:
        return np.nan, np.nan
    bottom, top = low[min(STRAYS, present // 8)], high[min(STRAYS, present // 8)]
    for k in range(len(values)):
        values[k] = bottom if values[k] < bottom else top if values[k] > top else values[k]
    reach = max(top - bottom, 1e-300)
    sums = distances = spread(0.0)
    for k in range(0, len(values), WIDTH):
        share = load_scaled(values, k, bottom, 1 / reach)
        sums += where((ramp() < len(values) - k) & (share < 2.0), share, 0.0)
    mean = bottom + reach * total(sums) / present
    for k in range(len(values)):
        values[k] = values[k] if values[k] == values[k] else mean
    for k in range(0, len(values), WIDTH):
        distances += where(ramp() < len(values) - k, magnitude(load_scaled(values, k, mean, 1 / reach)), 0.0)
    return mean, reach * total(distances) / present


@outer
def gather(samples: np.ndarray, start: int, stop: int, stride: int, window: np.ndarray) -> int:
    """Put the mean of each `stride` samples of `start:stop` into `window`, and return how many."""
    size = (stop - start) // stride
    part = samples[stop - size * stride : stop]
    if stride == 1:
        for k in range(size):
            window[k] = part[k]
    else:
        for k in range(size):
            total, present = 0.0, 0
            for x in part[k * stride : (k + 1) * stride]:
                if x == x:
                    total, present = total + x, present + 1
            window[k] = total / present
    return size


@inner
def _mean(sums: np.ndarray, low: int, high: int) -> float:
    return (sums[high + 1] - sums[low]) / (high + 1 - low)


@outer
def _stands_clear(spectrum: np.ndarray, sums: np.ndarray, peak: int, cell: float) -> bool:
    """Whether a line or a band rises above both flanks. `cell` is the bins in one cycle per window."""
    low = max(int(0.3 * peak), int(1.5 * cell))
    inside = max(low, min(int(0.65 * peak), int(peak - 2 * cell)))
    floor, cells = _mean(sums, low, inside), (inside + 1 - low) / cell
    outside = max(int(1.4 * peak), int(peak + 2 * cell))
    if outside + 4 * cell < BINS:
        high = min(BINS - 1, int(2 * peak + 12 * cell))
        upper = _mean(sums, outside, high)
        if upper > floor or cells < 4:
            floor, cells = max(floor, upper), max(cells, min(4.0, (high + 1 - outside) / cell))
    if spectrum[peak] > (4.0 + 6.0 / max(cells, 2.0)) * floor:
        return True
    half = peak // 8
    doubt = np.sqrt(cell / (2 * half + 1) + 1 / cells)
    return _mean(sums, peak - half, min(peak + half, BINS - 1)) > (1.2 + 4.5 * doubt) * floor


@outer
def strongest(values: np.ndarray, scratch: np.ndarray) -> tuple:
    """The frequency, half-width and amplitude of the carrier in `values`; zeros if none.

    `values` must be the start of an array of `POINTS`.
    """
    size = len(values)
    mean, distance = level(values)
    if size < 16 or not distance > 1e-300:
        return 0.0, 0.0, 0.0
    factor = 1 / distance
    middle, tilt = (size - 1) / 2, spread(0.0)
    for k in range(0, POINTS, WIDTH):
        value = where(ramp() < size - k, load_scaled(values, k, mean, factor), 0.0)
        tilt += value * (ramp() + (k - middle))
        store(scratch, TAPERED + k, value)
    slope = total(tilt) * 12 / size**3
    for k in range(0, POINTS, WIDTH):
        value = load(scratch, TAPERED + k) - slope * (ramp() + (k - middle))
        taper = 0.5 - 0.5 * cosine((ramp() + (k + 0.5)) * (1 / size))
        store(scratch, TAPERED + k, where(ramp() < size - k, taper * value, 0.0))
    transform(scratch)

    spectrum, sums = scratch[SPECTRUM:SUMS], scratch[SUMS:]
    running = sums[0] = 0.0
    for k in range(BINS):
        running += spectrum[k]
        sums[k + 1] = running
    cell = POINTS / size
    quietest = running
    for k in range(0, BINS, 32):
        quietest = min(quietest, (sums[k + 32] - sums[k]) / 32)
    # Rounding in float32 leaves ripples far below the mean; they are not fringes.
    peak, height = 0, max(2.5 * quietest, 0.05 * running / BINS)
    for k in range(int(3 * cell), BINS - 1):
        here = spectrum[k]
        if here > height and spectrum[k - 1] <= here > spectrum[k + 1]:  # noqa: SIM102
            if _stands_clear(spectrum, sums, k, cell):
                peak, height = k, here
    if not peak:
        return 0.0, 0.0, 0.0

    power = first = second = 0.0
    reach = max(int(0.35 * peak), int(cell) + 1)
    for k in range(peak - reach, min(peak + reach, BINS) + 1):
        weight = max(spectrum[k] ** 2 - 0.25 * height**2, 0.0)
        power, first, second = power + weight, first + weight * k, second + weight * k * k
    centre = first / power
    width = 2 * np.sqrt(max(second / power - centre**2, 0.0))
    return centre / POINTS, width / POINTS, distance * (4 * height / size)


@outer
def find(
    samples: np.ndarray, now: int, stop: int, busy: bool, far: bool, window: np.ndarray, scratch: np.ndarray
) -> tuple:
    """The frequency and half-width of the carrier that the samples `now:stop` bring; zeros if none.

    A short window knows the frequency best where it drifts. A longer one overrules it if it shows a much
    stronger fringe, and the longest, which reaches into the past, serves for slow fringes.
    """
    values = window[: gather(samples, max(stop - POINTS, 0), stop, ONE, window)]
    frequency, width, amplitude = strongest(values, scratch)
    for size in (128, 256) if busy else (128, 0):
        if size and (busy or amplitude > 0):
            end = min(stop, max(now + 3 * size // 4, size))
            near = strongest(window[: gather(samples, max(end - size, 0), end, ONE, window)], scratch)
            if near[2] > 0.3 * amplitude:
                frequency, width, amplitude = near[0], near[1], max(near[2], amplitude)
                break
    span = min(stop, HISTORY)
    if span > POINTS and frequency < 0.02 and (busy or far or frequency > 0):
        stride = -(-span // POINTS)
        slow = strongest(window[: gather(samples, stop - span, stop, stride, window)], scratch)
        if slow[2] > 2 * amplitude and slow[0] < 0.012 * stride:
            distance = level(window[: gather(samples, stop - POINTS, stop, ONE, window)])[1]
            if slow[2] > 0.5 * distance:
                frequency, width = slow[0] / stride, slow[1] / stride
    return frequency, width
