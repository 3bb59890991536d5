"""The recursion that every pixel runs, sixteen pixels at a time.

Each frame adds to the sums of three open windows. When a window closes, its phasor, free of the
background, is compared with the strongest so far, and the five around the strongest are kept.
"""

from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._lanes import WIDTH, Lanes, count, greater, inner, load, magnitude, root, spread, store, where
from ._windows import KEPT, OVERLAP

# The rows of a tile of `live`: three sums for each open window, the last two phasors, and these.
RECENT = 3 * OVERLAP
TOP, POWER, WINDOW = RECENT + 4, RECENT + 5, RECENT + 6
LIVE_ROWS = WINDOW + 1
# The rows of a tile of `kept`: the phasors' parts, and the background there.
BACKGROUND = 2 * KEPT
KEPT_ROWS = BACKGROUND + 1
_BATCH = 64
"""Tiles whose pixels are converted to float32 together: enough for the processor to fetch ahead."""
_ROW = (_BATCH + 1) * WIDTH
"""The spare tile keeps a pixel's frames from competing for one set of the cache."""

Sums = tuple[Lanes, Lanes, Lanes]
"""Of one window: its phasor's two parts, and the mean."""


class Plan(NamedTuple):
    """What to do with some frames, the same for all pixels. A window closes between two stretches."""

    rows: np.ndarray
    """Which of the frames to take: a lost one is left out."""
    weights: np.ndarray
    """Nine for each of those."""
    stops: np.ndarray
    """Where each stretch ends, among `rows`."""
    leaks: np.ndarray
    """`Windows.leak` of each window that closes."""
    window: int
    """The number of the first that closes."""


class Pixels(NamedTuple):
    live: np.ndarray
    kept: np.ndarray
    magnitudes: np.ndarray
    """Gets the size of each closed window's phasors, unless it has no rows."""


@kernel()
def advance(plan: Plan, frames: np.ndarray, pixels: Pixels, first_tile: int, stop_tile: int) -> None:
    batch = np.zeros((len(plan.rows), _ROW), np.float32)
    for start in range(first_tile, stop_tile, _BATCH):
        tiles = min(_BATCH, stop_tile - start)
        for at in range(len(plan.rows)):
            given, floats = frames[plan.rows[at], start * WIDTH : (start + tiles) * WIDTH], batch[at]
            for pixel in range(len(given)):
                floats[pixel] = given[pixel]
        for tile in range(tiles):
            _advance_tile(plan, batch, tile * WIDTH, pixels, start + tile)


@inner
def _three(array: np.ndarray, at: int) -> Sums:
    return load(array, at), load(array, at + WIDTH), load(array, at + 2 * WIDTH)


@inner
def _put_three(array: np.ndarray, at: int, sums: Sums) -> None:
    store(array, at, sums[0])
    store(array, at + WIDTH, sums[1])
    store(array, at + 2 * WIDTH, sums[2])


@inner
def _added(sums: Sums, value: Lanes, weights: np.ndarray, at: int, column: int) -> Sums:
    real, imaginary, mean = sums
    return (
        real + value * weights[at, column],
        imaginary + value * weights[at, column + 1],
        mean + value * weights[at, column + 2],
    )


@inner
def _advance_tile(plan: Plan, batch: np.ndarray, column: int, pixels: Pixels, tile: int) -> None:
    live, base, weights = pixels.live, tile * LIVE_ROWS * WIDTH, plan.weights
    top, start = load(live, base + TOP * WIDTH), 0
    oldest, middle, newest = (
        _three(live, base),
        _three(live, base + 3 * WIDTH),
        _three(live, base + 6 * WIDTH),
    )
    for stretch in range(len(plan.stops)):
        for at in range(
            max(start, 0), plan.stops[stretch]
        ):  # The compiler can then rule out a negative index.
            value = load(batch, at * _ROW + column)
            top = greater(value, top)
            oldest = _added(oldest, value, weights, at, 0)
            middle = _added(middle, value, weights, at, 3)
            newest = _added(newest, value, weights, at, 6)
        if stretch < len(plan.leaks):
            _close(plan, stretch, oldest, pixels, tile)
            oldest, middle, newest = middle, newest, (spread(0.0), spread(0.0), spread(0.0))
        start = plan.stops[stretch]
    store(live, base + TOP * WIDTH, top)
    _put_three(live, base, oldest)
    _put_three(live, base + 3 * WIDTH, middle)
    _put_three(live, base + 6 * WIDTH, newest)


@inner
def _set(array: np.ndarray, at: int, mask: Lanes, value: Lanes) -> None:
    store(array, at, where(mask, value, load(array, at)))


@inner
def _close(plan: Plan, stretch: int, sums: Sums, pixels: Pixels, tile: int) -> None:
    live, base, kept, home = pixels.live, tile * LIVE_ROWS * WIDTH, pixels.kept, tile * KEPT_ROWS * WIDTH
    window = plan.window + stretch
    real, imaginary = sums[0] - sums[2] * plan.leaks[stretch, 0], sums[1] - sums[2] * plan.leaks[stretch, 1]
    power = real * real + imaginary * imaginary
    if len(pixels.magnitudes):
        store(pixels.magnitudes, stretch * pixels.magnitudes.shape[1] + tile * WIDTH, root(power))
    strongest = load(live, base + WINDOW * WIDTH)
    for later in range(1, KEPT // 2 + 1):
        follows = magnitude(strongest - (window - later)) < 0.5
        if count(follows):
            _set(kept, home + 2 * (KEPT // 2 + later) * WIDTH, follows, real)
            _set(kept, home + (2 * (KEPT // 2 + later) + 1) * WIDTH, follows, imaginary)
    older, newer = base + (RECENT + 2 * (window % 2)) * WIDTH, base + (RECENT + 2 - 2 * (window % 2)) * WIDTH
    stronger = power > load(live, base + POWER * WIDTH)
    if count(stronger):
        for part in range(2):
            _set(kept, home + part * WIDTH, stronger, load(live, older + part * WIDTH))
            _set(kept, home + (2 + part) * WIDTH, stronger, load(live, newer + part * WIDTH))
        _set(kept, home + 4 * WIDTH, stronger, real)
        _set(kept, home + 5 * WIDTH, stronger, imaginary)
        _set(kept, home + BACKGROUND * WIDTH, stronger, sums[2] * plan.leaks[stretch, 2])
        _set(live, base + POWER * WIDTH, stronger, power)
        _set(live, base + WINDOW * WIDTH, stronger, spread(window))
    store(live, older, real)
    store(live, older + WIDTH, imaginary)
