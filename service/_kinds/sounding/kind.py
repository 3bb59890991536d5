"""The adapters of RASS and sodar."""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ....protocols import InputError
from ....protocols._formats import aq500, metek, noaa, scintec
from ....protocols._formats.table import Table
from ...kinds._adapter import Adapter, Listing, Sink
from ...kinds._contract import Block, Columns, Estimator
from . import columns, names, plot, reading, simulator, tables
from .settings import RassSettings, SodarSettings, SoundingSettings
from .simulator import RassScene, SodarScene

if TYPE_CHECKING:
    from ..._display.view import View


class Sounder(Adapter):
    counted = "gates"
    inputs = ("samples", "ground")
    notices = names.NOTICES
    checked_blocks = 8
    scene_duration_s = 600.0

    def warm(self, settings: SoundingSettings) -> None:
        # Two soundings reach every kernel, but only if they are remembered, screened and smoothed.
        everything = {"memory_s": 1e3, "outlier_sigma": 3.5, "ground_temperature_c": None}
        estimator = self.build(settings.model_copy(update=everything))
        for block, _ in itertools.islice(self.simulate(self.scene()), 2):
            estimator.feed(block)

    def cut(self, block: Block, start: int, stop: int) -> Block:
        rows = self.count(block)
        part = {
            name: value[start:stop] if name not in names.LISTS and _has_rows(value, rows) else value
            for name, value in block.items()
        }
        if "complete" in part and np.ndim(part["complete"]) == 0 and stop < rows:
            del part["complete"]  # a single flag is about the last gate
        return part

    def to_table(self, block: Block) -> Columns:
        return {name: column.astype(int) if name == "complete" else column for name, column in block.items()}


class Rass(Sounder):
    name, title = "rass", "RASS"
    fields, outputs = names.RASS_FIELDS, names.RASS_OUTPUTS
    settings = RassSettings
    scene = RassScene
    sinks = {".nc": columns.rass_netcdf}

    def build(self, settings: RassSettings) -> Estimator:
        from .rass import RassEstimator

        return RassEstimator(self, settings)

    def read(self, path: Path, settings: RassSettings) -> Iterator[Block] | None:
        if metek.is_metek(path):
            return reading.metek_rass(path, settings)
        if scintec.is_scintec(path) or aq500.is_aq500(path):
            raise InputError("Only the winds of this file can be read. Use the kind sodar.")
        return reading.noaa_rass(path, settings) if noaa.is_noaa(path) else None

    def from_table(self, table: Table, settings: RassSettings) -> Block:
        return tables.rass(table, settings)

    def rows(self, estimates: Mapping[str, Any]) -> Columns:
        return columns.rass_rows(estimates)

    def simulate(self, scene: RassScene) -> Iterator[tuple[Block, Columns]]:
        return simulator.rass(scene)

    def plotter(self, path: Path, settings: RassSettings) -> Sink:
        return plot.RassPlot(path)

    def view(self) -> "View":
        from .view import RassView

        return RassView()

    def headline(self, estimates: Mapping[str, Any]) -> str:
        height, value = estimates["height_m"], estimates["virtual_temperature_c"]
        if not len(height):
            return "no sounding yet"
        words = f"{value[0]:.1f} °C at {height[0]:.0f} m"
        if not estimates["inversions"]:
            return f"{words}, {value[-1]:.1f} °C at {height[-1]:.0f} m"
        layer = max(estimates["inversions"], key=lambda layer: layer["strength_k"])
        return f"{words}, inversion of {layer['strength_k']:.1f} K from {layer['base_m']:.0f} m"


class Sodar(Sounder):
    name, title = "sodar", "Sodar"
    fields, outputs = names.SODAR_FIELDS, names.SODAR_OUTPUTS
    settings = SodarSettings
    scene = SodarScene
    sinks = {".nc": columns.sodar_netcdf}
    tables = {"beams": Listing("estimates", columns.beam_rows)}

    def warm(self, settings: Any) -> None:
        super().warm(settings)
        winds = {"time_s": 0, "height_m": [40, 60], "u_m_s": 1, "v_m_s": 1, "complete": True}
        for block in (next(self.simulate(SodarScene(beams=5)))[0], winds):
            self.build(settings).feed(block)

    def build(self, settings: SodarSettings) -> Estimator:
        from .sodar import SodarEstimator

        return SodarEstimator(self, settings)

    def read(self, path: Path, settings: SodarSettings) -> Iterator[Block] | None:
        for known, read in (
            (metek.is_metek, reading.metek_sodar),
            (noaa.is_noaa, reading.noaa_winds),
            (scintec.is_scintec, reading.scintec_winds),
            (aq500.is_aq500, reading.aq500_winds),
        ):
            if known(path):
                return read(path, settings)
        return None

    def from_table(self, table: Table, settings: SodarSettings) -> Block:
        return tables.sodar(table, settings)

    def rows(self, estimates: Mapping[str, Any]) -> Columns:
        return columns.sodar_rows(estimates)

    def simulate(self, scene: SodarScene) -> Iterator[tuple[Block, Columns]]:
        return simulator.sodar(scene)

    def plotter(self, path: Path, settings: SodarSettings) -> Sink:
        return plot.SodarPlot(path)

    def view(self) -> "View":
        from .view import SodarView

        return SodarView()

    def headline(self, estimates: Mapping[str, Any]) -> str:
        speed = np.asarray(estimates["speed_m_s"], float)
        if np.isnan(speed).all():
            return "no wind yet"
        at = np.nanargmax(speed)
        direction, height = estimates["direction_deg"][at], estimates["height_m"][at]
        return f"up to {speed[at]:.1f} m/s from {direction:.0f}° at {height:.0f} m"


def _has_rows(value: Any, rows: int) -> bool:
    return (isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0) and len(value) == rows


RASS = Rass()
SODAR = Sodar()
