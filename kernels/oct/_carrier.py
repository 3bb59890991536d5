"""Looks for the carrier of a stream in windows of its samples, from 128 to 8,192 long."""

import numpy as np

from .._lanes import (
    WIDTH,
    cosine,
    lesser,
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
from . import _bands
from ._state import ONE

POINTS = 512
BINS = POINTS // 2
SHORTEST = 128
HISTORY = 16 * POINTS
"""The longest window."""
SLOWEST = 1 / 1250
"""Anything slower is background, unless the user says that it is the carrier."""
CLEAR = 3.0
"""Standard deviations that earn a band a trial."""
ROWS = POINTS // WIDTH
STRAYS = 3
"""So many of the highest and lowest values in a window are clipped."""

# Parts of the float32 scratch array.
TAPERED, TURNED, SPECTRUM = 0, POINTS, POINTS + 2 * WIDTH
SCRATCH_SIZE = SPECTRUM + POINTS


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


@outer
def strongest(window: np.ndarray, size: int, slowest: float, scratch: np.ndarray) -> tuple:
    """The frequency, half-width and amplitude of the carrier in the first `size` values; zeros if none."""
    values = window[:size]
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
        # A burst may have just begun, or a stream begin with one, so only the last eighths are tapered.
        inside = lesser(ramp() + (k + 0.5), (size - k - 0.5) - ramp())
        taper = 0.5 - 0.5 * cosine(lesser(inside * (4 / size), 0.5))
        store(scratch, TAPERED + k, where(ramp() < size - k, taper * value, 0.0))
    transform(scratch)

    # The bins of a transform without padding, which are independent. Rounding leaves ripples, not fringes.
    spectrum, cell, sums = scratch[SPECTRUM:], POINTS / size, window[: size // 2 + 2]
    sums[0] = 0.0
    for k in range(size // 2 + 1):
        sums[k + 1] = sums[k] + spectrum[int(max(k, 1) * cell + 0.5)] + 1e-4 * size
    low, high, floor, excess = _bands.strongest(sums, int(slowest * size), CLEAR)
    power = first = second = 0.0
    for k in range(int((low - 0.5) * cell), min(int((high + 0.5) * cell) + 1, BINS) + 1 if excess else 0):
        weight = max(spectrum[k] ** 2 - floor**2, 0.0)
        power, first, second = power + weight, first + weight * k, second + weight * k * k
    if not first > slowest * POINTS * power:
        return 0.0, 0.0, 0.0
    centre = first / power
    width = np.sqrt(max(second / power - centre**2, 0.0))
    return centre / POINTS, width / POINTS, distance * (1.6 * excess / size)


@outer
def find(
    samples: np.ndarray, now: int, stop: int, sizes: tuple, window: np.ndarray, scratch: np.ndarray
) -> tuple:
    """Two carriers for the samples `now:stop`, each as frequency, half-width and amplitude; zeros if none.

    The second is from the shortest window that shows any, which knows best where the frequency drifts.
    The first is from a longer one, which reaches into the past, if that shows a much stronger fringe.
    `sizes` are the shortest and the longest window to look at, unless one shows something.
    """
    best = nearest = 0.0, 0.0, 0.0
    size, longest = sizes
    while size <= (HISTORY if best[2] else longest):
        end = min(stop, max(now + 3 * size // 4, size)) if size < POINTS else stop
        span = min(size, end)
        stride = max(-(-span // POINTS), ONE)
        count = gather(samples, end - span, end, stride, window)
        frequency, width, amplitude = strongest(window, count, SLOWEST * stride, scratch)
        if amplitude and size == sizes[0] > SHORTEST:
            size, sizes = SHORTEST, (SHORTEST, longest)
            continue
        # A faster fringe shows in a shorter window if it is still there, and here it may be an alias.
        if amplitude > 2.5 * best[2] and (stride == 1 or frequency * count < 40):
            best = frequency / stride, width / stride, amplitude
            nearest = nearest if nearest[2] else best
        if size >= stop:
            break
        size *= 2
    return best, nearest
