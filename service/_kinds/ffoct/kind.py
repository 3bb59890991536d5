"""The adapter."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from ....protocols._formats.table import Table
from ...kinds._adapter import Adapter, Array, Listing, Sink
from ...kinds._contract import Block, Columns, Estimator, Output
from ...kinds._threads import thread_count
from . import simulator
from .fields import FIELDS, from_array, from_table
from .outputs import NOTICES, OUTPUTS, envelope_rows, messages, pixel_rows, scan_rows
from .plot import Plotter
from .settings import FfoctSettings
from .simulator import FfoctScene
from .sinks import Tiff

if TYPE_CHECKING:
    from ..._display.view import View

_FALLBACK_RATE_HZ = 50.0


class Ffoct(Adapter):
    name, title, counted = "ffoct", "Full-field OCT", "frames"
    settings = FfoctSettings
    scene = FfoctScene
    fields = FIELDS
    notices = NOTICES
    tables = MappingProxyType(
        {"pixels": Listing("estimates", pixel_rows), "envelope": Listing("envelope", envelope_rows)}
    )
    outputs = OUTPUTS
    sinks = MappingProxyType({".tif": Tiff, ".tiff": Tiff})
    scene_duration_s = 4.0
    checked_blocks = 30

    def build(self, settings: FfoctSettings) -> Estimator:
        from .estimator import FfoctEstimator

        return FfoctEstimator(self, settings)

    def threads(self, settings: FfoctSettings) -> int:
        return thread_count(settings.threads)

    def slice_values(self, settings: FfoctSettings) -> int:
        return 1 << 23

    def warm(self, settings: FfoctSettings) -> None:
        estimator = self.build(FfoctSettings())
        for block, _ in self.simulate(FfoctScene(frame_rows=8, frame_columns=8, scan_frames=64)):
            if estimator.feed(block) and "scan_complete" in block:
                break
        for pixel in (np.uint16, np.float32):
            estimator.feed({"frames": np.zeros((1, 8, 8), pixel), "scan_complete": True})

    def count(self, block: Block) -> int:
        return 1 if _is_one_frame(block) else super().count(block)

    def times(self, block: Block, before: int) -> np.ndarray:
        sides = [np.ravel(block.get(name, 1))[0] for name in ("frame_rows", "frame_columns")]
        each = sides[0] * sides[1] if "pixels" in block else 1
        return (before + np.arange(self.count(block))) // each / (block.get("rate_hz") or _FALLBACK_RATE_HZ)

    def cut(self, block: Block, start: int, stop: int) -> Block:
        if _is_one_frame(block):
            return block
        part = dict(super().cut(block, start, stop))
        if stop < self.count(block):
            part.pop("scan_complete", None)
        if start:
            part.pop("first_pixel", None)
        return part

    def from_array(self, array: Array, settings: FfoctSettings) -> Iterator[Block] | None:
        return from_array(array, settings)

    def from_table(self, table: Table, settings: FfoctSettings) -> Block:
        return from_table(table, settings)

    def to_table(self, block: Block) -> Columns:
        frames = block["frames"]
        about = {"scan": block["scan"], "frame_rows": frames.shape[1], "frame_columns": frames.shape[2]}
        return {name: np.full(frames.size, value) for name, value in about.items()} | {
            "pixels": frames.ravel()
        }

    def rows(self, estimates: Mapping[str, Any]) -> Columns:
        return scan_rows(estimates)

    def messages(self, output: Output) -> list[Output]:
        return messages(output)

    def simulate(self, scene: FfoctScene) -> Iterator[tuple[Block, Columns]]:
        return simulator.simulate(scene)

    def plotter(self, path: Path, settings: FfoctSettings) -> Sink:
        return Plotter(path)

    def view(self) -> "View":
        from .view import FfoctView

        return FfoctView()

    def headline(self, estimates: Mapping[str, Any]) -> str:
        if not estimates.get("found_pixels"):
            return "no surface"
        return f"{estimates['found_pixels']:,} heights, {estimates['fringe_frames']:.1f} frames a fringe"


def _is_one_frame(block: Block) -> bool:
    frames = block.get("frames")
    if isinstance(frames, list | tuple):
        return bool(frames) and np.ndim(frames[0]) == 1
    return isinstance(frames, np.ndarray) and frames.ndim == 2 and frames.size > 0


FFOCT = Ffoct()
