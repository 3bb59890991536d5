"""A simulated time-domain OCT instrument, with its truth."""

import itertools
from collections.abc import Iterator
from typing import Literal

import numpy as np

from ...kinds._contract import Block, Columns
from ...kinds._kind import Scene
from ...kinds._settings import setting

REFERENCE_SAMPLES = 1000
SCAN_SAMPLES = 2048
BACKGROUND = 128.0
CARRIER = 0.21


class OctScene(Scene):
    scene: Literal["layers", "reference", "spiky"] = setting(
        "layers",
        "`layers`: A-scans of a layered sample that moves under the beam. `reference`: two bursts in "
        "1,000 samples, repeated without framing. `spiky`: the same with outliers.",
    )
    rate_hz: float | None = setting(
        None, "The sample rate. Unset: 20 A-scans a second, or one reference scene.", "Hz", ge=1, le=1e9
    )


def reference(random: np.random.Generator, spiky: bool = False) -> tuple[np.ndarray, Columns]:
    """Two bursts under noise of a tenth of the peak, with a phase that strays a turn from linear."""
    k = np.arange(REFERENCE_SAMPLES)
    amplitude = 100 * np.exp(-(((k - 350) / 90) ** 2)) + 60 * np.exp(-(((k - 700) / 70) ** 2))
    stray = 2 * np.pi * k / len(k)
    turns = CARRIER * k + np.sin(stray) + random.random()
    noise = random.normal(0, 10, len(k))
    if spiky:
        noise = np.where(random.random(len(k)) < 0.02, random.uniform(-150, 150, len(k)), noise)
    return _fringes(amplitude, CARRIER + 2 * np.pi / len(k) * np.cos(stray), turns, noise)


def layers(random: np.random.Generator, scan: int) -> tuple[np.ndarray, Columns]:
    """One A-scan of five interfaces with speckle between them. One layer swells now and then."""
    k = np.arange(SCAN_SAMPLES)
    surface = 380 + 110 * np.sin(scan / 47) + 30 * np.sin(scan / 13 + 1)
    blister = 150 * np.exp(-(((scan % 170 - 85) / 18) ** 2))
    thickness = [0, 200 + 25 * np.sin(scan / 23), 170 + blister, 330 + 50 * np.sin(scan / 31 + 2), 300]
    depths = surface + np.cumsum(thickness)
    heights = np.array([100, 45, 60, 35, 50]) * (1 + 0.12 * np.sin(scan / 9 + np.arange(5)))
    field = (heights * np.exp(2j * np.pi * random.random(5))) @ np.exp(-(((k - depths[:, None]) / 24) ** 2))
    spread = np.exp(-((np.arange(-72, 73) / 24) ** 2))
    speckle = np.convolve(random.normal(size=(len(k), 2)) @ [1, 1j], spread / np.linalg.norm(spread), "same")
    field += speckle * np.interp(k, depths, [6, 3, 5, 2, 1], 0, 0)
    turns = CARRIER * k + np.unwrap(np.angle(field)) / (2 * np.pi)
    return _fringes(np.abs(field), np.gradient(turns), turns, random.normal(0, 3, len(k)))


def _fringes(
    amplitude: np.ndarray, frequency: np.ndarray, turns: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, Columns]:
    phase = 2 * np.pi * (turns - np.rint(turns))
    background = np.full(len(turns), BACKGROUND)
    truth = {"background": background, "amplitude": amplitude, "frequency": frequency, "phase_rad": phase}
    return (background + amplitude * np.cos(phase) + noise).astype(np.float32), truth


def simulate(scene: OctScene) -> Iterator[tuple[Block, Columns]]:
    random = np.random.default_rng(scene.seed)
    framed = scene.scene == "layers"
    size = SCAN_SAMPLES if framed else REFERENCE_SAMPLES
    rate_hz = scene.rate_hz or float(20 * size if framed else size)
    about = {"rate_hz": rate_hz, "scan_samples": size} if framed else {"rate_hz": rate_hz}
    together, piece = min(max(int(0.1 * rate_hz / size), 1), 64), max(int(0.1 * rate_hz), 1)
    for first in itertools.count(0, together):
        numbers = range(first, first + together)
        parts = [layers(random, n) if framed else reference(random, scene.scene == "spiky") for n in numbers]
        columns = {"samples": np.concatenate([samples for samples, _ in parts])}
        columns["time_s"] = (first * size + np.arange(together * size)) / rate_hz
        if framed:
            columns["scan"] = np.repeat(numbers, size).astype(np.int32)
        truth = {name: np.concatenate([known[name] for _, known in parts]) for name in parts[0][1]}
        for start in range(0, together * size, piece):
            part = slice(start, start + piece)
            block = {name: column[part] for name, column in columns.items()}
            yield block | about, {name: column[part] for name, column in truth.items()}
