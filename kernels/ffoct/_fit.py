"""Each pixel's burst, fitted to the five phasors that it kept.

The phasors are linear in the frames, so their response to a burst is known exactly, whatever the steps,
the lost frames and the scan's ends. It is tabulated at close heights, as a matrix that gives the fit.
"""

from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._lanes import WIDTH, Lanes, angle, first, inner, lane, load, ramp, spread, total, where
from ._bursts import Fringe, responses
from ._filter import BACKGROUND, POWER, WINDOW
from ._windows import KEPT, OVERLAP, Windows

_PARTS = 2 * KEPT
_HALF, _DENSITY = 32, 16
"""Tabulated heights on each side of a window's centre, and how many of them span one spacing."""
_ENTRIES = 2 * _HALF + 1
_R00, _R01, _R02, _R03, _R11, _R12, _R13, _R22, _R23, _R33, _HEIGHT, _PER_FRAME, _FREEDOM, _TURNS = range(14)
"""After the factor: the height, the entries in a frame, the residual's degrees of freedom, the carrier."""
_RUN, _TOGETHER = 128, 16
LEAN = 0.66
"""Times the difference of its neighbours, a window's way to the peak, for a Gaussian one spacing wide."""
HEIGHT, AMPLITUDE, GAP, ENERGY, RESIDUAL, HEIGHT_WEIGHT, PHASE_WEIGHT, LEVEL = range(8)
"""The rows of the result. The gap is in turns, the residual a variance, a weight that over a variance."""


class Tables(NamedTuple):
    places: np.ndarray
    """Each window's place in the others. The last place is for windows that are left out, and gives NaN."""
    matrices: np.ndarray
    """For each entry, from the phasors to: c, the two parts that a step in height makes, ten residuals."""
    factors: np.ndarray
    """For each entry, the triangular factor of its four responses, and the rest that is named above."""


def tabulate(fringe: Fringe, windows: Windows, seen: np.ndarray, used: np.ndarray) -> Tables:
    places = np.full(windows.oldest, len(used))
    places[used] = np.arange(len(used))
    matrices = np.zeros((len(used) + 1, _ENTRIES, _PARTS, WIDTH), np.float32)
    factors = np.full((len(used) + 1, _ENTRIES, _TURNS + 1), np.nan, np.float32)
    for start in range(0, len(used), _TOGETHER):
        part = slice(start, min(start + _TOGETHER, len(used)))
        _fill(fringe, windows, seen, used[part], matrices[part].swapaxes(2, 3), factors[part])
    return Tables(places, matrices, factors.reshape(-1, _TURNS + 1))


def _fill(
    fringe: Fringe,
    windows: Windows,
    seen: np.ndarray,
    used: np.ndarray,
    rows: np.ndarray,
    factors: np.ndarray,
) -> None:
    centres = windows.centres()[used]
    centres += np.interp(centres, np.arange(len(seen)), fringe.positions - np.arange(len(seen)))
    whiteners = np.zeros((len(used), 1, _PARTS, _PARTS))
    columns = np.zeros((len(used), _ENTRIES, 4, _PARTS))
    for place, (frames, matrix) in enumerate(windows.kept(used, seen)):
        variances, axes = np.linalg.eigh(matrix @ matrix.T)
        # Near the scan's ends and near two frames a fringe, the ten numbers are not all independent.
        free = variances > 1e-4
        whiteners[place, 0] = axes.T * (free / np.sqrt(np.maximum(variances, 1e-4)))[:, None]
        start, stop = windows.span(used[place])
        per_frame = OVERLAP * _DENSITY / (stop - start)
        heights = factors[place, :, _HEIGHT] = centres[place] + np.arange(-_HALF, _HALF + 1) / per_frame
        factors[place, :, _PER_FRAME:] = per_frame, max(free.sum() - 3, 1), fringe.carrier_rad / (2 * np.pi)
        columns[place] = responses(fringe, frames, whiteners[place, 0] @ matrix, heights)
    basis, r = _orthonormal(columns)
    factors[..., :_HEIGHT] = r[..., *np.triu_indices(4)]
    along = basis @ whiteners
    rows[..., 1, :] = imaginary = along[..., 1, :] / r[..., 1, 1, None]
    rows[..., 0, :] = (along[..., 0, :] - r[..., 0, 1, None] * imaginary) / r[..., 0, 0, None]
    rows[..., 2:4, :] = along[..., 2:, :]
    rows[..., 4 : 4 + _PARTS, :] = whiteners - basis.swapaxes(2, 3) @ along


def _orthonormal(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """QR by Gram-Schmidt, which for many small matrices is quicker than LAPACK."""
    basis, factors = columns.copy(), np.zeros((*columns.shape[:2], 4, 4))
    for row in range(4):
        own = basis[..., row, :]
        factors[..., row, row] = np.sqrt(np.einsum("...i,...i", own, own)) + 1e-6
        own /= factors[..., row, row, None]
        factors[..., row, row + 1 :] = np.einsum("...i,...ji->...j", own, basis[..., row + 1 :, :])
        basis[..., row + 1 :, :] -= factors[..., row, row + 1 :, None] * own[..., None, :]
    return basis, factors


@kernel()
def fit_pixels(tables: Tables, live: np.ndarray, kept: np.ndarray, start: int, fits: np.ndarray) -> None:
    """Fills a column of `fits` for each pixel from `start` on.

    Each stage is a loop of its own, so that the processor can overlap one pixel's steps with the next's.
    """
    entries = np.empty(_RUN, np.int64)
    for run in range(0, fits.shape[1], _RUN):
        size = min(_RUN, fits.shape[1] - run)
        for at in range(size):
            entries[at] = _guess(tables, live, kept, start + run + at)
        for at in range(size):
            values = _project(tables, kept, start + run + at, entries[at])
            entries[at] = _moved(entries[at], _shift(tables.factors, entries[at], values)[1])
        for at in range(size):
            for attempt in range(5):
                values = _project(tables, kept, start + run + at, entries[at])
                off = _shift(tables.factors, entries[at], values)[1]
                if attempt == 4 or not abs(off) > 1.0 + 0.25 * attempt:
                    _record(tables.factors, entries[at], values, fits, run + at)
                    break
                entries[at] = _moved(entries[at], off)
            tile, own = _home(start + run + at)
            fits[LEVEL, run + at] = kept[tile, BACKGROUND, own]


@inner
def _home(pixel: int) -> tuple[int, int]:
    """Its tile and its lane. Known not to be negative, they make cheaper indices."""
    return max(pixel, 0) // WIDTH, max(pixel, 0) % WIDTH


@inner
def _guess(tables: Tables, live: np.ndarray, kept: np.ndarray, pixel: int) -> int:
    tile, own = _home(pixel)
    before = np.sqrt(kept[tile, 2, own] ** 2 + kept[tile, 3, own] ** 2)
    after = np.sqrt(kept[tile, 6, own] ** 2 + kept[tile, 7, own] ** 2)
    middle = tables.places[int(live[tile, WINDOW, own])] * _ENTRIES + _HALF
    return _moved(middle, _DENSITY * LEAN * (after - before) / np.sqrt(live[tile, POWER, own]))


@inner
def _moved(entry: int, off: float) -> int:
    """The entry nearest to this far off, within a spacing and among the same window's."""
    steps = int(min(max(off, -_DENSITY), _DENSITY) + _DENSITY + 0.5) - _DENSITY if abs(off) < np.inf else 0
    own = max(entry, 0) % _ENTRIES
    return max(entry + min(max(steps, -own), _ENTRIES - 1 - own), 0)


@inner
def _project(tables: Tables, kept: np.ndarray, pixel: int, entry: int) -> Lanes:
    (tile, own), base = _home(pixel), entry * _PARTS * WIDTH
    even, odd = spread(0.0), spread(0.0)
    for part in range(0, _PARTS, 2):
        even += load(tables.matrices, base + part * WIDTH) * kept[tile, part, own]
        odd += load(tables.matrices, base + (part + 1) * WIDTH) * kept[tile, part + 1, own]
    return even + odd


@inner
def _shift(factors: np.ndarray, entry: int, values: Lanes) -> tuple[float, float, float, float]:
    """The step in height, the same in entries, and the two parts of the response to one."""
    along = factors[entry, _R22] * lane(values, 0) + factors[entry, _R23] * lane(values, 1)
    across = factors[entry, _R33] * lane(values, 1)
    shift = (along * lane(values, 2) + across * lane(values, 3)) / (along * along + across * across)
    return shift, shift * factors[entry, _PER_FRAME], along, across


@inner
def _record(factors: np.ndarray, entry: int, values: Lanes, fits: np.ndarray, at: int) -> None:
    r, real, imaginary = factors[entry], lane(values, 0), lane(values, 1)
    shift, off, along, across = _shift(factors, entry, values)
    rest = total(where(ramp() > 3.5, values * values, 0.0))
    rest += (lane(values, 2) - shift * along) ** 2 + (lane(values, 3) - shift * across) ** 2
    fits[ENERGY, at] = (r[_R00] * real + r[_R01] * imaginary) ** 2 + (r[_R11] * imaginary) ** 2
    fits[RESIDUAL, at] = rest / r[_FREEDOM]
    fits[HEIGHT, at] = r[_HEIGHT] + shift if abs(off) < 3 else np.nan
    fits[HEIGHT_WEIGHT, at] = along * along + across * across
    # The step in height had a share in c.
    change = shift * (r[_R12] * real + r[_R13] * imaginary) / r[_R11]
    real -= (shift * (r[_R02] * real + r[_R03] * imaginary) - r[_R01] * change) / r[_R00]
    imaginary -= change
    power = real * real + imaginary * imaginary
    fits[AMPLITUDE, at] = np.sqrt(power)
    fits[GAP, at] = first(angle(spread(imaginary), spread(real))) + r[_TURNS] * shift
    # The variance of c across its own direction, from the inverse of the factor.
    one = imaginary / r[_R00]
    other = (real + r[_R01] * one) / r[_R11]
    fits[PHASE_WEIGHT, at] = power * (power / (one * one + other * other))
