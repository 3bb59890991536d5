"""The adapters of RASS and sodar."""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ....protocols import InputError
from ....protocols._formats import metek, noaa
from ....protocols._formats.table import Table
from ...kinds._adapter import Adapter, Sink
from ...kinds._contract import Block, Columns, Estimator
from . import columns, plot, reading, simulator
from .settings import RassSettings, SodarSettings, SoundingSettings
from .simulator import RassScene, SodarScene

if TYPE_CHECKING:
    from ..._display.view import View


class Sounder(Adapter):
    counted = "gates"
    inputs = ("samples", "ground")
    scene_duration_s = 600.0

    def warm(self, settings: SoundingSettings) -> None:
        # Two soundings reach every kernel, but only if they are remembered, screened and smoothed.
        everything = {"memory_s": 1e3, "outlier_sigma": 3.5, "ground_temperature_c": None}
        estimator = self.build(settings.model_copy(update=everything))
        for block, _ in itertools.islice(self.simulate(self.scene()), 2):
            estimator.feed(block)

    def count(self, block: Block) -> int:
        height = block.get("height_m")
        if isinstance(height, np.ndarray):
            return height.size
        return len(height) if isinstance(height, list | tuple) else int(isinstance(height, int | float))

    def times(self, block: Block, before: int) -> np.ndarray:
        return np.broadcast_to(np.asarray(block["time_s"], float), self.count(block))

    def cut(self, block: Block, start: int, stop: int) -> Block:
        part = dict(super().cut(block, start, stop))
        if "complete" in part and np.ndim(part["complete"]) == 0 and stop < self.count(block):
            del part["complete"]  # a single flag is about the last gate
        return part

    def to_table(self, block: Block) -> Columns:
        return {name: column.astype(int) if name == "complete" else column for name, column in block.items()}


class Rass(Sounder):
    name, title = "rass", "RASS"
    settings = RassSettings
    scene = RassScene
    sinks = {".nc": columns.rass_netcdf}

    def build(self, settings: RassSettings) -> Estimator:
        from .rass import RassEstimator

        return RassEstimator(settings)

    def read(self, path: Path, settings: RassSettings) -> Iterator[Block] | None:
        if metek.is_metek(path):
            return reading.metek_rass(path, settings)
        return reading.noaa_rass(path, settings) if noaa.is_noaa(path) else None

    def from_table(self, table: Table, settings: RassSettings) -> Block:
        return reading.rass_table(table, settings)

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
    settings = SodarSettings
    scene = SodarScene
    sinks = {".nc": columns.sodar_netcdf}

    def build(self, settings: SodarSettings) -> Estimator:
        from .sodar import SodarEstimator

        return SodarEstimator(settings)

    def read(self, path: Path, settings: SodarSettings) -> Iterator[Block] | None:
        if noaa.is_noaa(path):
            raise InputError("This NOAA file is from a radar. For a RASS file, use the kind rass.")
        return reading.metek_sodar(path, settings) if metek.is_metek(path) else None

    def from_table(self, table: Table, settings: SodarSettings) -> Block:
        return reading.sodar_table(table, settings)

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


RASS = Rass()
SODAR = Sodar()
