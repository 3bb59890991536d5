"""Instruments drawn at random, with exact fringes. They share nothing with the kind's own simulator."""

from pathlib import Path

import numpy as np

from samplewise.service import _kinds, estimator
from samplewise.service._files.reading import FileSettings

KIND = _kinds.load("fdoct")


class Instrument:
    """A spectrometer, a free sweep or a clocked one. Depths are in bins, and negative beyond zero delay."""

    def __init__(self, seed, sort=None, size=None, dispersion=None, snr_db=None):
        random = self.random = np.random.default_rng(seed)
        self.sort = sort or str(random.choice(["grating", "sweep", "clocked"]))
        self.size = size or int(random.choice([512, 900, 1024, 1152, 2048, 2047, 4096]))
        x = np.linspace(-1, 1, self.size)
        if self.sort == "grating":
            self.wavelengths_nm = 850 * (1 + random.uniform(0.02, 0.09) * (x + random.normal(0, 0.01) * x**2))
            k = 1 / self.wavelengths_nm
        elif self.sort == "sweep":
            k = np.sin(random.uniform(0.2, 0.7) * x + random.uniform(-0.08, 0.08))
        else:
            k = x
        self.u = 2 * (k - k[0]) / (k[-1] - k[0]) - 1
        second = random.choice([-1, 1]) * 10 ** random.uniform(0, 1.6) * self.size / 1024
        self.terms = dispersion or (second, second * random.normal(0, 0.12))
        width, centre, ripple = random.uniform(0.55, 1.1), random.normal(0, 0.08), random.uniform(0, 0.2)
        power, turn = random.choice([2, 4]), random.uniform(0, 7)
        self.source = lambda u: (
            np.exp(-(((u - centre) / width) ** power)) * (1 + ripple * np.cos(8 * u + turn))
        )
        self.pattern = 1 + random.normal(0, 0.003, self.size)
        self.mean = float(random.choice([0.05, 1.0]))
        """Of the source's shape, which a balanced detector nearly cancels."""
        self.noise = 0.2 * 10 ** (-(snr_db or random.uniform(10, 45)) / 20)

    def fringes(self, depths, amplitudes):
        """A row of reflectors for each spectrum."""
        depths, u = np.atleast_2d(depths), self.u
        amplitudes = np.broadcast_to(amplitudes, depths.shape)
        k = np.pi * u * (self.size - 1) / self.size
        theta = np.exp(1j * (self.terms[0] * u**2 + self.terms[1] * u**3))
        fields = [row @ np.exp(1j * np.outer(at, k)) for at, row in zip(depths, amplitudes, strict=True)]
        return self.source(u) * (np.array(fields) * theta).real

    def record(self, fringes):
        clean = (self.mean * self.source(self.u) + fringes) * self.pattern
        return 1000 * (0.3 + clean + self.random.normal(0, self.noise, clean.shape))

    def mirror(self, depth, rows=1, jitter_rad=0.3):
        turns = self.random.uniform(0, 7) + self.random.normal(0, jitter_rad, (rows, 1))
        return self.record(self.fringes(np.full((rows, 1), depth), 0.2 * np.exp(1j * turns)))

    def tissue(self, rows=64, side=1):
        """A tilted glossy surface over fading speckle. Returns the spectra and the surface's depths."""
        random, bins = self.random, self.size / 2
        surface = bins * (random.uniform(0.12, 0.3) + np.linspace(0, random.uniform(0.03, 0.1), rows))
        below = np.column_stack([np.zeros(rows), random.uniform(3, 0.25 * bins, (rows, 24))])
        amplitudes = 0.01 * np.exp(-6 * below / bins) * (random.normal(size=(*below.shape, 2)) @ [1, 1j])
        amplitudes[:, 0] = 0.06 * np.exp(7j * random.random(rows))
        return self.record(self.fringes(side * (surface[:, None] + below), amplitudes)), surface

    def ideal(self, padding):
        """The width and the height of a mirror's peak, with even steps of k and no dispersion."""
        fringe = 0.2 * self.source(np.linspace(-1, 1, self.size)) * np.cos(np.pi / 2 * np.arange(self.size))
        levels = 20 * np.log10(
            np.abs(np.fft.rfft(fringe * np.hanning(self.size), self.size * padding)) + 1e-30
        )
        return peak(levels, padding)[1:]


def peak(levels_db, padding, start=0):
    """The depth, the width at half the amplitude, and the height of the highest peak from a bin on."""
    levels = np.asarray(levels_db, float)[start * padding :]
    over = 10 ** ((levels - levels.max()) / 20) - 0.5
    first, last = np.flatnonzero(over[1:-1] > 0)[[0, -1]] + 1
    beyond = over[first] / (over[first] - over[first - 1]) + over[last] / (over[last] - over[last + 1])
    return start + levels.argmax() / padding, (last - first + beyond) / padding, levels.max()


def calibrate(folder, *recordings, **settings):
    """What `samplewise calibrate` does, without a picture. Returns the file and the report."""
    files = [Path(folder) / f"mirror{at}.npy" for at in range(len(recordings))]
    for file, spectra in zip(files, recordings, strict=True):
        np.save(file, spectra)
    output = Path(folder) / "calibration.json"
    return output, KIND.calibrate(files, output, None, KIND.settings(**settings), FileSettings())


def image(*blocks, **settings):
    """The joined estimates of these blocks, and the notices' texts."""
    running = estimator("fdoct", **settings)
    outputs = [
        output
        for block in blocks
        for output in running.feed(block if isinstance(block, dict) else {"spectra": block})
    ]
    return joined(outputs + running.finish())


def joined(outputs):
    parts = [fields for what, fields in outputs if what == "estimates" and len(fields["scan"])]
    rows = {
        name: np.concatenate([part[name] for part in parts]) if np.ndim(value) else value
        for name, value in parts[0].items()
    }
    return rows, " ".join(fields["text"] for what, fields in outputs if what == "notices")


def calibration_errors(instrument, file, side=1, **settings):
    """For noiseless mirrors up to 80% of the range: width over the ideal, and dB from the ideal height."""
    depths = np.linspace(0.1, 0.8, 8) * instrument.size / 2
    fringes = instrument.fringes(side * depths[:, None], 0.2)
    levels = image(fringes, calibration=file, background="none", padding=8, **settings)[0]["intensity_db"]
    width, height = instrument.ideal(8)
    found = np.array([peak(each, 8) for each in levels])
    return found[:, 1] / width, found[:, 2] - height


def two_depths(instrument):
    """As a user would place a mirror: one near, one at mid range, on any sides, for one spectrum or many."""
    random, bins = instrument.random, instrument.size / 2
    depths = bins * np.array([random.uniform(0.14, 0.25), random.uniform(0.42, 0.62)])
    rows = int(random.choice([1, 8, 50]))
    return [
        instrument.mirror(side * depth, rows)
        for side, depth in zip(random.choice([-1, 1], 2), depths, strict=True)
    ]
