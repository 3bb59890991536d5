"""Fourier-domain OCT as a user would write it: plainly, to check against, and tuned, to time against."""

import numba
import numpy as np
from scipy import fft

_BLOCK = 32


def plain(spectra, background, positions, phase_rad, window=np.hanning, padding=1):
    """Complex A-scans in float64, with the interpolator solved afresh at each position.

    It is the least-squares filter of eight taps that docs/fdoct.md describes, and its mean loss at each depth
    is made good.
    """
    fringes, size = np.asarray(spectra, float) - background, len(phase_rad)
    bins, gain = size * padding // 2, 1.0
    if positions is not None:
        cycles = np.linspace(0, 0.5, 101)
        emphasis = np.sqrt(10 ** (-14 * cycles) * (cycles <= 0.45) + 1e-9)[:, None]
        taps = np.floor(positions).astype(int)[:, None] + np.arange(-3, 5)
        waves, wanted = (
            np.exp(2j * np.pi * np.outer(cycles, at)) * emphasis for at in (np.arange(-3, 5), positions % 1)
        )
        weights = np.linalg.lstsq(*(np.vstack([each.real, each.imag]) for each in (waves, wanted)))[0].T
        weights /= weights.sum(axis=1, keepdims=True)
        taps = np.clip(taps, 0, size - 1)
        fringes = (fringes[:, taps] * weights).sum(axis=2)
        some, depths = np.linspace(0, size - 1, 127).astype(int), np.linspace(0, 0.5, 33)
        steps = (taps - positions[:, None]) / np.gradient(positions)[:, None]
        left = [(weights * np.cos(2 * np.pi * depth * steps)).sum(axis=1)[some] for depth in depths]
        left = np.average(left, axis=1, weights=window(size)[some])
        gain = np.interp(np.arange(bins) / (2 * bins), depths, np.maximum(left, 0.5))
    return np.fft.fft(fringes * window(size) * np.exp(-1j * phase_rad), size * padding)[:, :bins] / gain


def _cubic(positions):
    first = np.clip(np.floor(positions).astype(int) - 1, 0, len(positions) - 4)
    t = positions - first - 1
    weights = [-t * (1 - t) ** 2, 2 - 5 * t**2 + 3 * t**3, t + 4 * t**2 - 3 * t**3, t**2 * (t - 1)]
    return first, np.array(weights, np.float32) / 2


def with_scipy(background, positions, phase_rad):
    """Float32, cubic resampling, and blocks that stay in the cache."""
    size, background = len(positions), background.astype(np.float32)
    first, weights = _cubic(positions)
    taps = [first + tap for tap in range(4)]
    factors = (np.hanning(size) * np.exp(-1j * phase_rad)).astype(np.complex64)

    def process(spectra):
        image = np.empty((len(spectra), size // 2), np.float32)
        for start in range(0, len(spectra), _BLOCK):
            fringes = spectra[start : start + _BLOCK] - background
            even = fringes.take(taps[0], axis=1) * weights[0]
            for tap in 1, 2, 3:
                even += fringes.take(taps[tap], axis=1) * weights[tap]
            ascans = fft.fft(even * factors, overwrite_x=True)[:, : size // 2]
            part = np.log10(np.abs(ascans), out=image[start : start + _BLOCK])
            part *= 20
        return image

    return process


@numba.njit(fastmath=True)
def _before(spectra, background, first, weights, factors, fringe, points):
    for row in range(len(spectra)):
        for at in range(len(fringe)):
            fringe[at] = spectra[row, at] - background[at]
        for at in range(len(fringe)):
            value = np.float32(0)
            for tap in range(4):
                value += fringe[first[at] + np.uint32(tap)] * weights[tap, at]
            points[row, 2 * at], points[row, 2 * at + 1] = (
                value * factors[2 * at],
                value * factors[2 * at + 1],
            )


@numba.njit(fastmath=True)
def _after(points, powers):
    for row in range(len(powers)):
        for at in range(powers.shape[1]):
            powers[row, at] = points[row, 2 * at] ** 2 + points[row, 2 * at + 1] ** 2


def with_fftw(background, positions, phase_rad):
    """The same steps in Numba, around a measured plan of FFTW."""
    import pyfftw

    size, background = len(positions), background.astype(np.float32)
    first, weights = _cubic(positions)
    first, fringe = first.astype(np.uint32), np.empty(size, np.float32)
    factors = (np.hanning(size) * np.exp(-1j * phase_rad)).astype(np.complex64).view(np.float32)
    points, ascans = (pyfftw.empty_aligned((8, size), np.complex64) for _ in range(2))
    plan = pyfftw.FFTW(points, ascans, flags=["FFTW_MEASURE", "FFTW_DESTROY_INPUT"])
    points, ascans = points.view(np.float32), ascans.view(np.float32)

    def process(spectra):
        image = np.empty((len(spectra), size // 2), np.float32)
        for start in range(0, len(spectra), 8):
            _before(spectra[start : start + 8], background, first, weights, factors, fringe, points)
            plan.execute()
            _after(ascans, image[start : start + 8])
        np.log10(image, out=image)
        image *= 10
        return image

    return process
