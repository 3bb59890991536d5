"""Weights that interpolate a spectrum at even steps of wavenumber.

A deep reflector has under three samples a fringe, where a cubic loses several dB. These weights are the
least-squares interpolator for fringes up to the Nyquist frequency, with the slow ones counting far more.
"""

import functools

import numpy as np

TAPS = 8
_FREQUENCIES = np.linspace(0, 0.5, 101)
"""In cycles a sample."""
_IMPORTANCE = 10 ** (-7 * _FREQUENCIES / 0.5) * (_FREQUENCIES <= 0.45) + 1e-9
_GAIN_DEPTHS = 33
_LEAST_GAIN = 0.5


@functools.cache
def _solver() -> np.ndarray:
    lags = np.subtract.outer(np.arange(TAPS), np.arange(TAPS))
    return np.linalg.inv(_correlation(lags))


def _correlation(lags: np.ndarray) -> np.ndarray:
    return (np.cos(2 * np.pi * lags[..., None] * _FREQUENCIES) * _IMPORTANCE).sum(axis=-1)


@functools.cache
def _polynomials() -> np.ndarray:
    """Each tap's weight as a polynomial in the position's distance from the middle of the taps."""
    offsets = np.linspace(-0.5, 0.5, 33)
    wanted = _correlation(offsets[:, None] + (TAPS - 1) / 2 - np.arange(TAPS))
    return np.polynomial.polynomial.polyfit(offsets, wanted @ _solver(), TAPS - 1)


def weights(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each position, the first of its samples and their weights. The end samples repeat outwards."""
    size, below = len(positions), np.floor(positions).astype(np.int64)
    ideal = np.polynomial.polynomial.polyvander(positions - below - 0.5, TAPS - 1) @ _polynomials()
    ideal /= ideal.sum(axis=1, keepdims=True)
    samples = np.clip(below[:, None] + 1 - TAPS // 2 + np.arange(TAPS), 0, size - 1)
    firsts = np.minimum(samples[:, 0], size - TAPS)
    places = np.arange(size)[:, None] * TAPS + samples - firsts[:, None]
    return firsts, np.bincount(places.reshape(-1), ideal.reshape(-1), size * TAPS).reshape(size, TAPS)


def gains(
    positions: np.ndarray, firsts: np.ndarray, taps: np.ndarray, window: np.ndarray, bins: int
) -> np.ndarray:
    """What interpolation leaves of a reflector's height at each depth, so that it can be made good."""
    some = np.linspace(0, len(positions) - 1, 127).astype(int)
    distances = firsts[some, None] + np.arange(TAPS) - positions[some, None]
    turns = distances / np.gradient(positions)[some, None]
    depths = np.linspace(0, 0.5, _GAIN_DEPTHS)
    responses = (taps[some] * np.cos(2 * np.pi * depths[:, None, None] * turns, dtype=np.float32)).sum(axis=2)
    mean = np.average(responses, axis=1, weights=window[some])
    return np.interp(np.arange(bins) / (2 * bins), depths, np.maximum(mean, _LEAST_GAIN))
