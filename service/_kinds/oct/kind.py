"""The adapter."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from ....protocols._formats.table import Table
from ...kinds._adapter import Adapter, Array, Listing, Sink
from ...kinds._contract import Block, Columns, Estimator
from ...kinds._threads import thread_count
from . import simulator
from .fields import FIELDS, cut
from .notices import NOTICES
from .outputs import OUTPUTS, peak_rows, sample_count
from .plot import Plotter
from .settings import OctSettings
from .simulator import OctScene
from .tables import from_array, from_table

if TYPE_CHECKING:
    from ..._display.view import View

FALLBACK_RATE_HZ = 10_000.0


class Oct(Adapter):
    name, title = "oct", "OCT"
    settings = OctSettings
    scene = OctScene
    fields = FIELDS
    outputs = OUTPUTS
    notices = NOTICES
    tables = MappingProxyType({"peaks": Listing("scans", peak_rows)})
    scene_duration_s = 1.0

    def build(self, settings: OctSettings) -> Estimator:
        from .estimator import OctEstimator

        return OctEstimator(self, settings)

    def threads(self, settings: OctSettings) -> int:
        return thread_count(settings.threads)

    def slice_values(self, settings: OctSettings) -> int:
        return 1 << 20 if settings.method == "kalman" else max((1 << 24) // settings.particles, 4096)

    def warm(self, settings: OctSettings) -> None:
        fringe = np.cos(np.arange(512.0))
        scans = np.stack([fringe, fringe])
        scans[1, 9] = np.nan
        for samples in fringe, scans:
            estimator = self.build(
                settings.model_copy(update={"samples_per_fringe": None, "scan_samples": None})
            )
            estimator.feed({"samples": samples})
            estimator.finish()

    def count(self, block: Block) -> int:
        samples = block.get("samples")
        if isinstance(samples, list | tuple):
            return len(samples) * (len(samples[0]) if samples and isinstance(samples[0], list) else 1)
        return samples.size if isinstance(samples, np.ndarray) else int(isinstance(samples, int | float))

    def times(self, block: Block, before: int) -> np.ndarray:
        count = self.count(block)
        if np.size(block.get("time_s", ())) == count > 0:
            return np.asarray(block["time_s"], float).reshape(-1)
        return (before + np.arange(count)) / np.ravel(block.get("rate_hz") or FALLBACK_RATE_HZ).astype(float)[
            0
        ]

    def cut(self, block: Block, start: int, stop: int) -> Block:
        return cut(block, start, stop)

    def from_array(self, array: Array, settings: OctSettings) -> Iterator[Block] | None:
        return from_array(array, settings)

    def from_table(self, table: Table, settings: OctSettings) -> Block:
        return from_table(table, settings)

    def to_table(self, block: Block) -> Columns:
        return {name: block[name] for name in ("time_s", "scan", "samples") if name in block}

    def rows(self, estimates: Mapping[str, Any]) -> Columns:
        columns = super().rows(estimates)
        return {"sample": estimates["first_sample"] + np.arange(sample_count(estimates)), **columns}

    def simulate(self, scene: OctScene) -> Iterator[tuple[Block, Columns]]:
        return simulator.simulate(scene)

    def plotter(self, path: Path, settings: OctSettings) -> Sink:
        return Plotter(path)

    def view(self) -> "View":
        from .view import OctView

        return OctView()

    def headline(self, estimates: Mapping[str, Any]) -> str:
        if not sample_count(estimates):
            return "no samples"
        if not {"amplitude", "locked", "frequency"} <= estimates.keys():
            return f"{sample_count(estimates)} samples"
        amplitude = np.asarray(estimates["amplitude"])
        top = int(amplitude.argmax())
        if not estimates["locked"][top]:
            return "no fringe"
        period = 1 / max(estimates["frequency"][top], 1e-9)
        return f"peak amplitude {amplitude[top]:.3g}, {period:.1f} samples a fringe"


OCT = Oct()
