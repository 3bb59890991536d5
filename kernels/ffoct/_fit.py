"""Each pixel's burst, fitted to the five phasors that it kept.

The phasors are linear in the frames, so their response to a burst is known exactly, whatever the steps,
the lost frames and the scan's ends. It is tabulated at close heights, as a matrix that gives the fit.
"""

from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._lanes import WIDTH, angle, first, lane, load, outer, ramp, spread, total, where
from ._bursts import Fringe, responses
from ._filter import BACKGROUND, POWER, WINDOW
from ._windows import KEPT, Windows

_PARTS = 2 * KEPT
_HALF, _DENSITY = 32, 16
"""Tabulated heights on each side of a window's centre, and how many of them span one spacing."""
HEIGHT, AMPLITUDE, GAP, ENERGY, RESIDUAL, HEIGHT_WEIGHT, PHASE_WEIGHT, LEVEL = range(8)
"""The rows of the result. The gap is in turns, the residual a variance, a weight that over a variance."""


class Tables(NamedTuple):
    places: np.ndarray
    """Each window's place in the others."""
    grids: np.ndarray
    """The middle height, the distance between two heights, and the residual's degrees of freedom."""
    matrices: np.ndarray
    """From the phasors to: c, the two parts that a change of height makes, and the ten residuals."""
    factors: np.ndarray
    """The triangular factor of the four responses, row by row."""
    carrier_turns: float


def tabulate(fringe: Fringe, windows: Windows, seen: np.ndarray, used: np.ndarray) -> Tables:
    places, centres = np.zeros(windows.oldest, np.int64), windows.centres()
    places[used] = np.arange(len(used))
    grids, whiteners = np.zeros((len(used), 3)), np.zeros((len(used), 1, _PARTS, _PARTS))
    columns = np.zeros((len(used), 2 * _HALF + 1, 4, _PARTS))
    for place, window in enumerate(used):
        frames, matrix = windows.kept(window, seen)
        variances, axes = np.linalg.eigh(matrix @ matrix.T)
        # Near the scan's ends and near two frames a fringe, the ten numbers are not all independent.
        free = variances > 1e-4
        whiteners[place, 0] = axes.T * (free / np.sqrt(np.maximum(variances, 1e-4)))[:, None]
        start, stop = windows.span(window)
        middle = centres[window] + np.interp(centres[window], np.arange(len(seen)), _errors(fringe))
        grids[place] = middle, (stop - start) / 3 / _DENSITY, max(free.sum() - 3, 1)
        heights = middle + grids[place, 1] * np.arange(-_HALF, _HALF + 1)
        columns[place] = responses(fringe, frames, whiteners[place, 0] @ matrix, heights)
    basis, factors = _orthonormal(columns)
    along = basis @ whiteners
    matrices = np.zeros((*columns.shape[:2], WIDTH, _PARTS))
    matrices[..., 1, :] = along[..., 1, :] / factors[..., 1, 1, None]
    matrices[..., 0, :] = along[..., 0, :] - factors[..., 0, 1, None] * matrices[..., 1, :]
    matrices[..., 0, :] /= factors[..., 0, 0, None]
    matrices[..., 2:4, :] = along[..., 2:, :]
    matrices[..., 4 : 4 + _PARTS, :] = whiteners - basis.swapaxes(2, 3) @ along
    matrices = np.ascontiguousarray(matrices.swapaxes(2, 3), np.float32)
    return Tables(places, grids, matrices, factors, fringe.carrier_rad / (2 * np.pi))


def _errors(fringe: Fringe) -> np.ndarray:
    return fringe.positions - np.arange(len(fringe.positions))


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
    """Fills a column of `fits` for each pixel from `start` on."""
    for at in range(fits.shape[1]):
        _fit(tables, live, kept, start + at, fits, at)


@outer
def _fit(tables: Tables, live: np.ndarray, kept: np.ndarray, pixel: int, fits: np.ndarray, at: int) -> None:
    tile, own = pixel // WIDTH, pixel % WIDTH
    for row in range(len(fits)):
        fits[row, at] = np.nan
    if not live[tile, POWER, own] > 0:
        return
    place = tables.places[int(live[tile, WINDOW, own])]
    before = np.sqrt(kept[tile, 2, own] ** 2 + kept[tile, 3, own] ** 2)
    after = np.sqrt(kept[tile, 6, own] ** 2 + kept[tile, 7, own] ** 2)
    # For a Gaussian as wide as the spacing, this is within a tabulated height or two.
    guess = _DENSITY * 0.66 * (after - before) / np.sqrt(live[tile, POWER, own])
    if not abs(guess) <= _HALF:
        return
    index, distance = round(guess) + _HALF, tables.grids[place, 1]
    for attempt in range(6):
        base, values = (place * (2 * _HALF + 1) + index) * _PARTS * WIDTH, spread(0.0)
        for part in range(_PARTS):
            values += load(tables.matrices, base + part * WIDTH) * kept[tile, part, own]
        r = tables.factors[place, index]
        real, imaginary = float(lane(values, 0)), float(lane(values, 1))
        along, across = r[2, 2] * real + r[2, 3] * imaginary, r[3, 3] * imaginary
        weight = along**2 + across**2
        shift = (along * lane(values, 2) + across * lane(values, 3)) / weight
        if not abs(shift) < (0.75 + 0.25 * attempt) * distance and attempt < 5 and weight > 0:
            index = min(max(index + round(min(max(shift / distance, -_DENSITY), _DENSITY)), 0), 2 * _HALF)
            continue
        rest = total(where(ramp() > 3.5, values * values, 0.0))
        rest += (lane(values, 2) - shift * along) ** 2 + (lane(values, 3) - shift * across) ** 2
        fits[ENERGY, at] = (r[0, 0] * real + r[0, 1] * imaginary) ** 2 + (r[1, 1] * imaginary) ** 2
        fits[RESIDUAL, at], fits[LEVEL, at] = rest / tables.grids[place, 2], kept[tile, BACKGROUND, own]
        if abs(shift) < 3 * distance:
            # The change of height had a share in c.
            change = shift * (r[1, 2] * real + r[1, 3] * imaginary) / r[1, 1]
            real -= (shift * (r[0, 2] * real + r[0, 3] * imaginary) - r[0, 1] * change) / r[0, 0]
            imaginary -= change
            fits[HEIGHT, at] = tables.grids[place, 0] + (index - _HALF) * distance + shift
            fits[AMPLITUDE, at], fits[HEIGHT_WEIGHT, at] = np.sqrt(real**2 + imaginary**2), weight
            fits[GAP, at] = first(angle(spread(imaginary), spread(real))) + tables.carrier_turns * shift
            # The variance of c across its own direction, from the inverse of the factor.
            one = imaginary / r[0, 0]
            other = (real + r[0, 1] * one) / r[1, 1]
            fits[PHASE_WEIGHT, at] = (real**2 + imaginary**2) ** 2 / (one**2 + other**2)
        return
