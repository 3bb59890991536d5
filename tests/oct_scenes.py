"""Fringe signals drawn at random across orders of magnitude, and how far their estimates can be trusted."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from tests.oct_support import estimates, wrapped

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
