"""Random full-field scenes with their truth, and the yardstick that `ffoct` is held to."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import hilbert


class Stack(NamedTuple):
    frames: np.ndarray
    height: np.ndarray
    """NaN where there is no fringe."""
    about: dict


def stack(height, frames=200, fringe=6.0, width=8.0, noise=0.02, jitter=0.0, drift=0.0, seed=0, **more):
    """`noise` is a share of the amplitude. `jitter` and `drift` are the mirror's errors, in frames."""
    random, number = np.random.default_rng(seed), np.arange(frames)
    wobble = drift * np.sin(2 * np.pi * (number / more.get("drift_frames", 50) + random.random()))
    wobble += more.get("bend", 0.0) * ((number - frames / 2) ** 2 / frames - frames / 12)
    offset = (number + jitter * random.standard_normal(frames) + wobble)[:, None, None] - np.nan_to_num(
        height
    )
    u = offset / width
    envelope = np.sinc(u / 2.2) * np.exp(-(u**2) / 7) if more.get("lobes") else np.exp(-(u**2) / 2)
    phase = 2 * np.pi * offset / fringe + more.get("gap", 0.7) + more.get("chirp", 0.0) * u**2
    light = more.get("light", 1.0)
    clean = light * (2.5 + np.isfinite(height) * envelope * np.cos(phase))
    values = clean + noise * np.sqrt(light) * random.standard_normal(clean.shape)
    about = dict(frames=frames, fringe=fringe, width=width, noise=noise, jitter=jitter, drift=drift)
    return Stack((values * more.get("scale", 1.0)).astype(np.float32), height, about)


def draw(seed, shape=(40, 48)):
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    fringe = between(2.2, 12)
    width = max(fringe * between(0.9, 4), 4.0)
    y, x = np.meshgrid(*(np.linspace(-0.5, 0.5, n) for n in shape), indexing="ij")
    height = between(0.1, 40) * (x * random.uniform(-1, 1) + y * random.uniform(-1, 1))
    height += (random.random() < 0.5) * between(1, 60) * (x > random.uniform(-0.3, 0.3))
    height += width * between(1.5, 12) - height.min()
    frames = int(height.max() + width * between(1.5, 8))
    if random.random() < 0.4:
        height[np.hypot(x - 0.1, y) > random.uniform(0.12, 0.5)] = np.nan
    return stack(
        height,
        frames,
        fringe,
        width,
        noise=between(0.005, 0.3),
        jitter=(random.random() < 0.6) * between(0.01, 0.12),
        drift=(random.random() < 0.3) * between(0.02, 0.4),
        drift_frames=between(8, 100),
        seed=seed + 1,
        gap=random.uniform(0, 7),
        lobes=random.random() < 0.25,
        light=1 - random.uniform(0, 1.2) * (x**2 + y**2),
        scale=between(1e-3, 1e4),
    )


def yardstick(frames):
    """The centroid, above half height, of the analytic signal's magnitude smoothed over three frames."""
    envelope = uniform_filter1d(np.abs(hilbert(frames - frames.mean(axis=0), axis=0)), 3, axis=0)
    above = np.maximum(envelope - envelope.max(axis=0) / 2, 0)
    return np.tensordot(np.arange(len(frames)), above, 1) / np.maximum(above.sum(axis=0), 1e-30)


def score(scene, height, std):
    error, fringed = height - scene.height, np.isfinite(scene.height)
    found = np.isfinite(error)
    theirs = (yardstick(scene.frames) - scene.height)[fringed]
    return {
        "missed": 1 - found.sum() / fringed.sum(),
        "false": np.isfinite(height[~fringed]).sum() / max((~fringed).sum(), 1),
        "rms": np.sqrt(np.mean(error[found] ** 2)) if found.any() else np.inf,
        "yardstick": np.sqrt(np.mean(theirs**2)),
        "covered": np.mean(np.abs(error[found]) < 1.96 * std[found]) if found.any() else np.nan,
        "wild": np.mean(np.abs(error[found]) > 5 * std[found]) if found.any() else np.nan,
    }


def plane_errors(height, pixels):
    """How far the pixels that have a height lie from their best plane."""
    rows, columns = np.nonzero(pixels & np.isfinite(height))
    terms = np.column_stack([np.ones(len(rows)), rows, columns])
    return height[rows, columns] - terms @ np.linalg.lstsq(terms, height[rows, columns])[0]


def step_sides(frames):
    """The pixels of the real step that have fringes, and of those each side, away from the edge."""
    fringed, column = frames.std(axis=0) > 5, np.arange(frames.shape[2])
    return fringed, (fringed & (column < 76), fringed & (column > 87))
