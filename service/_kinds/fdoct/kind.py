"""The adapter."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from ....protocols._formats.table import Table
from ...kinds._adapter import Adapter, Array, Listing, Sink
from ...kinds._contract import Block, Columns, Estimator
from ...kinds._threads import thread_count
from . import simulator
from .fields import FIELDS, from_array, from_table
from .outputs import IMAGES, NOTICES, OUTPUTS, peak_rows
from .plot import Plotter
from .settings import FdoctSettings
from .simulator import FdoctScene

if TYPE_CHECKING:
    from ..._display.view import View
    from ..._files.reading import FileSettings

_FALLBACK_SCANS_S = 1000.0


class Fdoct(Adapter):
    name, title = "fdoct", "FD-OCT"
    settings = FdoctSettings
    scene = FdoctScene
    fields = FIELDS
    outputs = OUTPUTS
    notices = NOTICES
    tables = MappingProxyType({"peaks": Listing("estimates", peak_rows)})
    scene_duration_s = 2.0
    checked_blocks = 16

    def build(self, settings: FdoctSettings) -> Estimator:
        from .estimator import FdoctEstimator

        return FdoctEstimator(self, settings)

    def threads(self, settings: FdoctSettings) -> int:
        return thread_count(settings.threads)

    def slice_values(self, settings: FdoctSettings) -> int:
        return (1 << 23) // settings.padding

    def warm(self, settings: FdoctSettings) -> None:
        self.build(settings)  # It reads the files that the settings name, which may be wrong.
        estimator = self.build(FdoctSettings(threads=2))  # Several threads use one more kernel.
        estimator.feed({"spectra": np.zeros((256, 1024))})
        estimator.finish()

    def count(self, block: Block) -> int:
        return 1 if _is_one_spectrum(block) else super().count(block)

    def times(self, block: Block, before: int) -> np.ndarray:
        rows, values = self.count(block), self._reader.samples(block)
        per_row = np.size(values) // max(rows, 1)
        length = np.shape(values)[-1] if per_row > 1 else block.get("scan_samples") or 1024
        return (before + np.arange(rows)) * (per_row / (block.get("rate_hz") or _FALLBACK_SCANS_S * length))

    def cut(self, block: Block, start: int, stop: int) -> Block:
        return block if _is_one_spectrum(block) else super().cut(block, start, stop)

    def from_array(self, array: Array, settings: FdoctSettings) -> Iterator[Block] | None:
        return from_array(array, settings)

    def from_table(self, table: Table, settings: FdoctSettings) -> Block:
        return from_table(table, settings)

    def to_table(self, block: Block) -> Columns:
        return {f"pixel_{at}": column for at, column in enumerate(block["spectra"].T)}

    def rows(self, estimates: Mapping[str, Any]) -> Columns:
        columns = super().rows(estimates)
        if estimates.get("bin_um"):
            columns["bin_um"] = np.full(len(columns["scan"]), estimates["bin_um"])
        return columns | {
            name: np.asarray(estimates[name], np.float32) for name in IMAGES if name in estimates
        }

    def simulate(self, scene: FdoctScene) -> Iterator[tuple[Block, Columns]]:
        return simulator.simulate(scene)

    def calibrate(
        self,
        files: Sequence[Path],
        output: Path,
        plot: Path | None,
        settings: FdoctSettings,
        reading: "FileSettings",
    ) -> str:
        from .mirrors import calibrate

        return calibrate(self, files, output, plot, settings, reading)

    def plotter(self, path: Path, settings: FdoctSettings) -> Sink:
        return Plotter(path)

    def view(self) -> "View":
        from .view import FdoctView

        return FdoctView()

    def headline(self, estimates: Mapping[str, Any]) -> str:
        found = np.flatnonzero(np.isfinite(estimates["surface_bin"]))
        if not len(found):
            return "no surface"
        surface, peak, noise = (estimates[name][found[-1]] for name in ("surface_bin", "peak_db", "noise_db"))
        return f"surface at bin {surface:.1f}, peak {peak - noise:.0f} dB over noise"


def _is_one_spectrum(block: Block) -> bool:
    spectra = block.get("spectra")
    if isinstance(spectra, list | tuple):
        return bool(spectra) and np.isscalar(spectra[0])
    return isinstance(spectra, np.ndarray) and spectra.ndim == 1 and spectra.size > 0


FDOCT = Fdoct()
