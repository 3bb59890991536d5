"""The noise model: what it expects of the Allan variance, and how that scatters.

To the five terms of IEEE Std 952 come up to two Gauss-Markov terms, each a `hump` in the curve:

    σ²(m) = 3 Q²/m² + N²/m + (2 ln 2 / π) B² + K² m/3 + R² m²/2 + Σ s² hump(m/T)

It is linear in the *powers* (Q², N², B², K², R²). In the frequency domain σ²(m) = ∫ G(m, f) S(f) df
with G = 2 sin⁴(π f m) / (m sin π f)², and for Gaussian noise the estimates from n terms have the
covariance (2/n) ∫ G(a, f) G(b, f) S²(f) df. The same two integrals, with the wavelet filter's
response put in, describe the two parts of the split.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from .._jit import kernel
from ._wavelet import taps

OCTAVES = 1 << np.arange(40, dtype=np.int64)
Q, N, B, K, R = range(5)
POWERS, HUMPS, VALUES = 5, (5, 7), 9
"""Among the model's values, the powers are followed by s² and ln T of each Gauss-Markov term."""
WHITE = np.eye(VALUES)[N]


class Response(NamedTuple):
    """How the Allan variances of some signals at the `OCTAVES` depend on the powers."""

    design: np.ndarray
    """(signals, octaves, 5): the variance for a unit of each power."""
    scatter: np.ndarray
    """(signals, octaves, octaves, 4, 4): n times the covariance, for each product of two random powers."""


@kernel(_nrt=False)
def hump(factor: float, log_time: float) -> tuple[float, float]:
    """The Allan variance of a Gauss-Markov process of unit variance, and its derivative by ln T.

    The process is taken at the samples, as a navigation filter takes it, which adds a little white noise.
    """
    rate = math.exp(-log_time)
    x, white = factor * rate, rate / (3 * factor)
    if x < 0.01:  # the closed form cancels
        return x * (2 / 3 - x * (0.5 - x * 7 / 30)) + white, -x * (2 / 3 - x * (1 - x * 0.7)) - white
    decay = math.exp(-min(x, 50.0))
    bend = (3 - 4 * decay + decay * decay) / (x * x)
    return 2 / x - bend + white, (2 + 4 * decay - 2 * decay * decay) / x - 2 * bend - white


@kernel(_nrt=False)
def variance_at(m: float, values: np.ndarray) -> float:
    """The raw signal's Allan variance."""
    variance = (3 * values[Q] / m + values[N]) / m + 2 * math.log(2) / math.pi * values[B]
    variance += (values[K] / 3 + values[R] * m / 2) * m
    for i in HUMPS:
        variance += values[i] * hump(m, values[i + 1])[0] if values[i] else 0.0
    return variance


def design(factors: np.ndarray) -> np.ndarray:
    m = factors.astype(float)
    return np.stack([3 / m**2, 1 / m, np.full(len(m), 2 * np.log(2) / np.pi), m / 3, m**2 / 2], axis=1)


@functools.cache
def raw() -> Response:
    return Response(design(OCTAVES)[None], np.array([_scatter(_spectra(_frequencies()[0]))]))


@functools.cache
def parts(depth: int) -> Response:
    """Of the cleaned rate and of the quantization part."""
    size = 64 << depth
    f = np.arange(size) / size
    spectra = np.zeros((R, size))
    spectra[:, 1:] = _spectra(np.minimum(f, 1 - f)[1:])
    gain = np.abs(np.fft.fft(taps(), size)) ** 2 / 2
    gain = np.prod([gain[(np.arange(size) << level) % size] for level in range(depth)], axis=0)
    # Decimation folds the bands onto each other, and the synthesis filter passes them again.
    cleaned = gain * np.tile((gain * spectra).reshape(R, 1 << depth, 64).sum(axis=1), 1 << depth)
    cleaned_design, rest_design = design(OCTAVES), np.zeros((len(OCTAVES), 5))
    cleaned_design[:, :R] -= _allan_of(spectra - cleaned)
    rest_design[:, :R] = _allan_of(spectra * (1 - 2 * gain) + cleaned)
    grid = _frequencies()[0]
    passed = np.interp(grid, f, gain)
    scatter = [_scatter(_spectra(grid) * share) for share in (passed, 1 - passed)]
    return Response(np.array([cleaned_design, rest_design]), np.array(scatter))


def _spectra(f: np.ndarray) -> np.ndarray:
    """Two-sided spectra of the rate for unit Q², N², B² and K²."""
    return np.stack([4 * np.sin(np.pi * f) ** 2, np.ones_like(f), 1 / (2 * np.pi * f), (2 * np.pi * f) ** -2])


def _allan_of(spectra: np.ndarray) -> np.ndarray:
    """The Allan variance of high-passed noises, from the short autocovariance of their phase."""
    size = spectra.shape[1]
    half = spectra[:, : size // 2 + 1].copy()
    half[:, 1:] /= 4 * np.sin(np.pi * np.arange(1, size // 2 + 1) / size) ** 2
    half[:, 0] = 0
    phase = np.fft.irfft(half)[:, : size // 2 + 1]
    once, twice = (phase[:, np.minimum(lag, size // 2)] for lag in (OCTAVES, 2 * OCTAVES))
    return ((3 * phase[:, :1] - 4 * once + twice) / OCTAVES.astype(float) ** 2).T


@functools.cache
def _frequencies() -> tuple[np.ndarray, np.ndarray]:
    """Points for the integrals, and G at them times the root of each point's width.

    G oscillates ever faster in f. Points that are spread evenly in log f, but irregularly, sample
    those oscillations fairly.
    """
    per_octave = 96
    index = np.arange((len(OCTAVES) + 4) * per_octave)
    f = 0.5 * 2.0 ** (-(index + (index * 0.6180339887498949 + 0.5) % 1) / per_octave)
    m = OCTAVES[:, None].astype(float)
    width = 2 * f * np.log(2) / per_octave
    return f, 2 * np.square(np.sin(np.pi * (f * m % 1)) ** 2 / (m * np.sin(np.pi * f))) * np.sqrt(width)


def _scatter(spectra: np.ndarray) -> np.ndarray:
    weighted = _frequencies()[1]
    scatter = np.empty((R, R, len(OCTAVES), len(OCTAVES)))
    for i in range(R):
        for j in range(i + 1):
            root = weighted * np.sqrt(np.abs(spectra[i] * spectra[j]))
            scatter[i, j] = scatter[j, i] = 2 * root @ root.T
    return np.ascontiguousarray(scatter.transpose(2, 3, 0, 1))
