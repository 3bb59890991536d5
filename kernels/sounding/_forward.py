"""The forward filter: an estimate for each gate from the gates before it.

It starts from ground sensors, or else from the first n gates by maximum likelihood,

    Λ = (CᵀN⁻¹C)⁻¹ CᵀN⁻¹ f    with covariance    (CᵀN⁻¹C)⁻¹,

and then extrapolates and corrects gate by gate. With no process noise its last state is the
generalised least-squares polynomial through all gates.
"""

import math
from typing import NamedTuple

import numpy as np

from .._jit import kernel, step
from ._taylor import LENGTH_M, Prior, begin, compare, correct, extrapolate, linked, taylor

# Rows of the array that carries a pass from call to call. Rows 0 to 4 hold the covariance.
MEAN, CROSS, ROW, BOOK = 5, 6, 7, 8
SHAPE = (9, 6)
# Entries of row BOOK.
RUNNING, USED, HEIGHT, ORIGIN, STRIKES, LINK = range(6)
# After this many rejections in a row it is the filter that is wrong, and it starts again.
MOST_STRIKES = 3


class Tuning(NamedTuple):
    q: float
    correlation: float
    spacing_m: float
    """Of gates that have this correlation; 0 for any two that follow each other."""
    start_gates: float
    outlier_sigma: float
    """Infinite to keep every gate."""
    outlier_floor: float


def fresh() -> np.ndarray:
    """The state before a sounding's first gate."""
    return np.zeros(SHAPE)


@step(_nrt=False)
def _gather(state: np.ndarray, prior: Prior, dz: float, reading: float, std: float) -> None:
    """Add a gate to CᵀN⁻¹C and CᵀN⁻¹f. Taking away the linked part of the last row applies N⁻¹."""
    terms = len(prior)
    link = state[BOOK, LINK]
    for i in range(terms + 1):
        entry = (taylor(dz, i) if i < terms else reading) / std
        state[CROSS, i] = (entry - link * state[ROW, i]) / math.sqrt(1.0 - link * link)
        state[ROW, i] = entry
    for i in range(terms):
        state[MEAN, i] += state[CROSS, i] * state[CROSS, terms]
        for j in range(terms):
            state[i, j] += state[CROSS, i] * state[CROSS, j]


@step(_nrt=False)
def _solve(state: np.ndarray, prior: Prior, dz: float, reading: float, std: float) -> None:
    """Turn the gathered sums into the state at the last gate, `dz` from the first."""
    terms = len(prior)
    for k in range(terms):  # Gauss-Jordan inversion in place
        pivot = 1.0 / state[k, k]
        state[k, k] = 1.0
        for j in range(terms):
            state[k, j] *= pivot
        state[MEAN, k] *= pivot
        for i in range(terms):
            if i != k:
                factor, state[i, k] = state[i, k], 0.0
                state[MEAN, i] -= factor * state[MEAN, k]
                for j in range(terms):
                    state[i, j] -= factor * state[k, j]
    extrapolate(state[MEAN], state, prior, dz, 0.0, 0.0)
    # The last gate's error is whatever separates its reading from the value.
    state[MEAN, terms] = (reading - state[MEAN, 0]) / std
    for i in range(terms):
        state[i, terms] = state[terms, i] = -state[i, 0] / std
    state[terms, terms] = state[0, 0] / (std * std)


@kernel(_nrt=False)
def start_from_ground(state: np.ndarray, prior: Prior, slope: float, sensors: np.ndarray) -> None:
    """Begin with the value and slope that `sensors` give: a row of (height, value, std) for each."""
    x, cross = state[MEAN], state[CROSS]
    begin(x, state, prior, sensors[0, 1], slope)
    state[BOOK, HEIGHT] = sensors[0, 0]
    for k in range(len(sensors)):
        extrapolate(x, state, prior, (sensors[k, 0] - state[BOOK, HEIGHT]) / LENGTH_M, 0.0, 0.0)
        surprise, variance = compare(x, state, prior, sensors[k, 1], sensors[k, 2], cross)
        correct(x, state, prior, surprise, 1.0 / variance, cross)
        state[BOOK, HEIGHT] = sensors[k, 0]
    state[BOOK, RUNNING] = 1.0


@kernel(_nrt=False)
def advance(
    state: np.ndarray,
    prior: Prior,
    settings: tuple[float, float, float, float, float, float],
    height: np.ndarray,
    reading: np.ndarray,
    std: np.ndarray,
    out: np.ndarray,
) -> None:
    """Take gates in any order; NaN is a missing one. `settings` is a `Tuning` as a plain tuple.

    The rows of `out` become value, standard deviation, slope per `LENGTH_M`, and 1 for a rejected
    gate. Until the start is complete, a gate's estimate is its own reading.
    """
    q, correlation, spacing, start_gates, sigma, floor = settings
    x, cross, book = state[MEAN], state[CROSS], state[BOOK]
    for g in range(len(height)):
        dz = height[g] - book[HEIGHT]
        link = linked(correlation, abs(dz), spacing)
        book[HEIGHT] = height[g]
        present = not math.isnan(reading[g])
        out[3, g] = 0.0
        if book[RUNNING]:
            extrapolate(x, state, prior, dz / LENGTH_M, q, link if book[USED] else 0.0)
            book[USED] += 1.0
            surprise, variance = compare(x, state, prior, reading[g], std[g], cross)
            if present and surprise * surprise > sigma * sigma * (variance + floor * floor):
                out[3, g] = 1.0
                book[STRIKES] += 1.0
            elif present:
                correct(x, state, prior, surprise, 1.0 / variance, cross)
                book[STRIKES] = 0.0
        else:
            book[LINK] *= link
            if present:
                if not book[USED]:
                    book[ORIGIN] = height[g]
                offset = (height[g] - book[ORIGIN]) / LENGTH_M
                _gather(state, prior, offset, reading[g], std[g])
                book[USED] += 1.0
                book[LINK] = 1.0
                if book[USED] >= max(start_gates, len(prior)):
                    _solve(state, prior, offset, reading[g], std[g])
                    book[RUNNING] = 1.0
        sound = 0.0 < state[0, 0] < math.inf
        if book[RUNNING] and sound:
            out[0, g], out[1, g] = x[0], math.sqrt(state[0, 0])
            out[2, g] = x[1] if len(prior) > 1 else math.nan
        else:
            out[0, g], out[1, g], out[2, g] = reading[g], std[g] if present else math.nan, math.nan
        if book[STRIKES] >= MOST_STRIKES or (book[RUNNING] and not sound):
            for i in range(SHAPE[0]):
                for j in range(SHAPE[1]):
                    state[i, j] = 0.0
