"""A white-light interferometer that keeps scanning a tilted plate with a step, a dome and a dark hole."""

import itertools
from collections.abc import Iterator

import numpy as np

from ...kinds import Scene, setting
from ...kinds._contract import Block, Columns

_BLOCK_FRAMES = 4


class FfoctScene(Scene):
    frame_rows: int = setting(48, "The camera's rows.", ge=1, le=1024)
    frame_columns: int = setting(64, "The camera's columns.", ge=1, le=2048)
    scan_frames: int = setting(200, "Frames in a scan.", ge=32, le=4096)
    rate_hz: float = setting(50.0, "Frames a second.", "Hz", gt=0, le=1e6)
    fringe_frames: float = setting(5.0, "Frames in a fringe of 0.3 µm.", ge=2.05, le=40)
    envelope_frames: float = setting(16.0, "The envelope's full width at half height.", ge=4, le=400)
    step_std_frames: float = setting(0.03, "The mirror's jitter.", ge=0, le=0.5)
    noise_std: float = setting(1.5, "The camera's noise, beside a fringe of about 60.", "counts", ge=0)


def surface(scene: FfoctScene) -> tuple[np.ndarray, np.ndarray]:
    """The heights, with NaN in the hole, and the light."""
    y, x = np.meshgrid(
        *(np.linspace(-1, 1, n) for n in (scene.frame_rows, scene.frame_columns)), indexing="ij"
    )
    dome = np.maximum(1 - ((x + 0.4) ** 2 + (0.75 * y) ** 2) / 0.16, 0)
    height = scene.scan_frames * (0.3 + 0.08 * x + 0.04 * y + 0.25 * (x > 0.3) + 0.3 * dome)
    hole = np.hypot(x - 0.65, 0.75 * y + 0.35) < 0.15
    return np.where(hole, np.nan, height), np.where(hole, 0.1, 1 - 0.15 * (x**2 + y**2))


def simulate(scene: FfoctScene) -> Iterator[tuple[Block, Columns]]:
    """The truth, a row for each pixel, comes with a scan's last block."""
    random, (height, light) = np.random.default_rng(scene.seed), surface(scene)
    width, (rows, columns) = scene.envelope_frames / np.sqrt(8 * np.log(2)), np.indices(height.shape)
    about = {"rate_hz": scene.rate_hz, "step_um": 0.3 / scene.fringe_frames}
    for scan in itertools.count():
        truth = {"scan": np.full(rows.shape, scan), "row": rows, "column": columns, "height_frames": height}
        for start in range(0, scene.scan_frames, _BLOCK_FRAMES):
            numbers = np.arange(start, min(start + _BLOCK_FRAMES, scene.scan_frames))
            offsets = (numbers + scene.step_std_frames * random.standard_normal(len(numbers)))[
                :, None, None
            ] - height
            fringe = np.exp(-((offsets / width) ** 2) / 2) * np.cos(2 * np.pi * offsets / scene.fringe_frames)
            frames = light * (130 + 70 * np.nan_to_num(fringe)) + random.normal(
                0, scene.noise_std, offsets.shape
            )
            last = bool(numbers[-1] == scene.scan_frames - 1)
            block = {"frames": frames.round().clip(0, 255).astype(np.uint8), "scan": scan, **about}
            yield (
                block | ({"scan_complete": True} if last else {}),
                {name: column.ravel()[: None if last else 0] for name, column in truth.items()},
            )
