"""A simulated spectrometer, with its truth.

Its pixels are nearly even in wavelength, its arms differ in dispersion, and its source has ripples and
drifts. The pixels' width makes deep fringes fade. The sample interferes with itself, and the camera adds shot
noise, a fixed pattern and 12-bit counts.
"""

import itertools
from collections.abc import Iterator
from typing import Literal

import numpy as np

from ...kinds._contract import Block, Columns
from ...kinds._kind import Scene
from ...kinds._settings import setting
from .settings import LONGEST, SHORTEST

RANGE_NM = (800.0, 880.0)
_GROUP = 20
"""A-scans that are made at a time, whatever the rate, so that a seed always gives the same ones."""
_MIRROR_SHARES = (0.15, 0.35, 0.55)
_OVERSAMPLING = 8


class FdoctScene(Scene):
    scene: Literal["layers", "mirrors"] = setting(
        "layers",
        "`layers`: a layered, speckled sample that moves under the beam. `mirrors`: a mirror that steps "
        "through three depths, to calibrate from.",
    )
    scan_samples: int = setting(1024, "The spectrometer's pixels.", "samples", ge=SHORTEST, le=LONGEST)
    rate_hz: float | None = setting(
        None, "Samples a second. Unset: 200 A-scans a second.", "Hz", ge=1, le=1e10
    )


class _Spectrometer:
    def __init__(self, size: int, random: np.random.Generator) -> None:
        self._size, self._random = size, random
        pixel = np.linspace(-1, 1, size)
        k = 1 / (np.mean(RANGE_NM) + np.ptp(RANGE_NM) / 2 * (pixel + 0.015 * (pixel**2 - 1)))
        u = 2 * (k - k[0]) / (k[-1] - k[0]) - 1
        self._source = np.exp(-((u / 0.75) ** 4)) * (
            1 + 0.08 * np.cos(7 * u) + 0.002 * np.cos(0.09 * size * u)
        )
        self._dispersion = np.exp(1j * size / 1024 * (35 * u**2 + 6 * u**3))
        self._gains = 1 + random.normal(0, 0.004, size)
        self._at, self._between = np.divmod((u + 1) / 2 * (size - 1) * _OVERSAMPLING, 1)

    def record(self, reflectors: np.ndarray) -> np.ndarray:
        """From the complex reflectivity at each depth bin, as a share of the reference arm's field."""
        depths = np.arange(reflectors.shape[1]) / self._size
        length, at = self._size * _OVERSAMPLING, self._at.astype(int)
        fine = np.fft.ifft((reflectors * np.sinc(depths)).astype(np.complex64), length, norm="forward")
        field = (fine[:, at] * (1 - self._between) + fine[:, at + 1] * self._between) * self._dispersion
        drift = 1 + self._random.normal(0, 0.002, (len(field), 1))
        counts = 2200 * drift * self._source * self._gains * np.abs(1 + field) ** 2
        counts += 60 + self._random.standard_normal(counts.shape) * np.sqrt(4 + counts / 40)
        return np.clip(np.rint(counts), 0, 4095).astype(np.uint16)


def _layers(random: np.random.Generator, scans: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Four layers under a glossy surface. A clear blister opens between two of them now and then."""
    surface = 0.17 + 0.04 * np.sin(scans / 83) + 0.012 * np.sin(scans / 23 + 1)
    blister = 0.07 * np.exp(-(((scans % 470 - 235) / 35) ** 2))
    thickness = [surface, 0.06 + 0.01 * np.sin(scans / 41), 0.07 + 0 * scans, 0.01 + blister]
    thickness += [0.09 + 0.02 * np.sin(scans / 57 + 2), 0.14 + 0 * scans]
    edges = np.rint(np.cumsum(thickness, axis=0).T * bins).astype(int)
    layer = (np.arange(bins)[:, None] >= edges[:, None, :]).sum(axis=2)
    below = np.maximum(np.arange(bins) - edges[:, :1], 0) / bins
    strength = np.array([0, 4, 1.2, 0.1, 4, 1.5, 0])[layer] * 1e-3 * np.exp(-3 * below)
    reflectors = strength * (random.normal(size=(*layer.shape, 2)) @ [1, 1j]) * np.sqrt(256 / bins)
    glints = np.exp(2j * np.pi * random.random((len(scans), 3))) * [0.03, 0.006, 0.005]
    np.put_along_axis(reflectors, edges[:, [0, 2, 3]], glints, axis=1)
    return reflectors, edges[:, 0]


def _mirrors(random: np.random.Generator, scans: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray]:
    depths = np.rint(np.take(_MIRROR_SHARES, scans // _GROUP, mode="wrap") * bins).astype(int)
    reflectors = np.zeros((len(scans), bins), complex)
    reflectors[np.arange(len(scans)), depths] = 0.15 * np.exp(2j * np.pi * random.random(len(scans)))
    return reflectors, depths


def simulate(scene: FdoctScene) -> Iterator[tuple[Block, Columns]]:
    random, size = np.random.default_rng(scene.seed), scene.scan_samples
    spectrometer, sample = _Spectrometer(size, random), _layers if scene.scene == "layers" else _mirrors
    rate_hz = scene.rate_hz or 200.0 * size
    piece = min(max(int(0.1 * rate_hz / size), 1), _GROUP)
    for first in itertools.count(0, _GROUP):
        scans = np.arange(first, first + _GROUP)
        reflectors, surface = sample(random, scans, size // 2)
        spectra = spectrometer.record(reflectors)
        for start in range(0, _GROUP, piece):
            part = slice(start, start + piece)
            yield (
                {"spectra": spectra[part], "rate_hz": rate_hz},
                {"scan": scans[part], "surface_bin": surface[part]},
            )
