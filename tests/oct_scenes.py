"""Fringe signals drawn at random across orders of magnitude, and how far their estimates can be trusted."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from tests.oct_support import estimates, joined, outputs_of, wrapped

COLOURS = "white", "red", "pink", "smoothed"


class Scene(NamedTuple):
    samples: np.ndarray
    """A row for each scan."""
    amplitude: np.ndarray
    phase: np.ndarray
    noise: float
    about: dict


def between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def noise_of(random, colour, shape):
    """Noise of unit variance."""
    size = shape[-1] + 256
    white = random.normal(size=(*shape[:-1], size))
    if colour == "red":
        white = lfilter([1], [1, -random.uniform(0.5, 0.97)], white)
    elif colour == "pink":
        white = np.fft.irfft(np.fft.rfft(white) / np.sqrt(np.arange(size // 2 + 1) + 1), size)
    elif colour == "smoothed":
        white = lfilter(np.ones(3), [1, -0.4], white) + 0.5 * random.normal(size=white.shape)
    elif colour == "brown":
        white = white.cumsum(axis=-1)
    return white[..., 256:] / white[..., 256:].std()


def scene(seed, scans=1, longest=20_000):
    """One to three Gaussian bursts anywhere in each scan, or in one scene of six a steady fringe."""
    random = np.random.default_rng([15, seed])
    period = between(random, 2.1, 1000)
    room = min(1 / period, 1 - 2 / period)  # the distance to the background, or to the alias
    width = min(between(random, 2.5, 40) / room, longest / 6)
    size = int(np.clip(width * random.uniform(6, 20), 100, longest))
    k, chirp = np.arange(size), random.uniform(-0.3, 0.3) * (random.random() < 0.6)
    turns = np.cumsum(1 / period + chirp * room * (k / size - 0.5))
    bursts = random.integers(1, 4) * (random.random() > 1 / 6)
    field = np.exp(2j * np.pi * random.random((scans, 1))) * np.full(size, float(not bursts))
    for burst in range(bursts):
        height = between(random, 0.2, 1) if burst else 1
        shape = np.exp(-(((k - size * random.random((scans, 1))) / width) ** 2))
        field += height * shape * np.exp(2j * np.pi * random.random((scans, 1)))
    field *= np.exp(2j * np.pi * turns)
    noise, colour = between(random, 0.003, 0.15), COLOURS[max(random.integers(-1, 4), 0)]
    scale, background = between(random, 1e-6, 1e6), random.uniform(-10, 10)
    samples = scale * (background + field.real + noise * noise_of(random, colour, field.shape))
    about = {"period": period, "width": width, "size": size, "chirp": chirp, "bursts": bursts}
    return Scene(
        samples,
        scale * np.abs(field),
        np.angle(field),
        scale * noise,
        about | {"noise": noise, "colour": colour},
    )


def counts(drawn, found):
    """Samples that are locked; of those, covered in amplitude, in phase, and over 5σ off; strong; both."""
    locked, strong = found["locked"], drawn.amplitude.ravel() > 5 * drawn.noise
    amplitude = np.abs(found["amplitude"] - drawn.amplitude.ravel())[locked] / found["amplitude_std"][locked]
    phase = np.abs(wrapped(found["phase_rad"] - drawn.phase.ravel()))[locked] / found["phase_std_rad"][locked]
    sets = locked, amplitude < 1.96, phase < 1.96, (amplitude > 5) | (phase > 5), strong, strong & locked
    return np.array([each.sum() for each in sets])


def shares(counted):
    """Coverage of amplitude and of phase, the share over 5σ off, and the share of strong samples in lock."""
    locked, amplitude, phase, wild, strong, both = np.sum(counted, axis=0)
    return amplitude / locked, phase / locked, wild / locked, both / strong


def trust(seeds, scans, longest=20_000, **settings):
    """`shares` over some scenes, each as so many A-scans, or with none as a continuous signal."""
    drawn = (scene(seed, scans or 1, longest) for seed in seeds)
    return shares([counts(d, estimates(d.samples if scans else d.samples[0], **settings)) for d in drawn])


def locked_in_noise(colour, shape, samples, seed=0, **settings):
    """The share of about so many samples, in signals of this shape, that is locked with no fringe there."""
    random = np.random.default_rng([16, seed])
    signals = (noise_of(random, colour, shape) for _ in range(max(samples // np.prod(shape), 1)))
    return np.mean([estimates(signal, **settings)["locked"].mean() for signal in signals])


def peak_counts(seed, **settings):
    """Scans, peaks found and false peaks. Each scan has one, ten times the noise; half are near an end."""
    random = np.random.default_rng([17, seed])
    period, scans = between(random, 2.1, 100), random.choice([1, 3, 20])
    width = between(random, 1.5, 12) / min(1 / period, 1 - 2 / period)
    size = int(np.clip(width * random.uniform(5, 40), 100, 6000))
    at_an_end = np.abs(random.integers(2, size=scans) * (size - 1) - random.uniform(0, width, scans))
    centres = np.where(random.random(scans) < 0.5, random.uniform(0, size - 1, scans), at_an_end)
    k, colour = np.arange(size), COLOURS[max(random.integers(-2, 4), 0)]
    fringe = np.cos(2 * np.pi * (k / period + random.random((scans, 1))))
    samples = 10 * np.exp(-(((k - centres[:, None]) / width) ** 2)) * fringe
    peaks = joined(outputs_of(samples + noise_of(random, colour, samples.shape), **settings), "scans")
    right = np.abs(peaks["peak_position"] - centres[peaks["peak_scan"]]) < 0.7 * width
    found = len(set(peaks["peak_scan"][right]))
    return np.array([scans, found, len(right) - found])
